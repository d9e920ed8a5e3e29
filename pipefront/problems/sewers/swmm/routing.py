"""A sewer to size, as part of a SWMM model: the user's own, or one made from hydrographs."""

from abc import ABC, abstractmethod

import numpy as np

from pipefront.arrays import Floats
from pipefront.errors import listing
from pipefront.evaluators.sewers.swmm.simulator import SwmmRun
from pipefront.lazy import lazy
from pipefront.networks.files.inp import Inp
from pipefront.networks.inputs import Inputs
from pipefront.networks.sewers.sewer import Sewer, accumulate
from pipefront.networks.sewers.swmm.companions import Companions
from pipefront.networks.sewers.swmm.export import Hydrographs, export, swmm_ids
from pipefront.networks.sewers.swmm.forest import Forest
from pipefront.networks.sewers.swmm.model import SwmmModel
from pipefront.networks.sewers.swmm.options import with_options
from pipefront.problems.sewers.swmm.judge import CONTINUITY_LIMIT, Judge

_NO_WORSE = 1.01
"""A node's flooding is as it was if it is within this multiple, since SWMM is no more exact."""


class Routing(ABC):
    """Designs here are all diameters, then all upper inverts, then all lower inverts."""

    def __init__(self, sewer: Sewer, forest: Forest, companions: Companions) -> None:
        self.sewer, self.forest, self.model = sewer, forest, forest.model
        self.links, self.ends = forest.links, forest.ends
        self.companions, self.judge = companions, Judge(forest.model, companions)

    @abstractmethod
    def write(self, design: Floats) -> Inp:
        """The file for the user."""

    @abstractmethod
    def first_flows(self) -> Floats:
        """A guess at the design flows that errs on the high side."""

    @abstractmethod
    def _text(self, design: Floats) -> Inp:
        """The text for the judge."""

    @lazy
    def tolerated(self) -> Floats:
        """Per node of the model, the flooding that does not fail a design."""
        return np.zeros(len(self.model.nodes))

    def run(self, design: Floats) -> SwmmRun:
        return self.judge.run(self._text(design))

    def run_at_real_slopes(self, design: Floats) -> SwmmRun | None:
        """If the file's MIN_SLOPE makes one of the design's pipes steeper than it is."""
        _, up, down = design.reshape(3, -1)
        flattest = ((up - down) / self.sewer.length).min()
        if not self.model.min_slope or flattest >= self.model.min_slope:
            return None
        return self.judge.run(with_options(self._text(design), MIN_SLOPE=100 * max(flattest, 0)))

    def peaks(self, run: SwmmRun) -> Floats:
        """Per pipe. Under a kinematic wave that is all that reaches it, whether or not it fits."""
        return run.links.flow[self.links] if self.model.dynamic else run.nodes.inflow[self.ends[0]]

    def demands(self, run: SwmmRun) -> Floats:
        """The peaks that the pipes would carry if nothing were lost by flooding."""
        spill = run.nodes.spill[self.ends[0]]
        lost = accumulate(spill, self.sewer.drains_to) - spill * (not self.model.dynamic)
        return (self.peaks(run) + lost).round(9)

    def conserves(self, run: SwmmRun) -> bool:
        """Whether all that enters the design's pipes leaves by them, or is still in them."""
        dry = not run.nodes.flooding[self.ends[0]].any()
        return dry and abs(run.continuity) <= CONTINUITY_LIMIT

    def faults(self, run: SwmmRun) -> list[str]:
        """Why a run fails a design, whatever the study's rules."""
        if run.error:
            return [str(run.error)]
        flooded = np.flatnonzero(run.nodes.flooding > self.tolerated)
        names, volume = (
            listing(self.model.nodes[k] for k in flooded),
            run.nodes.flooding[flooded].sum(),
        )
        return [f"SWMM floods {names}, by {volume:,.4g} m³."] * bool(len(flooded))


class ModelRouting(Routing):
    """Part or all of a user's model, under its own loads and options."""

    def __init__(self, forest: Forest, inputs: Inputs, floods_may_stay: bool) -> None:
        super().__init__(forest.sewer(), forest, Companions(forest.model, inputs))
        self._floods_may_stay = floods_may_stay

    @lazy
    def tolerated(self) -> Floats:
        if not self._floods_may_stay:
            return np.zeros(len(self.model.nodes))
        tolerated = _NO_WORSE * self.judge.given.checked().nodes.flooding
        tolerated[self.ends[0]] = 0
        return tolerated

    def remarks(self) -> list[str]:
        """On the model's files, and on flooding that new pipes may be unable to stop."""
        floods = np.flatnonzero(self.judge.given.nodes.flooding > 0)
        if not (names := listing(self.model.nodes[k] for k in np.setdiff1d(floods, self.ends[0]))):
            return self.companions.remarks
        outcome = (
            "That is allowed to go on, but not to grow."
            if self._floods_may_stay
            else "A design fails unless that stops, or `existing_flooding: allowed` is set."
        )
        today = f"Today the model floods at {names}, which no new pipe leaves. {outcome}"
        return [*self.companions.remarks, today]

    def write(self, design: Floats) -> Inp:
        return self.forest.write(design, self.companions.beside(self.model))

    def first_flows(self) -> Floats:
        """Zeros if SWMM refuses the model, whose sizes and levels may only hold the place."""
        return np.nan_to_num(self.demands(self.judge.given))

    def faults(self, run: SwmmRun) -> list[str]:
        lost = f"SWMM's continuity error is {run.continuity:.1%}, and the given model's is not."
        return super().faults(run) + [lost] * bool(self.judge.excess_continuity(run))

    def _text(self, design: Floats) -> Inp:
        return self.forest.write(design, self.judge.text)


class TableRouting(Routing):
    """Hydrographs at the manholes of a table, routed by kinematic wave."""

    def __init__(self, sewer: Sewer, hydrographs: Hydrographs, inputs: Inputs) -> None:
        self.sewer, self.hydrographs = sewer, hydrographs
        model = SwmmModel(
            self.write(
                np.concatenate([np.ones(len(sewer.pipes)), sewer.ground_up, sewer.ground_down])
            )
        )
        forest = Forest(model, model.places_of(swmm_ids(sewer.pipes)))
        super().__init__(sewer, forest, Companions(model, inputs))

    def write(self, design: Floats) -> Inp:
        """A kinematic wave passes a rise at a manhole as an ideal pump would, so it needs none."""
        no_pumps = np.zeros(len(self.sewer.pipes), bool)
        return export(self.sewer, design.ravel(), no_pumps, self.hydrographs)

    def first_flows(self) -> Floats:
        own = np.zeros(len(self.sewer.pipes))
        own[list(self.hydrographs)] = [rows[:, 1].max() for rows in self.hydrographs.values()]
        return accumulate(own, self.sewer.drains_to)

    def _text(self, design: Floats) -> Inp:
        return self.write(design)
