"""Choose diameters and levels for a tree of gravity sewers, which may be part of a SWMM model."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np

from pipefront.arrays import Array, Floats, Ints
from pipefront.errors import InputError, listing, warn
from pipefront.networks.files.inp import Inp
from pipefront.networks.inputs import Inputs
from pipefront.networks.sewers.swmm.export import swmm_ids
from pipefront.networks.sewers.swmm.forest import Forest
from pipefront.networks.sewers.swmm.model import SwmmModel
from pipefront.problems.expressions.scope import Scope, data
from pipefront.problems.goals import Constraint
from pipefront.problems.metrics import Batch, Metrics
from pipefront.problems.sewers.batch import SewerBatch
from pipefront.problems.sewers.site.bounds import Bound
from pipefront.problems.sewers.sizing.pipe_tree import PipeTree
from pipefront.problems.sewers.sizing.settings import SewerSizingSettings
from pipefront.problems.sewers.sizing.source import read_source
from pipefront.problems.sewers.sizing.steady import SteadySizing
from pipefront.problems.sewers.swmm import batch as swmm
from pipefront.problems.sewers.swmm.judge import REMEMBERED
from pipefront.problems.sewers.swmm.review import Review, review
from pipefront.problems.sewers.swmm.routing import ModelRouting, Routing
from pipefront.problems.sewers.swmm.runs import Runs, elements
from pipefront.problems.sewers.swmm.verdict import continuity_rule
from pipefront.problems.sewers.swmm.views import flood_map, flood_tables
from pipefront.problems.views import Views

if TYPE_CHECKING:
    from pipefront.problems.forms.pyomo import AlgebraicForm

_ROUTING_MARGIN = 0.01
"""Pipes are sized this far inside their hydraulic limits, since each change moves the peaks."""
_FULL_FLOW_FILLING = 0.815
"""Just above this a pipe carries what it would running full, and a kinematic wave takes no more."""
_MOST_ROUTINGS = 5
_MOST_TRIALS = 3
"""How many trial sewers are run to find the design flows."""


class SewerSizing(SteadySizing):
    """A tree from a table or a SWMM model, under steady or routed flows."""

    settings: SewerSizingSettings
    settings_type = SewerSizingSettings
    metrics = Metrics(SteadySizing.metrics | swmm.METRICS)

    def __init__(self, settings: SewerSizingSettings, inputs: Inputs) -> None:
        source = read_source(settings, inputs)
        self.routed, self._loads = settings.routing == "swmm", source.routing
        self._from_model = isinstance(source.routing, ModelRouting)
        self.routing = source.routing if self.routed or self._from_model else None
        """How SWMM judges a design, if it does."""
        self._flows_checked = True
        super().__init__(settings, inputs, source.sewer, source.table)
        self.remarks += source.remarks
        self.companions = self._loads.companions.files if self._loads else {}
        if self.routing:
            self.reference, self.formats = "SWMM", (".inp", ".csv")
            self.elements = {**self.elements, **elements(self.routing.model)}
            self._hold_to_what_stays(self.routing.forest)
        if self.routing and self.routed:
            self.engine, self.grain, self.capacity = "SWMM", 1, REMEMBERED // 32
            self._add_routed_rules(self.routing)

    @property
    def scope(self) -> Scope:
        scope = super().scope
        hidden = () if self.routing else swmm.METRICS.keys() - scope.hidden.keys()
        return replace(scope, names={n: term for n, term in scope.names.items() if n not in hidden})

    def begin_run(self) -> None:
        if self.routing:
            self.routing.judge.forget()

    def limits_at(self, flow: Floats, tighter: Iterable[Bound] = ()) -> Floats:
        if self.routed:
            return self.bounds.at(flow, [*tighter, *self._within_capacity()], _ROUTING_MARGIN)
        spills = self.routing and not self.routing.model.dynamic
        return super().limits_at(flow, [*tighter, *self._within_capacity()] if spills else tighter)

    def decode(self, genes: Ints) -> Floats:
        """A dynamic wave's peaks never settle, so only a kinematic one sizes and routes in turn."""
        if self.routing and self.routed and len(genes) and not self.routing.model.dynamic:
            return np.array([self._settled(row, self.routing) for row in genes])
        return super().decode(genes)

    def batch(self, designs: Array) -> SewerBatch:
        if not self.routing:
            return super().batch(designs)
        kind = swmm.RoutedBatch if self.routed else swmm.SimulatedBatch
        return kind(self, designs, self.sewer, self.routing)

    def pipe_tree(self, flow: Floats | None = None, tighter: Iterable[Bound] = ()) -> PipeTree:
        tree = super().pipe_tree(flow, tighter)
        if self.routed:
            tree.goals.obstacles.insert(0, "with `routing: swmm`, the flows depend on the design")
        return replace(tree, confirms=self._confirms) if self._loads else tree

    def review_routed(self, design: Floats) -> Review | None:
        batch = self.batch(design[None])
        assert isinstance(batch, swmm.SimulatedBatch)
        return review(batch, self.constraints)

    def algebraic_form(self) -> "AlgebraicForm":
        if self.routed:
            raise InputError("`routing: swmm` is a simulation, and has no algebraic form.")
        return super().algebraic_form()

    def write(self, design: Array, suffix: str) -> bytes:
        if self._loads and suffix == ".inp":
            return self._loads.write(design).to_bytes()
        return super().write(design, suffix)

    def read(self, content: bytes, name: str) -> SewerBatch:
        if name.lower().endswith(".inp"):
            return self._in_model(SwmmModel(Inp.read(content, name)))
        return super().read(content, name)

    def as_given(self) -> SewerBatch:
        if self.routing and self._from_model:
            return self._in_model(self.routing.model)
        return super().as_given()

    def views(self, design: Array) -> Views:
        """A model is shown whole, with what stays."""
        views, routing = super().views(design), self.routing
        if not routing or not self._from_model:
            return views
        batch = self._by_reference(design)
        assert isinstance(batch, swmm.SimulatedBatch) and batch.written
        before = Runs([routing.judge], [[routing.judge.given]])
        tables = views.tables | flood_tables(before, batch.runs)
        plan = flood_map(batch.written, ~routing.forest.staying, before, batch.runs)
        return replace(views, map=plan, tables=tables)

    def diagnose(self, batch: Batch) -> Views:
        if not self._from_model or not isinstance(batch, swmm.SimulatedBatch):
            return super().diagnose(batch)
        judge = batch.routing.judge
        return Views(tables=flood_tables(Runs([judge], [[judge.given]]), batch.runs))

    def _shown(self, design: Array) -> SewerBatch:
        return self._by_reference(design) if self.routed else self.batch(design[None])

    def _by_reference(self, design: Floats) -> SewerBatch:
        if not self.routing:
            return super()._by_reference(design)
        written = SwmmModel(Inp.read(self.write(design, ".inp"), "design.inp"))
        return self._judged(design, written, self.routing)

    def _in_model(self, written: SwmmModel) -> SewerBatch:
        pipes, routing = self.sewer.pipes, self.routing
        forest = routing.forest if routing else Forest(written, written.places_of(swmm_ids(pipes)))
        design = forest.design_in(written)
        if names := listing(compress(pipes, self.sewer.altered(design))):
            message = f"pipe {names} exists. Give it the network's size and levels."
            raise InputError(message, written.inp.name)
        if routing:
            forest.require_rest_in(written)
            return self._judged(design.ravel(), written, routing)
        if self.costs.force_main_term:  # All are conduits here, so none is a force main.
            design = np.vstack([design, np.zeros(len(pipes))])
        return super()._by_reference(design.ravel())

    def _judged(self, design: Floats, written: SwmmModel, routing: Routing) -> SewerBatch:
        kind = swmm.RoutedBatch if self.routed else swmm.CheckedBatch
        return kind(self, design[None], self.sewer, routing, written)

    def _confirms(self, design: Floats) -> bool:
        """Whether SWMM bears out the design flows, and passes a design that was made for them."""
        if not self.routing or not self._flows_checked:
            return self._flows_checked
        batch = self._by_reference(design)
        assert isinstance(batch, swmm.CheckedBatch)
        # A filling at the most that a kinematic wave takes is our limit, and not the study's.
        capped = (
            not self.routing.model.dynamic and batch["filling"].max() > _FULL_FLOW_FILLING - 1e-3
        )
        return not (capped or batch.audit().faults or batch.underrated())

    def _hold_to_what_stays(self, forest: Forest) -> None:
        start, lowest = forest.fixed_levels()
        if not np.isnan(start).all():
            for side in ("min", "max"):
                self.hold(
                    "a pipe starts at its present level from what stays", "invert_up", side, start
                )
        if not np.isnan(lowest).all():
            self.hold("no pipe ends below what stays", "invert_down", "min", lowest)

    def _add_routed_rules(self, routing: Routing) -> None:
        tolerated = data(routing.tolerated[~routing.model.outfalls], "m3", "node")
        dry = Constraint.between(
            "no manhole floods", self.scope.built_in.names["node_flooding"], 1, tolerated
        )
        self.constraints.append(replace(dry, standing=True))
        if self._from_model:
            self.constraints.append(continuity_rule(self.scope))
        if routing.model.dynamic:  # A pipe may then carry more than it can with a free surface.
            for rules in (self.constraints, self.rules.constraints):
                rules[:] = [r for r in rules if not (r.standing and "capacity_used" in r.gap.names)]

    def _within_capacity(self) -> list[Bound]:
        return [Bound("filling", "max", np.full(len(self.sewer.pipes), _FULL_FLOW_FILLING))]

    def _settled(self, genes: Ints, routing: Routing) -> Floats:
        """Size and route in turn, until the sizes stay and the peaks are those sized for."""
        pipes, flow = len(self.sewer.pipes), self.sewer.flow
        design = self.encoding.decode(genes[None], self.pipe_limits)[0]
        for _ in range(_MOST_ROUTINGS - 1):
            if (run := routing.run(design)).error:
                break
            peaks = routing.peaks(run)
            again = self.encoding.decode(genes[None], self.limits_at(peaks))[0]
            same_sizes = np.array_equal(again[:pipes], design[:pipes])
            if same_sizes and np.allclose(peaks, flow, rtol=_ROUTING_MARGIN, atol=0):
                break
            flow, design = peaks, again
        return design

    def _settle_flows(self) -> None:
        """Take as design flows the peaks in a sewer of realistic sizes that loses no water."""
        if not (loads := self._loads):
            return
        flow = loads.first_flows()
        settled = self.routed and self._from_model and not loads.faults(loads.judge.given)
        for _ in range(0 if settled else _MOST_TRIALS):
            trial = super().pipe_tree(1.05 * flow, self._within_capacity()).fallback()
            run = loads.run(trial).checked()
            if settled := loads.conserves(run):
                flow = loads.demands(run)
                break
            flow = np.maximum(flow, loads.demands(run))
        self.sewer, self._flows_checked = replace(self.sewer, flow=flow), settled
        if not flow.any():
            warn("no water reaches the sewer in SWMM. Check the model's rain, inflows and dates.")
        if not settled and not self.routed:
            self.remarks.append(
                "The design flows are an estimate, since water was lost from every trial sewer in "
                "SWMM. `routing: swmm` designs for each sewer's own flows."
            )
