"""Choose diameters and levels for a tree of gravity sewers, which may be part of a SWMM model."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from pipefront.arrays import Array, Floats, Ints
from pipefront.errors import InputError, at, listing, warn
from pipefront.evaluators.sewers.limits import PUMPABLE
from pipefront.networks.files.inp import Inp
from pipefront.networks.files.tables import read_table
from pipefront.networks.inputs import Inputs
from pipefront.networks.sewers.swmm.model import SwmmModel
from pipefront.problems.expressions.scope import Scope
from pipefront.problems.goals import Constraint, Objective
from pipefront.problems.metrics import Batch, Metrics
from pipefront.problems.sewers.batch import SewerBatch
from pipefront.problems.sewers.design_table import holds_design
from pipefront.problems.sewers.problem import SewerProblem
from pipefront.problems.sewers.site.bounds import Bound
from pipefront.problems.sewers.sizing.encodings import ENCODINGS
from pipefront.problems.sewers.sizing.pipe_tree import PipeTree, TreeLimits, usable
from pipefront.problems.sewers.sizing.settings import SewerSizingSettings
from pipefront.problems.sewers.sizing.source import read_source
from pipefront.problems.sewers.swmm import batch as swmm
from pipefront.problems.sewers.swmm.judge import REMEMBERED
from pipefront.problems.sewers.swmm.review import Review, review
from pipefront.problems.sewers.swmm.runs import Runs, elements
from pipefront.problems.sewers.swmm.views import flood_map, flood_tables
from pipefront.problems.views import Views

if TYPE_CHECKING:
    from pipefront.problems.forms.pyomo import AlgebraicForm


class SewerSizing(SewerProblem):
    """A design is all diameters, then all upper inverts, then all lower inverts, in metres, and
    where force mains are priced, a mark for each."""

    settings: SewerSizingSettings
    settings_type = SewerSizingSettings
    metrics = Metrics(SewerProblem.metrics | swmm.METRICS)

    def __init__(self, settings: SewerSizingSettings, inputs: Inputs) -> None:
        source = read_source(settings, inputs)
        self.flows = source.flows
        self.routing = source.flows.routing
        self.routed = settings.routing == "swmm"
        self._table = source.table
        super().__init__(settings, inputs, source.sewer)
        self.remarks += source.remarks
        self.encoding = ENCODINGS[settings.encoding](settings, self.sewer, self.basis)
        self.variables, self.options = self.encoding.variables, self.encoding.options
        self.companions = self.routing.companions.files if self.routing else {}
        if self.routing:
            self.simulated = True
            self.reference, self.formats = "SWMM", (".inp", ".csv")
            self.elements = {**self.elements, **elements(self.routing.model)}
        if self.routed:
            self.engine, self.grain, self.capacity = "SWMM", 1, REMEMBERED // 32
        if not self.sewer.buried.all():
            outfalls = self.sewer.outfall[self.sewer.end]
            self.hold("no pipe ends below its outfall", "invert_down", "min", outfalls)
        self.flows.add_rules(self)

    @property
    def scope(self) -> Scope:
        scope = super().scope
        hidden = () if self.routing else swmm.METRICS.keys() - scope.hidden.keys()
        return replace(scope, names={n: term for n, term in scope.names.items() if n not in hidden})

    def allow_surcharge(self) -> None:
        """Let a pipe carry more than it can with a free surface."""
        for rules in (self.constraints, self.rules.constraints):
            rules[:] = [r for r in rules if not (r.standing and "capacity_used" in r.gap.names)]

    def formulate(self, objectives: list[Objective], constraints: list[Constraint]) -> None:
        super().formulate(objectives, constraints)
        self.bounds = TreeLimits(self.sewer, self.basis, self.fixed_limits)
        self.sewer = replace(self.sewer, flow=self.flows.design_flows(self))
        self.pipe_limits = self.flows.limits(self, self.sewer.flow)
        self.encoding.prepare(self.bounds.route, self.pipe_limits)
        self._check_prices()
        can_pump = self.pipe_limits[:, :, PUMPABLE] * bool(self.costs.force_main_term) > 0
        if len(hopeless := np.flatnonzero(~(usable(self.pipe_limits) | can_pump).any(1))):
            warn(
                f"at no size and slope can pipe {listing(self.sewer.pipes[k] for k in hopeless)} "
                "keep the rules. Check its flow, or relax the limits on velocity, filling or slope."
            )

    def begin_run(self) -> None:
        if self.routing:
            self.routing.judge.forget()

    def decode(self, genes: Ints) -> Floats:
        return self.flows.decode(self, genes)

    def batch(self, designs: Array) -> SewerBatch:
        return self.flows.batch(self, designs)

    def pipe_tree(self, flow: Floats | None = None, tighter: Iterable[Bound] = ()) -> PipeTree:
        """At the design flows or at others, and within any further limits."""
        tighter = list(tighter)
        if flow is None and not tighter:
            return self.tree_within(self.pipe_limits, self.sewer.flow)
        flow = self.sewer.flow if flow is None else flow
        tree = self.tree_within(self.flows.limits(self, flow, tighter), flow)
        return replace(tree, at_flows=partial(self.pipe_tree, tighter=tighter))

    def tree_within(self, limits: Floats, flow: Floats) -> PipeTree:
        sewer = replace(self.sewer, flow=flow)
        goals = self.sorted_goals()
        goals.obstacles[:0] = self.flows.obstacles
        return PipeTree(
            sewer,
            self.bounds.route,
            limits,
            self.basis,
            goals,
            self.rules.constraints,
            partial(SewerBatch, self, sewer=sewer),
            self.pipe_tree,
            partial(self.flows.confirms, self),
        )

    def review_routed(self, design: Floats) -> Review | None:
        batch = self.batch(design[None])
        assert isinstance(batch, swmm.SimulatedBatch)
        return review(batch, self.constraints)

    def algebraic_form(self) -> "AlgebraicForm":
        if self.routed:
            raise InputError("`routing: swmm` is a simulation, and has no algebraic form.")
        from pipefront.problems.sewers.sizing.algebra import SewerForm

        return SewerForm(self, self.pipe_tree())

    def write(self, design: Array, suffix: str) -> bytes:
        if self.routing and suffix == ".inp":
            return self.routing.write(design).to_bytes()
        return super().write(design, suffix)

    def read(self, content: bytes, name: str) -> SewerBatch:
        if name.lower().endswith(".inp"):
            return self.flows.in_model(self, SwmmModel(Inp.read(content, name)))
        return self.flows.reference(self, self._read_design(read_table(content, name)))

    def as_given(self) -> SewerBatch:
        if self._table is None:
            assert self.routing
            return self.flows.in_model(self, self.routing.model)
        if not holds_design(self._table):
            raise InputError(
                "the table holds no design. Add columns 'diameter (mm)', 'invert_up (m)' and "
                "'invert_down (m)', or name a design with --design.",
                self.sewer.file,
            )
        return self.flows.reference(self, self._read_design(self._table))

    def views(self, design: Array) -> Views:
        """A model is shown whole, with what stays."""
        views = super().views(design)
        if self._table is not None:
            return views
        batch = self.flows.reference(self, design)
        assert isinstance(batch, swmm.SimulatedBatch) and batch.written
        before = _as_given(batch)
        plan = flood_map(batch.written, ~batch.routing.forest.staying, before, batch.runs)
        return replace(views, map=plan, tables=views.tables | flood_tables(before, batch.runs))

    def diagnose(self, batch: Batch) -> Views:
        if self._table is None and isinstance(batch, swmm.SimulatedBatch):
            return Views(tables=flood_tables(_as_given(batch), batch.runs))
        return super().diagnose(batch)

    def _shown(self, design: Array) -> SewerBatch:
        return self.flows.shown(self, design)

    def _check_prices(self) -> None:
        """Refuse a formula that turns negative even where the pipes lie as high as they can."""
        if self.costs.pumps or not self.costs.may_turn_negative:
            return
        tree = self.pipe_tree()
        batch = tree.steady(tree.fallback()[None])
        if (price := batch["least_price"][0]).min() < 0:
            pipe = price.argmin()
            depth, size = batch["depth"][:, 0, pipe].max(), 1000 * batch.diameter[0, pipe]
            with at("cost"):
                raise InputError(
                    f"the price turns negative for pipe {self.sewer.pipes[pipe]}, which must lie "
                    f"{depth:.1f} m deep at {size:g} mm. "
                    "Give formulas that hold there, or check the ground levels."
                )


def _as_given(batch: swmm.SimulatedBatch) -> Runs:
    judge = batch.routing.judge
    return Runs([judge], [[judge.given]])
