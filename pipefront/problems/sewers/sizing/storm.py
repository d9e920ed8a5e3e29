"""A sewer loaded by a SWMM model's own rain and inflows, or by hydrographs beside a table."""

from abc import ABC, abstractmethod
from functools import lru_cache

import numpy as np

from pipefront.arrays import Floats
from pipefront.errors import warn
from pipefront.evaluators.sewers.swmm.router import Peaks, Router
from pipefront.networks.files.inp import Inp
from pipefront.networks.files.text import legible
from pipefront.networks.inputs import Inputs
from pipefront.networks.sewers.sewer import Sewer, distance_to_outlet
from pipefront.networks.sewers.swmm.companions import Companions
from pipefront.networks.sewers.swmm.export import Hydrographs, export, swmm_ids
from pipefront.networks.sewers.swmm.model import SwmmModel

REMEMBERED = 256
"""How many designs' peaks are kept, so that one routed while decoding is not routed again."""
_ROOMY_SIZE, _ROOMY_SLOPE = 6.0, 0.01


def _text(inp: Inp) -> str:
    return legible("".join(line.rstrip("\r\n") + "\n" for line in inp.lines))


def roomy(sewer: Sewer) -> Floats:
    """A design that no storm floods: very large pipes, falling evenly to the outlet."""
    distance = distance_to_outlet(sewer)
    down = np.nanmax([*sewer.outfall, sewer.ground.min()]) + _ROOMY_SLOPE * distance
    return np.stack([np.full(len(down), _ROOMY_SIZE), down + _ROOMY_SLOPE * sewer.length, down])


class Storm(ABC):
    """Designs here are (3, pipes): diameters, upper inverts and lower inverts."""

    def __init__(self, sewer: Sewer, pipes: list[str], companions: Companions) -> None:
        self.sewer, self.companions = sewer, companions
        self.pipes = pipes
        """The pipes' ids in SWMM."""
        self._recent = lru_cache(REMEMBERED)(self._route)

    @property
    def replayed(self) -> bool:
        """Whether `peaks` draws on stored runoff, which moves results by about 0.1%."""
        return False

    def peaks(self, design: Floats) -> Peaks:
        """By the quickest way, for a search."""
        return self._recent(design.tobytes())

    def peaks_of_file(self, inp: Inp) -> Peaks:
        """By a whole simulation of a file as it stands."""
        model = SwmmModel(self.companions.for_routing(inp))
        places = model.places_of(self.pipes)
        found = Router(model, self.companions.files).route(_text(model.inp))
        return Peaks(*(values[places] for values in found))

    def _route(self, design: bytes) -> Peaks:
        return self._simulate(np.frombuffer(design).reshape(3, -1))

    @abstractmethod
    def _simulate(self, design: Floats) -> Peaks: ...


class ModelStorm(Storm):
    """The loads of a SWMM file."""

    def __init__(self, inp: Inp, inputs: Inputs) -> None:
        self.model = SwmmModel(inp)
        super().__init__(self.model.sewer(), self.model.pipes, Companions(inp, inputs))
        self._router = Router(SwmmModel(self.companions.for_routing(inp)), self.companions.files)
        self._runoff = self._router.runoff(
            _text(self._router.model.write(roomy(self.sewer), self.sewer))
        )
        if (routing := self.model.option("FLOW_ROUTING", "KINWAVE")) not in ("KINWAVE", "KW"):
            warn(
                f"{inp.name} routes by {routing}, but designs are routed by kinematic wave, which "
                "has no backwater. Run design.inp in SWMM to check for that."
            )

    @property
    def replayed(self) -> bool:
        return self._runoff is not None

    def write(self, design: Floats) -> Inp:
        return self.companions.beside(self.model.write(design, self.sewer))

    def _simulate(self, design: Floats) -> Peaks:
        text = _text(self._router.model.write(design, self.sewer))
        return self._router.route(text, self._runoff)


class TableStorm(Storm):
    """Hydrographs at the manholes of a table."""

    def __init__(self, sewer: Sewer, hydrographs: Hydrographs, inputs: Inputs) -> None:
        self.sewer, self.hydrographs = sewer, hydrographs
        self._router = Router(SwmmModel(self._model(roomy(sewer))), {})
        super().__init__(sewer, swmm_ids(sewer.pipes), Companions(self._router.model.inp, inputs))

    def _model(self, design: Floats) -> Inp:
        """A kinematic wave passes a rise at a manhole as an ideal pump would, so it needs none."""
        no_pumps = np.zeros(len(self.sewer.pipes), bool)
        return export(self.sewer, design.ravel(), no_pumps, self.hydrographs)

    def _simulate(self, design: Floats) -> Peaks:
        return self._router.route(_text(self._model(design)))
