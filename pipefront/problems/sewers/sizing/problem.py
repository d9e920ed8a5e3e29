"""Choose diameters and levels for a given tree of gravity sewers."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pipefront.arrays import Array, Floats, Ints
from pipefront.errors import InputError, listing, warn
from pipefront.evaluators.sewers.laying import Route, lay
from pipefront.networks.files.inp import Inp
from pipefront.networks.files.tables import read_table
from pipefront.networks.inputs import Inputs
from pipefront.networks.sewers.sewer import downstream_order
from pipefront.networks.sewers.swmm.export import Hydrographs, swmm_ids
from pipefront.networks.sewers.swmm.model import SwmmModel
from pipefront.problems.expressions.scope import data
from pipefront.problems.goals import Constraint, Objective
from pipefront.problems.sewers.batch import ScalarBatch, SewerBatch
from pipefront.problems.sewers.design_table import holds_design, read_design
from pipefront.problems.sewers.problem import SewerProblem
from pipefront.problems.sewers.settings import SewerSizingSettings
from pipefront.problems.sewers.sizing.encodings import ENCODINGS
from pipefront.problems.sewers.sizing.limits import Limits, usable
from pipefront.problems.sewers.sizing.pipe_tree import PipeTree
from pipefront.problems.sewers.sizing.routed_batch import RoutedBatch
from pipefront.problems.sewers.sizing.source import read_source
from pipefront.problems.sewers.sizing.storm import REMEMBERED, ModelStorm, TableStorm, roomy

if TYPE_CHECKING:
    from pipefront.problems.forms.pyomo import AlgebraicForm

_ROUTING_MARGIN = 0.01
"""Pipes are sized this far inside their hydraulic limits, since each change moves the peaks."""
_REPLAY_DOUBT = 0.002
_MOST_ROUTINGS = 5


class SewerSizing(SewerProblem):
    """A design is all diameters, then all upper inverts, then all lower inverts, in metres."""

    settings: SewerSizingSettings
    settings_type = SewerSizingSettings

    def __init__(self, settings: SewerSizingSettings, inputs: Inputs) -> None:
        self._source = read_source(settings, inputs)
        super().__init__(settings, inputs, self._source.sewer)
        sewer, self.storm = self.sewer, self._source.storm
        self.route = Route(
            downstream_order(sewer.drains_to),
            sewer.drains_to,
            sewer.length,
            sewer.ground_up,
            sewer.ground_down,
            self.sizes,
            self.rules.offset,
            settings.pumps is not None,
        )
        self.encoding = ENCODINGS[settings.encoding](self)
        self.variables, self.options = self.encoding.variables, self.encoding.options
        self.routed = settings.routing == "swmm"
        self.companions = self.storm.companions.files if self.storm else {}
        if self.storm:
            self.sewer = replace(sewer, flow=self.storm.peaks(roomy(sewer)).flow.round(9))
        if not sewer.buried.all():
            floor, invert = (
                data(sewer.outfall[sewer.end], "m", "pipe"),
                self.scope.names["invert_down"],
            )
            self.constraints.append(
                Constraint.between("no pipe ends below its outfall", invert, -1, floor)
            )
        if self.routed:
            self.engine = self.reference = "SWMM"
            self.formats = (".inp", ".csv")
            self.grain, self.capacity = 1, REMEMBERED // 32
            spill = Constraint.parse(self.scope, "flooding <= 0 m3")[0]
            self.constraints.append(replace(spill, text="no manhole floods", standing=True))

    def formulate(self, objectives: list[Objective], constraints: list[Constraint]) -> None:
        super().formulate(objectives, constraints)
        self.bounds = Limits(self)
        if self.storm:
            self._settle_flows()
        if hopeless := [
            self.sewer.pipes[k] for k in np.flatnonzero(~usable(self.pipe_limits).any(1))
        ]:
            warn(
                f"at no size and slope can pipe {listing(hopeless)} keep the rules. "
                "Check its flow, or relax the limits on velocity, filling or slope."
            )

    @cached_property
    def pipe_limits(self) -> Floats:
        """(pipes, sizes, 6): the slopes and depths that the rules allow at the design flows."""
        return self.limits_at(self.sewer.flow)

    def limits_at(self, flow: Floats) -> Floats:
        return self.bounds.at(flow, _ROUTING_MARGIN if self.routed else 0.0)

    def decode(self, genes: Ints) -> Floats:
        if not self.routed or not len(genes):
            return self.encoding.decode(genes, self.pipe_limits)
        return np.array([self._settled(self._layer(row)) for row in genes])

    def batch(self, designs: Array) -> SewerBatch:
        if self.storm and self.routed:
            return RoutedBatch(self, designs, self.storm.peaks, _REPLAY_DOUBT * self.storm.replayed)
        return SewerBatch(self, designs, self.sewer)

    def pipe_tree(self) -> PipeTree:
        return PipeTree(self, self.pipe_limits, self.sewer.flow)

    def algebraic_form(self) -> "AlgebraicForm":
        if self.routed:
            raise InputError("`routing: swmm` is a simulation, and has no algebraic form.")
        from pipefront.problems.sewers.sizing.algebra import SewerForm

        return SewerForm(self)

    def read(self, content: bytes, name: str) -> SewerBatch:
        if name.lower().endswith(".inp"):
            return self._in_model(SwmmModel(Inp.read(content, name)))
        return self._by_reference(read_design(read_table(content, name), self.sewer.pipes))

    def as_given(self) -> SewerBatch:
        if isinstance(self.storm, ModelStorm):
            return self._in_model(self.storm.model)
        table = self._source.table
        if table is None or not holds_design(table):
            raise InputError(
                "the table holds no design. Add columns 'diameter (mm)', 'invert_up (m)' and "
                "'invert_down (m)', or name a design with --design.",
                self.sewer.file,
            )
        return self._by_reference(read_design(table, self.sewer.pipes))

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
        return ScalarBatch(self, design[None], self.sewer)

    def _in_model(self, model: SwmmModel) -> SewerBatch:
        ids = self.storm.pipes if self.storm else swmm_ids(self.sewer.pipes)
        design = model.design()[:, model.places_of(ids)].reshape(1, -1)
        if storm := self.routed and self.storm:
            return RoutedBatch(self, design, lambda _: storm.peaks_of_file(model.inp))
        return ScalarBatch(self, design, self.sewer)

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
        assert self.storm
        shape = (1, len(self.sewer.pipes))
        wishes = np.full(shape, -1), np.full((1, 2, shape[1]), -np.inf), np.zeros(shape, bool)
        design = lay(self.route, self.bounds.at(self.sewer.flow, 5 * _ROUTING_MARGIN), *wishes)[0]
        peaks = self.storm.peaks(design)
        if not peaks.flooding.any():
            self.sewer = replace(self.sewer, flow=peaks.flow.round(9))
        if not peaks.flow.any():
            warn("no water reaches the sewer in SWMM. Check the model's rain, inflows and dates.")
