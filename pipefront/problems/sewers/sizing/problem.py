"""Choose diameters and levels for a given tree of gravity sewers."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pipefront.arrays import Array, Floats, Ints
from pipefront.errors import InputError, warn
from pipefront.evaluators.sewers.laying import lay
from pipefront.networks.files.inp import Inp
from pipefront.networks.inputs import Inputs
from pipefront.networks.sewers.swmm.export import Hydrographs, swmm_ids
from pipefront.networks.sewers.swmm.model import SwmmModel
from pipefront.problems.goals import Constraint
from pipefront.problems.sewers.batch import ScalarBatch, SewerBatch
from pipefront.problems.sewers.sizing.limits import Bound
from pipefront.problems.sewers.sizing.pipe_tree import PipeTree
from pipefront.problems.sewers.sizing.routed_batch import RoutedBatch
from pipefront.problems.sewers.sizing.settings import SewerSizingSettings
from pipefront.problems.sewers.sizing.source import read_source
from pipefront.problems.sewers.sizing.steady import SteadySizing
from pipefront.problems.sewers.sizing.storm import REMEMBERED, ModelStorm, TableStorm, roomy

if TYPE_CHECKING:
    from pipefront.problems.forms.pyomo import AlgebraicForm

_ROUTING_MARGIN = 0.01
"""Pipes are sized this far inside their hydraulic limits, since each change moves the peaks."""
_FULL_FLOW_FILLING = 0.8196
"""Here a pipe carries what it would running just full, which is all that a kinematic wave takes."""
_REPLAY_DOUBT = 0.002
_MOST_ROUTINGS = 5


class SewerSizing(SteadySizing):
    """A tree from a table or a SWMM model, under steady or routed flows."""

    settings: SewerSizingSettings
    settings_type = SewerSizingSettings

    def __init__(self, settings: SewerSizingSettings, inputs: Inputs) -> None:
        source = read_source(settings, inputs)
        super().__init__(settings, inputs, source.sewer, source.table)
        sewer, self.storm = self.sewer, source.storm
        self.routed = settings.routing == "swmm"
        self.companions = self.storm.companions.files if self.storm else {}
        if self.storm:
            self.sewer = replace(sewer, flow=self.storm.peaks(roomy(sewer)).flow.round(9))
        if self.routed:
            self.engine = self.reference = "SWMM"
            self.formats = (".inp", ".csv")
            self.grain, self.capacity = 1, REMEMBERED // 32
            spill = Constraint.parse(self.scope, "flooding <= 0 m3")[0]
            self.constraints.append(replace(spill, text="no manhole floods", standing=True))

    def limits_at(self, flow: Floats, tighter: Iterable[Bound] = ()) -> Floats:
        if self.routed:
            return self._routed_limits(flow, tighter, _ROUTING_MARGIN)
        return super().limits_at(flow, tighter)

    def decode(self, genes: Ints) -> Floats:
        if not self.routed or not len(genes):
            return super().decode(genes)
        return np.array([self._settled(self._layer(row)) for row in genes])

    def batch(self, designs: Array) -> SewerBatch:
        if self.storm and self.routed:
            return RoutedBatch(self, designs, self.storm.peaks, _REPLAY_DOUBT * self.storm.replayed)
        return super().batch(designs)

    def pipe_tree(self, flow: Floats | None = None, tighter: Iterable[Bound] = ()) -> PipeTree:
        tree = super().pipe_tree(flow, tighter)
        if self.routed:
            tree.goals.obstacles.insert(0, "with `routing: swmm`, the flows depend on the design")
        return tree

    def algebraic_form(self) -> "AlgebraicForm":
        if self.routed:
            raise InputError("`routing: swmm` is a simulation, and has no algebraic form.")
        return super().algebraic_form()

    def read(self, content: bytes, name: str) -> SewerBatch:
        if name.lower().endswith(".inp"):
            return self._in_model(SwmmModel(Inp.read(content, name)))
        return super().read(content, name)

    def as_given(self) -> SewerBatch:
        if isinstance(self.storm, ModelStorm):
            return self._in_model(self.storm.model)
        return super().as_given()

    def _shown(self, design: Array) -> SewerBatch:
        return self._by_reference(design) if self.routed else self.batch(design[None])

    def _model(self, design: Array, storm: Hydrographs | None = None) -> Inp:
        if isinstance(self.storm, ModelStorm):
            return self.storm.write(design)
        loads = self.storm.hydrographs if isinstance(self.storm, TableStorm) else storm
        return super()._model(design, loads)

    def _by_reference(self, design: Floats) -> SewerBatch:
        if storm := self.routed and self.storm:
            return RoutedBatch(self, design[None], lambda d: storm.peaks_of_file(self._model(d)))
        return super()._by_reference(design)

    def _in_model(self, model: SwmmModel) -> SewerBatch:
        ids = self.storm.pipes if self.storm else swmm_ids(self.sewer.pipes)
        design = model.design()[:, model.places_of(ids)].reshape(1, -1)
        if storm := self.routed and self.storm:
            return RoutedBatch(self, design, lambda _: storm.peaks_of_file(model.inp))
        return ScalarBatch(self, design, self.sewer)

    def _routed_limits(self, flow: Floats, tighter: Iterable[Bound], margin: float) -> Floats:
        full = Bound("filling", "max", np.full(len(flow), _FULL_FLOW_FILLING))
        return self.bounds.at(flow, [*tighter, full], margin)

    def _layer(self, genes: Ints) -> Callable[[Floats], Floats]:
        return lambda limits: self.encoding.decode(genes[None], limits)[0]

    def _settled(self, layer: Callable[[Floats], Floats]) -> Floats:
        """Size and route in turn, until the sizes stay and the peaks are those sized for."""
        assert self.storm
        pipes, flow, design = len(self.sewer.pipes), self.sewer.flow, layer(self.pipe_limits)
        for _ in range(_MOST_ROUTINGS - 1):
            peaks = self.storm.peaks(design).flow
            again = layer(self.limits_at(peaks))
            same_sizes = np.array_equal(again[:pipes], design[:pipes])
            if same_sizes and np.allclose(peaks, flow, rtol=_ROUTING_MARGIN, atol=0):
                break
            flow, design = peaks, again
        return design

    def _settle_flows(self) -> None:
        """Take as design flows the peaks in a sewer of realistic sizes, unless that floods."""
        if not self.storm:
            return
        shape = (1, len(self.sewer.pipes))
        wishes = np.full(shape, -1), np.full((1, 2, shape[1]), -np.inf), np.zeros(shape, bool)
        design = lay(
            self.route, self._routed_limits(self.sewer.flow, (), 5 * _ROUTING_MARGIN), *wishes
        )[0]
        peaks = self.storm.peaks(design)
        if not peaks.flooding.any():
            self.sewer = replace(self.sewer, flow=peaks.flow.round(9))
        if not peaks.flow.any():
            warn("no water reaches the sewer in SWMM. Check the model's rain, inflows and dates.")
