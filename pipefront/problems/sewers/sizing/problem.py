"""Choose diameters and levels for a tree of gravity sewers, which may be part of a SWMM model.

Its flows come from its table, from the rational method, or from SWMM.
"""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import compress
from typing import TYPE_CHECKING, Literal

import numpy as np
from pydantic import Field

from pipefront.arrays import Array, Floats, Ints
from pipefront.errors import InputError, at, listing, unknown, warn
from pipefront.evaluators.sewers.laying import AT_TRUE_FLOWS, DrainageTrees, lay
from pipefront.evaluators.sewers.loads import STEADY
from pipefront.evaluators.sewers.site import FORCE_MAIN, PUMPABLE
from pipefront.networks import units
from pipefront.networks.files.inp import Inp
from pipefront.networks.files.tables import Table, read_table
from pipefront.networks.inputs import Inputs
from pipefront.networks.sewers.sewer import Sewer, accumulate, check_outlets, drained
from pipefront.networks.sewers.swmm.export import FORCE_MAIN_TAG, read_hydrographs, swmm_ids
from pipefront.networks.sewers.swmm.forest import Forest
from pipefront.networks.sewers.swmm.model import SwmmModel
from pipefront.problems.expressions.scope import Scope, data
from pipefront.problems.goals import Constraint, Objective
from pipefront.problems.metrics import Batch, Metrics
from pipefront.problems.sewers.basis import Basis
from pipefront.problems.sewers.batch import ScalarBatch, SewerBatch
from pipefront.problems.sewers.problem import SewerProblem
from pipefront.problems.sewers.rules import USUAL_COVER, read_sizes
from pipefront.problems.sewers.settings import TreeSettings
from pipefront.problems.sewers.site.loads import DryWeather, read_sewer, require_loads
from pipefront.problems.sewers.site.trenches import FixedLimit
from pipefront.problems.sewers.sizing.pipe_tree import PipeTree, TreeLimits, usable
from pipefront.problems.sewers.swmm import routing as swmm
from pipefront.problems.sewers.swmm.judge import REMEMBERED
from pipefront.problems.sewers.swmm.routing import (
    ModelRouting,
    Review,
    Routing,
    TableRouting,
    forest_to_lay,
    review,
)
from pipefront.problems.sewers.swmm.runs import (
    SwmmRuns,
    continuity_rule,
    elements,
    flood_map,
    flood_tables,
)
from pipefront.problems.sewers.views import holds_design
from pipefront.problems.views import Views
from pipefront.settings import Several

if TYPE_CHECKING:
    from pipefront.problems.forms.pyomo import AlgebraicForm

_ROUTING_MARGIN = 0.01
"""Pipes are sized this far inside their hydraulic limits, since each change moves the peaks."""
_KINEMATIC_FILLING = 0.815
"""A kinematic wave carries no more than a full pipe's flow, which comes just above this filling."""
_MOST_ROUTINGS = 5
_MOST_TRIALS = 3
"""How many trial sewers are run to find the design flows."""
_TABLE_KEYS = ("hydrographs", "outlets")
_LOAD_KEYS = ("peaking_factor", "per_person", "infiltration", "rainfall")
_MODEL_KEYS = ("pipes", "existing_flooding")
_NEW_PIPES = 0.009, 0.015
"""The range of Manning's n from plastic to concrete."""


class SewerSizingSettings(TreeSettings):
    kind: Literal["sewer-sizing"]
    network: str
    """A table of pipes, or a SWMM file."""
    routing: Literal["steady", "swmm"] = "steady"
    """`swmm` routes every design, and `steady` designs for fixed peak flows."""
    hydrographs: str | None = None
    """Beside a table, in place of its flows: a table of `node`, `time` and `flow`."""
    pipes: Several[str] | None = Field(None, min_length=1)
    """The conduits to lay anew: ids, patterns or `tag:NAME`. By default, all that can be."""
    existing_flooding: Literal["fails", "allowed"] = "fails"
    """With `allowed`, a node that no new pipe leaves may flood as it does today, or 1% more."""


class DiameterEncoding:
    """A size for each pipe, which is laid as shallow as the rules allow.

    Where pumps are priced, a further gene for each pipe below a junction asks for a station.
    Where force mains are too, every pipe has one, whose third option is a force main.
    """

    def __init__(self, settings: TreeSettings, sewer: Sewer, basis: Basis) -> None:
        self._settings, self._sewer, self._sizes = settings, sewer, basis.rules.sizes
        pumps, below = basis.costs.pumps, sewer.drains_to[sewer.drains_to >= 0]
        places = (
            np.arange(len(sewer.pipes)) if pumps == FORCE_MAIN else below if pumps else below[:0]
        )
        self._stations = np.setdiff1d(places, np.flatnonzero(sewer.existing))
        names, options = self._own_genes()
        self.variables = names + [f"pump {sewer.pipes[pipe]}" for pipe in self._stations]
        self.options = np.array([options] * len(names) + [pumps + 1] * len(self._stations))

    def prepare(self, route: DrainageTrees, limits: Floats) -> None:
        """Take the route and the limits at the design flows, before any genes are decoded."""
        self._route = route

    def decode(self, genes: Ints, limits: Floats) -> Floats:
        own, pipes = len(self.options) - len(self._stations), len(self._sewer.pipes)
        pumped = np.zeros((len(genes) if len(self._stations) else 1, pipes), np.int64)
        if len(self._stations):
            pumped[:, self._stations] = genes[:, own:]
        sizes, covers = self._targets(genes[:, :own])
        return lay(self._route, limits, np.array(sizes, np.int64, order="C"), covers, pumped)

    def _own_genes(self) -> tuple[list[str], int]:
        return list(self._sewer.pipes), len(self._sizes)

    def _targets(self, genes: Ints) -> tuple[Ints, Floats]:
        return genes, np.full((1, 2, genes.shape[1]), -np.inf)


class LevelEncoding(DiameterEncoding):
    """A crown level for each node. Each pipe gets the smallest size that works between its two."""

    def __init__(self, settings: TreeSettings, sewer: Sewer, basis: Basis) -> None:
        super().__init__(settings, sewer, basis)
        with at("level_range"):
            span = units.quantity(settings.level_range, "m")
            if span <= 0:
                raise InputError("this must be above 0, such as 2 m.")
        self._step = span / (settings.level_steps - 1)
        self._ends = np.stack([sewer.start, sewer.end])

    def _own_genes(self) -> tuple[list[str], int]:
        return list(self._sewer.nodes), self._settings.level_steps

    def _targets(self, genes: Ints) -> tuple[Ints, Floats]:
        covers = (self._least_cover + self._step * genes).take(self._ends, axis=1)
        return np.full((len(genes), self._ends.shape[1]), -1), covers

    def prepare(self, route: DrainageTrees, limits: Floats) -> None:
        """Find each node's least cover when every pipe has whichever size keeps it highest."""
        super().prepare(route, limits)
        sewer = self._sewer
        pipes = len(sewer.pipes)
        sizes = np.arange(-1, len(self._sizes)).repeat(pipes).reshape(-1, pipes)
        covers = np.full((1, 2, pipes), -1e3)
        pumped = np.full((1, pipes), min(route.site.pumps, 1))
        laid = lay(route, limits, sizes, covers, pumped).reshape(len(sizes), -1, pipes)
        highest = (laid[:, 1:3] + laid[:, :1]).max(axis=0)
        least = np.zeros(len(sewer.nodes))
        for nodes, crowns in zip(self._ends[::-1], highest[::-1]):  # A pipe that leaves decides.
            least[nodes] = sewer.ground[nodes] - crowns
        self._least_cover = least


ENCODINGS = {"diameters": DiameterEncoding, "levels": LevelEncoding}


class SteadyFlows:
    """Design flows that are given, or added up from loads."""

    routing: Routing | None = None
    """The model in which SWMM judges a design, if it does."""
    obstacles: tuple[str, ...] = ()
    """Why a design for fixed flows does not solve the study."""

    def add_rules(self, problem: SewerSizing) -> None:
        """Those that come with these flows."""

    def design_flows(self, problem: SewerSizing) -> Floats:
        """Per pipe, the flow for which it is first sized."""
        return problem.sewer.flow

    def limits(
        self, problem: SewerSizing, flow: Floats, tighter: Iterable[FixedLimit] = ()
    ) -> Floats:
        """(pipes, sizes, `COLUMNS`): the slopes and depths that the rules allow at some flows."""
        return problem.bounds.at(flow, tighter)

    def decode(self, problem: SewerSizing, genes: Ints) -> Floats:
        return problem.encoding.decode(genes, problem.pipe_limits)

    def batch(self, problem: SewerSizing, designs: Array) -> SewerBatch:
        return SewerBatch(problem, designs, problem.sewer)

    def reference(self, problem: SewerSizing, design: Floats) -> SewerBatch:
        """One design, as it is verified."""
        return ScalarBatch(problem, design[None], problem.sewer)

    def shown(self, problem: SewerSizing, design: Floats) -> SewerBatch:
        """One design, as its tables and figures show it."""
        return self.batch(problem, design[None])

    def in_model(self, problem: SewerSizing, written: SwmmModel) -> SewerBatch:
        """The design in a SWMM model, as it is verified."""
        sewer = problem.sewer
        ids = swmm_ids(sewer.pipes)
        design = Forest(written, written.places_of(ids)).design_in(written)
        _require_existing(sewer, design, written)
        if problem.basis.costs.force_main_term:
            tags = written.tags("LINK")
            design = np.vstack([design, [tags.get(id) == FORCE_MAIN_TAG for id in ids]])
        return self.reference(problem, design.ravel())

    def confirms(self, problem: SewerSizing, design: Floats) -> bool:
        """Whether the design flows hold for a design. If not, no bound on cost does."""
        return True


class RationalFlows(SteadyFlows):
    """Each design has flows of its own, by its times of concentration."""

    def design_flows(self, problem: SewerSizing) -> Floats:
        flow = problem.sewer.flow
        first = problem.tree_within(self.limits(problem, flow), flow).fallback()
        return self.batch(problem, first[None]).flow[0]

    def decode(self, problem: SewerSizing, genes: Ints) -> Floats:
        return problem.encoding.decode(genes, AT_TRUE_FLOWS)


class SwmmPeaks(SteadyFlows):
    """Pipes are sized for the peaks in a trial sewer, and SWMM verifies the design."""

    routing: Routing
    _verified: type[swmm.SimulatedBatch] = swmm.CheckedBatch

    def __init__(self, routing: Routing) -> None:
        self.routing = routing
        self._conserved = False
        """Whether the trial sewer lost no water."""

    def add_rules(self, problem: SewerSizing) -> None:
        start, lowest = self.routing.forest.fixed_levels()
        if not np.isnan(start).all():
            title = "a pipe starts at its present level from what stays"
            problem.hold(title, "invert_up", "min", start)
            problem.hold(title, "invert_up", "max", start)
        if not np.isnan(lowest).all():
            problem.hold("no pipe ends below what stays", "invert_down", "min", lowest)

    def design_flows(self, problem: SewerSizing) -> Floats:
        flow = self._trial_peaks(problem)
        if not self._conserved:
            problem.remarks.append(
                "The design flows are an estimate, since water was lost from every trial sewer in "
                "SWMM. `routing: swmm` designs for each sewer's own flows."
            )
        return _warn_if_dry(flow)

    def limits(
        self, problem: SewerSizing, flow: Floats, tighter: Iterable[FixedLimit] = ()
    ) -> Floats:
        further = [] if self.routing.model.dynamic else [_within_capacity(flow)]
        return problem.bounds.at(flow, [*tighter, *further])

    def batch(self, problem: SewerSizing, designs: Array) -> SewerBatch:
        return swmm.SimulatedBatch(problem, designs, problem.sewer, self.routing)

    def reference(self, problem: SewerSizing, design: Floats) -> SewerBatch:
        written = SwmmModel(Inp.read(self.routing.write(design).to_bytes(), "design.inp"))
        return self._verified(problem, design[None], problem.sewer, self.routing, written)

    def in_model(self, problem: SewerSizing, written: SwmmModel) -> SewerBatch:
        forest = self.routing.forest
        design = forest.design_in(written)
        _require_existing(problem.sewer, design, written)
        forest.require_rest_in(written)
        links = written.places_of([forest.model.links[link] for link in forest.links])
        sewer = replace(problem.sewer, manning=written.manning[links])
        return self._verified(problem, design.reshape(1, -1), sewer, self.routing, written)

    def confirms(self, problem: SewerSizing, design: Floats) -> bool:
        if not self._conserved:
            return False
        batch = self.reference(problem, design)
        assert isinstance(batch, swmm.CheckedBatch)
        # A filling at the most that a kinematic wave takes is our limit, and not the study's.
        capped = (
            not self.routing.model.dynamic and batch["filling"].max() > _KINEMATIC_FILLING - 1e-3
        )
        return not (capped or batch.audit().faults or batch.underrated())

    def _trial_peaks(self, problem: SewerSizing) -> Floats:
        """Those in a sewer of realistic sizes that loses no water."""
        flow = self.routing.first_flows()
        for _ in range(_MOST_TRIALS):
            limits = self.limits(problem, 1.05 * flow, [_within_capacity(flow)])
            run = self.routing.run(problem.tree_within(limits, 1.05 * flow).fallback()).checked()
            self._conserved = self.routing.conserves(run)
            if self._conserved:
                return self.routing.demands(run)
            flow = np.maximum(flow, self.routing.demands(run))
        return flow


class RoutedFlows(SwmmPeaks):
    """SWMM routes every design."""

    obstacles = ("with `routing: swmm`, the flows depend on the design",)
    _verified = swmm.RoutedBatch

    def add_rules(self, problem: SewerSizing) -> None:
        super().add_rules(problem)
        routing, scope = self.routing, problem.scope
        tolerated = data(routing.tolerated[~routing.model.outfalls], "m3", "node")
        spilt = scope.built_in.names["node_flooding"]
        dry = Constraint.between("no manhole floods", spilt, 1, tolerated)
        problem.constraints.append(replace(dry, standing=True))
        if isinstance(routing, ModelRouting):
            problem.constraints.append(continuity_rule(scope))
        if routing.model.dynamic:
            problem.allow_surcharge()

    def design_flows(self, problem: SewerSizing) -> Floats:
        routing = self.routing
        sound = isinstance(routing, ModelRouting) and not routing.faults(routing.judge.given)
        return _warn_if_dry(routing.first_flows() if sound else self._trial_peaks(problem))

    def limits(
        self, problem: SewerSizing, flow: Floats, tighter: Iterable[FixedLimit] = ()
    ) -> Floats:
        return problem.bounds.at(flow, [*tighter, _within_capacity(flow)], _ROUTING_MARGIN)

    def decode(self, problem: SewerSizing, genes: Ints) -> Floats:
        """A dynamic wave's peaks never settle, so only a kinematic one sizes and routes in turn."""
        if self.routing.model.dynamic or not len(genes):
            return super().decode(problem, genes)
        return np.array([self._settled(problem, row) for row in genes])

    def batch(self, problem: SewerSizing, designs: Array) -> SewerBatch:
        return swmm.RoutedBatch(problem, designs, problem.sewer, self.routing)

    def shown(self, problem: SewerSizing, design: Floats) -> SewerBatch:
        return self.reference(problem, design)

    def confirms(self, problem: SewerSizing, design: Floats) -> bool:
        return False

    def _settled(self, problem: SewerSizing, genes: Ints) -> Floats:
        """Size and route in turn, until the sizes stay and the peaks are those sized for."""
        pipes, flow = len(problem.sewer.pipes), problem.sewer.flow
        design = super().decode(problem, genes[None])[0]
        for _ in range(_MOST_ROUTINGS - 1):
            if (run := self.routing.run(design)).error:
                break
            peaks = self.routing.peaks(run)
            again = problem.encoding.decode(genes[None], self.limits(problem, peaks))[0]
            same_sizes = np.array_equal(again[:pipes], design[:pipes])
            if same_sizes and np.allclose(peaks, flow, rtol=_ROUTING_MARGIN, atol=0):
                break
            flow, design = peaks, again
        return design


def _within_capacity(flow: Floats) -> FixedLimit:
    return FixedLimit("filling", "max", np.full(len(flow), _KINEMATIC_FILLING))


def _warn_if_dry(flow: Floats) -> Floats:
    if not flow.any():
        warn("no water reaches the sewer in SWMM. Check the model's rain, inflows and dates.")
    return flow


def _require_existing(sewer: Sewer, design: Floats, written: SwmmModel) -> None:
    if names := listing(compress(sewer.pipes, sewer.altered(design))):
        message = f"pipe {names} exists. Give it the network's size and levels."
        raise InputError(message, written.inp.name)


@dataclass(frozen=True)
class SewerSource:
    sewer: Sewer
    flows: SteadyFlows
    table: Table | None
    """None for a SWMM model."""
    remarks: list[str] = field(default_factory=list)


def read_source(settings: SewerSizingSettings, inputs: Inputs) -> SewerSource:
    name = settings.network
    with at("network"):
        content = inputs.read(name)
    if name.lower().endswith(".inp"):
        _refuse(settings, _TABLE_KEYS, "a SWMM file states this itself. Remove it from the study.")
        return _from_model(SwmmModel.read(content, name), settings, inputs)
    _refuse(settings, _MODEL_KEYS, "this is for a SWMM file, not a table. Remove it.")
    table = read_table(content, name)
    sewer = drained(read_sewer(table, settings))
    _check_outlets(sewer, settings.outlets)
    if name := settings.hydrographs or "":
        with at("hydrographs"):
            hydrographs = read_hydrographs(inputs.table(name), sewer)
        return SewerSource(
            sewer, _by_swmm(TableRouting(sewer, hydrographs, inputs), settings), table
        )
    if settings.routing == "swmm":
        with at("routing"):
            raise InputError("there is nothing to route. Add `hydrographs`, or name a SWMM file.")
    flows = RationalFlows() if settings.rainfall else SteadyFlows()
    return SewerSource(_with_loads(sewer, table, settings), flows, table)


def _by_swmm(routing: Routing, settings: SewerSizingSettings) -> SwmmPeaks:
    message = "this is for a table with steady loads, and not for SWMM's. Remove it."
    _refuse(settings, (*_LOAD_KEYS, "roughness"), message)
    if settings.pumps and settings.pumps.force_main:
        with at("pumps", "force_main"):
            raise InputError(message)
    return RoutedFlows(routing) if settings.routing == "swmm" else SwmmPeaks(routing)


def _from_model(model: SwmmModel, settings: SewerSizingSettings, inputs: Inputs) -> SewerSource:
    rules = settings.rules
    least = _constant(rules.min_cover, "m") if rules.min_cover or rules.min_depth else USUAL_COVER
    cover = least + read_sizes(settings)[0]
    depth, slope = max(cover, _constant(rules.min_depth, "m")), _constant(rules.min_slope, "")
    with at("pipes" if settings.pipes else "network"):
        forest, remarks = forest_to_lay(settings.pipes, model, depth, slope)
    forest = _with_new_walls(forest, settings, remarks)
    routing = ModelRouting(forest, inputs, settings.existing_flooding == "allowed")
    return SewerSource(
        routing.sewer, _by_swmm(routing, settings), None, remarks + routing.remarks()
    )


def _with_new_walls(forest: Forest, settings: SewerSizingSettings, remarks: list[str]) -> Forest:
    """New pipes get the study's n. If it gives none, they keep any that a new pipe could have."""
    own = forest.model.manning[forest.links]
    if "manning" in settings.model_fields_set:
        return replace(forest, manning=np.full(len(own), settings.manning))
    if (odd := (own < _NEW_PIPES[0]) | (own > _NEW_PIPES[1])).any():
        names = listing(forest.model.links[link] for link in forest.links[odd])
        remarks.append(
            f"Conduit {names} is laid with an n of {settings.manning}, since no new pipe has the "
            "file's. `manning` may give another."
        )
    return replace(forest, manning=np.where(odd, settings.manning, own))


def _with_loads(sewer: Sewer, table: Table, settings: SewerSizingSettings) -> Sewer:
    """With the flows that the table's own columns give. Rain is added for each design."""
    if "flow" in table:
        for key in filter(lambda key: getattr(settings, key), _LOAD_KEYS):
            with at(key):
                raise InputError(
                    "a column 'flow' holds design flows already. Use 'inflow', or remove this."
                )
        _warn_of_shrinking_flows(sewer)
        return replace(sewer, carried=np.column_stack([sewer.flow, sewer.flow, 0 * sewer.flow]))
    require_loads(table, settings, "A column 'flow (L/s)' or 'inflow (L/s)' is needed. Add one.")
    weather = DryWeather(settings)
    loads = accumulate(weather.own(sewer), sewer.drains_to)
    weather.check(loads)
    carried = weather.carried(loads)
    return replace(sewer, flow=carried[:, STEADY].copy(), carried=carried)


def _check_outlets(sewer: Sewer, outlets: list[str]) -> None:
    ends = dict.fromkeys(sewer.nodes[node] for node in sewer.end[sewer.drains_to < 0])
    for number, outlet in enumerate(outlets):
        if outlet not in ends:
            with at("outlets", number):
                raise InputError(unknown("end of the sewer", outlet, ends))
    if outlets:
        check_outlets(sewer, outlets)
    elif len(ends) > 1:
        warn(
            f"the sewer ends at {len(ends)} nodes: {listing(ends)}. If they are all outlets, "
            "list them under `outlets`. If not, a pipe is missing or a node is misspelt."
        )


def _warn_of_shrinking_flows(sewer: Sewer) -> None:
    """Peaks flatten a little on their way down, but not by a quarter in one pipe."""
    below = sewer.drains_to
    shrunk = np.unique(below[(below >= 0) & (sewer.flow[below] < 0.75 * sewer.flow)])
    if len(shrunk):
        warn(
            f"pipe {listing(sewer.pipes[k] for k in shrunk)} carries far less than one above it. "
            "If the flows are local loads that add up, head the column 'inflow'."
        )


def _constant(rule: object, like: str) -> float:
    """A rule's value, or 0 if it has none or it varies."""
    with suppress(InputError):
        return units.quantity(rule, like) if isinstance(rule, str) else 0.0
    return 0.0


def _refuse(settings: SewerSizingSettings, keys: tuple[str, ...], message: str) -> None:
    for key in keys:
        if key in settings.model_fields_set and getattr(settings, key) is not None:
            with at(key):
                raise InputError(message)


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

    def pipe_tree(self, flow: Floats | None = None, tighter: Iterable[FixedLimit] = ()) -> PipeTree:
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

    def algebraic_form(self) -> AlgebraicForm:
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


def _as_given(batch: swmm.SimulatedBatch) -> SwmmRuns:
    judge = batch.routing.judge
    return SwmmRuns([judge], [[judge.given]])
