"""Where the flows in a tree come from: its table, the rational method, or SWMM."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import compress
from typing import Protocol

import numpy as np

from pipefront.arrays import Array, Floats, Ints
from pipefront.errors import InputError, listing, warn
from pipefront.evaluators.sewers.laying import AT_TRUE_FLOWS
from pipefront.networks.files.inp import Inp
from pipefront.networks.sewers.sewer import Sewer
from pipefront.networks.sewers.swmm.export import FORCE_MAIN_TAG, swmm_ids
from pipefront.networks.sewers.swmm.forest import Forest
from pipefront.networks.sewers.swmm.model import SwmmModel
from pipefront.problems.expressions.scope import Scope, data
from pipefront.problems.goals import Constraint
from pipefront.problems.sewers.basis import Basis
from pipefront.problems.sewers.batch import ScalarBatch, SewerBatch
from pipefront.problems.sewers.site.bounds import Bound, Side
from pipefront.problems.sewers.sizing.encodings import DiameterEncoding
from pipefront.problems.sewers.sizing.pipe_tree import PipeTree, TreeLimits
from pipefront.problems.sewers.swmm import batch as swmm
from pipefront.problems.sewers.swmm.routing import ModelRouting, Routing
from pipefront.problems.sewers.swmm.verdict import continuity_rule

_ROUTING_MARGIN = 0.01
"""Pipes are sized this far inside their hydraulic limits, since each change moves the peaks."""
_KINEMATIC_FILLING = 0.815
"""Just above this a pipe carries what it would running full, and a kinematic wave takes no more."""
_MOST_ROUTINGS = 5
_MOST_TRIALS = 3
"""How many trial sewers are run to find the design flows."""


class TreeProblem(Protocol):
    """The problem that a source of flows serves."""

    sewer: Sewer
    basis: Basis
    bounds: TreeLimits
    pipe_limits: Floats
    encoding: DiameterEncoding
    constraints: list[Constraint]
    remarks: list[str]

    @property
    def scope(self) -> Scope: ...

    def hold(self, title: str, metric: str, side: Side, values: Floats) -> None: ...

    def allow_surcharge(self) -> None: ...

    def tree_within(self, limits: Floats, flow: Floats) -> PipeTree: ...


class SteadyFlows:
    """Design flows that are given, or added up from loads."""

    routing: Routing | None = None
    """The model in which SWMM judges a design, if it does."""
    obstacles: tuple[str, ...] = ()
    """Why a design for fixed flows does not solve the study."""

    def add_rules(self, problem: TreeProblem) -> None:
        """Those that come with these flows."""

    def design_flows(self, problem: TreeProblem) -> Floats:
        """Per pipe, the flow for which it is first sized."""
        return problem.sewer.flow

    def limits(self, problem: TreeProblem, flow: Floats, tighter: Iterable[Bound] = ()) -> Floats:
        """(pipes, sizes, `COLUMNS`): the slopes and depths that the rules allow at some flows."""
        return problem.bounds.at(flow, tighter)

    def decode(self, problem: TreeProblem, genes: Ints) -> Floats:
        return problem.encoding.decode(genes, problem.pipe_limits)

    def batch(self, problem: TreeProblem, designs: Array) -> SewerBatch:
        return SewerBatch(problem, designs, problem.sewer)

    def reference(self, problem: TreeProblem, design: Floats) -> SewerBatch:
        """One design, as it is verified."""
        return ScalarBatch(problem, design[None], problem.sewer)

    def shown(self, problem: TreeProblem, design: Floats) -> SewerBatch:
        """One design, as its tables and figures show it."""
        return self.batch(problem, design[None])

    def in_model(self, problem: TreeProblem, written: SwmmModel) -> SewerBatch:
        """The design in a SWMM model, as it is verified."""
        sewer = problem.sewer
        ids = swmm_ids(sewer.pipes)
        design = Forest(written, written.places_of(ids)).design_in(written)
        _require_existing(sewer, design, written)
        if problem.basis.costs.force_main_term:
            tags = written.tags("LINK")
            design = np.vstack([design, [tags.get(id) == FORCE_MAIN_TAG for id in ids]])
        return self.reference(problem, design.ravel())

    def confirms(self, problem: TreeProblem, design: Floats) -> bool:
        """Whether the design flows hold for a design. If not, no bound on cost does."""
        return True


class RationalFlows(SteadyFlows):
    """Each design has flows of its own, by its times of concentration."""

    def design_flows(self, problem: TreeProblem) -> Floats:
        flow = problem.sewer.flow
        first = problem.tree_within(self.limits(problem, flow), flow).fallback()
        return self.batch(problem, first[None]).flow[0]

    def decode(self, problem: TreeProblem, genes: Ints) -> Floats:
        return problem.encoding.decode(genes, AT_TRUE_FLOWS)


class SwmmPeaks(SteadyFlows):
    """Pipes are sized for the peaks in a trial sewer, and SWMM verifies the design."""

    routing: Routing
    _verified: type[swmm.SimulatedBatch] = swmm.CheckedBatch

    def __init__(self, routing: Routing) -> None:
        self.routing = routing
        self._conserved = False
        """Whether the trial sewer lost no water."""

    def add_rules(self, problem: TreeProblem) -> None:
        start, lowest = self.routing.forest.fixed_levels()
        if not np.isnan(start).all():
            title = "a pipe starts at its present level from what stays"
            problem.hold(title, "invert_up", "min", start)
            problem.hold(title, "invert_up", "max", start)
        if not np.isnan(lowest).all():
            problem.hold("no pipe ends below what stays", "invert_down", "min", lowest)

    def design_flows(self, problem: TreeProblem) -> Floats:
        flow = self._trial_peaks(problem)
        if not self._conserved:
            problem.remarks.append(
                "The design flows are an estimate, since water was lost from every trial sewer in "
                "SWMM. `routing: swmm` designs for each sewer's own flows."
            )
        return _warn_if_dry(flow)

    def limits(self, problem: TreeProblem, flow: Floats, tighter: Iterable[Bound] = ()) -> Floats:
        further = [] if self.routing.model.dynamic else [_within_capacity(flow)]
        return problem.bounds.at(flow, [*tighter, *further])

    def batch(self, problem: TreeProblem, designs: Array) -> SewerBatch:
        return swmm.SimulatedBatch(problem, designs, problem.sewer, self.routing)

    def reference(self, problem: TreeProblem, design: Floats) -> SewerBatch:
        written = SwmmModel(Inp.read(self.routing.write(design).to_bytes(), "design.inp"))
        return self._verified(problem, design[None], problem.sewer, self.routing, written)

    def in_model(self, problem: TreeProblem, written: SwmmModel) -> SewerBatch:
        forest = self.routing.forest
        design = forest.design_in(written)
        _require_existing(problem.sewer, design, written)
        forest.require_rest_in(written)
        links = written.places_of([forest.model.links[link] for link in forest.links])
        sewer = replace(problem.sewer, manning=written.manning[links])
        return self._verified(problem, design.reshape(1, -1), sewer, self.routing, written)

    def confirms(self, problem: TreeProblem, design: Floats) -> bool:
        if not self._conserved:
            return False
        batch = self.reference(problem, design)
        assert isinstance(batch, swmm.CheckedBatch)
        # A filling at the most that a kinematic wave takes is our limit, and not the study's.
        capped = (
            not self.routing.model.dynamic and batch["filling"].max() > _KINEMATIC_FILLING - 1e-3
        )
        return not (capped or batch.audit().faults or batch.underrated())

    def _trial_peaks(self, problem: TreeProblem) -> Floats:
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

    def add_rules(self, problem: TreeProblem) -> None:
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

    def design_flows(self, problem: TreeProblem) -> Floats:
        routing = self.routing
        sound = isinstance(routing, ModelRouting) and not routing.faults(routing.judge.given)
        return _warn_if_dry(routing.first_flows() if sound else self._trial_peaks(problem))

    def limits(self, problem: TreeProblem, flow: Floats, tighter: Iterable[Bound] = ()) -> Floats:
        return problem.bounds.at(flow, [*tighter, _within_capacity(flow)], _ROUTING_MARGIN)

    def decode(self, problem: TreeProblem, genes: Ints) -> Floats:
        """A dynamic wave's peaks never settle, so only a kinematic one sizes and routes in turn."""
        if self.routing.model.dynamic or not len(genes):
            return super().decode(problem, genes)
        return np.array([self._settled(problem, row) for row in genes])

    def batch(self, problem: TreeProblem, designs: Array) -> SewerBatch:
        return swmm.RoutedBatch(problem, designs, problem.sewer, self.routing)

    def shown(self, problem: TreeProblem, design: Floats) -> SewerBatch:
        return self.reference(problem, design)

    def confirms(self, problem: TreeProblem, design: Floats) -> bool:
        return False

    def _settled(self, problem: TreeProblem, genes: Ints) -> Floats:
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


def _within_capacity(flow: Floats) -> Bound:
    return Bound("filling", "max", np.full(len(flow), _KINEMATIC_FILLING))


def _warn_if_dry(flow: Floats) -> Floats:
    if not flow.any():
        warn("no water reaches the sewer in SWMM. Check the model's rain, inflows and dates.")
    return flow


def _require_existing(sewer: Sewer, design: Floats, written: SwmmModel) -> None:
    if names := listing(compress(sewer.pipes, sewer.altered(design))):
        message = f"pipe {names} exists. Give it the network's size and levels."
        raise InputError(message, written.inp.name)
