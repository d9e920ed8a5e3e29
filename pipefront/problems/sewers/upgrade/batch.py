"""Upgrades of a sewer: their metrics, and the drains, works and trials that a search sees."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from pipefront.arrays import Array, Bools, Floats, Ints
from pipefront.errors import InputError, unknown
from pipefront.evaluators.sewers.swmm.simulator import Draft, SwmmRun
from pipefront.lazy import lazy
from pipefront.networks.sewers.sewer import downstream_order
from pipefront.networks.sewers.swmm.model import SwmmModel
from pipefront.networks.sewers.swmm.works import twin_id
from pipefront.problems.audit import Audit
from pipefront.problems.evaluation import FAILED, mark_failed
from pipefront.problems.goals import ROUNDING, Constraint
from pipefront.problems.metrics import Batch, Metrics
from pipefront.problems.problem import Problem
from pipefront.problems.sewers.swmm.judge import Judge
from pipefront.problems.sewers.swmm.runs import RUN_METRICS, SwmmRuns, audit
from pipefront.problems.sewers.upgrade.candidates import ENLARGE, KEEP, PARALLEL, UpgradeCandidates

METRICS = Metrics()
OWN_STORM = "base"
Simulate = Callable[[Judge, Ints], SwmmRun]
FLOODING = {"flood_volume", "flooded_nodes", "node_flooding"}
_WITHOUT_RUNS = {"cost", "works", "diameter"}
_BACKGROUNDS = 8
"""An option is ruled out if it breaks a limit beside each of so many choices of the others."""
_TRICKLE = 0.001


@dataclass
class Existing:
    """The sewer to upgrade, the works on offer, and a judge for each storm."""

    model: SwmmModel
    candidates: UpgradeCandidates
    judges: list[Judge] = field(default_factory=list)

    @lazy
    def twinned(self) -> Ints:
        """The variables that offer a parallel pipe. A run lists those after the model's links."""
        return np.flatnonzero((self._works == PARALLEL).any(axis=1))

    @lazy
    def pipes(self) -> Ints:
        """Of a run's links, those that have a pipe's metrics: all conduits of a stated height."""
        twins = len(self.model.links) + np.arange(len(self.twinned))
        return np.append(np.flatnonzero(np.isfinite(self.model.height)), twins)

    @lazy
    def routes(self) -> Ints:
        """Per pipe, the link of the model whose ends and inverts it has."""
        links = np.arange(len(self.model.links))
        return np.append(links, self.candidates.links[self.twinned])[self.pipes]

    @lazy
    def link_ids(self) -> list[str]:
        model = self.model
        return model.links + [twin_id(model, k) for k in self.candidates.links[self.twinned]]

    @lazy
    def prices(self) -> Floats:
        return self.candidates.table("cost", np.inf)

    def heights(self, designs: Ints) -> Floats:
        """(designs, pipes), with 0 for a parallel pipe that is not laid."""
        links = self.candidates.links
        chosen = np.arange(len(links)), designs[:, : len(links)]
        work, laid = self._works[chosen], self._diameters[chosen]
        own = np.tile(self.model.height, (len(designs), 1))
        own[:, links] = np.where(work == ENLARGE, laid, own[:, links])
        twins = np.where(work == PARALLEL, laid, 0)[:, self.twinned]
        return np.hstack([own, twins])[:, self.pipes]

    @lazy
    def _works(self) -> Array:
        return self.candidates.table("work", KEEP)

    @lazy
    def _diameters(self) -> Floats:
        return self.candidates.table("diameter")


class UpgradeBatch(Batch):
    """`simulate` gives a design's run under a judge's storm. A design is an option per variable."""

    def __init__(
        self,
        problem: object,
        designs: Array,
        existing: Existing,
        simulate: Callable[[Judge, Ints], SwmmRun],
        written: SwmmModel | None = None,
    ) -> None:
        super().__init__(problem, designs.astype(np.int64, copy=False))
        self.existing, self._simulate = existing, simulate
        self.written = written or existing.model

    @lazy
    def runs(self) -> SwmmRuns:
        judges = self.existing.judges
        found = [[self._simulate(judge, design) for design in self.designs] for judge in judges]
        return SwmmRuns(judges, found)

    def case(self, name: str) -> "UpgradeBatch":
        if not name:
            return self
        batch = UpgradeBatch(self.problem, self.designs, self.existing, self._simulate)
        vars(batch)["runs"] = self.runs.of_storm(name)
        return batch

    def present(self, per: str) -> Bools | None:
        return self["diameter"] > 0 if per == "pipe" and len(self.existing.twinned) else None

    def case_file(self, case: str, member: str | None = None) -> bytes:
        judges = {judge.name or OWN_STORM: judge for judge in self.existing.judges}
        if case not in judges:
            raise InputError(unknown("load case", case, judges))
        if member is not None:
            raise InputError(f"'{case}' is one storm, and has no members. Name the case alone.")
        return judges[case].plain_file(self.written)

    def failed(self) -> Bools:
        return self.runs.failed()

    def failure(self) -> str:
        return self.runs.failure()

    def audit(self) -> Audit:
        model, found = self.written, audit(self.runs, self.written)
        flat = np.count_nonzero(abs(np.subtract(*model.inverts)) < model.min_slope * model.length)
        steeper = (
            f"{flat} conduit(s) were routed at the file's MIN_SLOPE, {model.min_slope:.2%}, though "
            "they lie flatter."
        )
        dry = "No water reaches the sewer in any storm, so nothing was put to the test."
        wet = self.runs.nodes.inflow.any()
        return found + Audit(unchecked=[steeper] * bool(flat), faults=[dry] * (not wet))


@METRICS.add()
def cost(batch: UpgradeBatch) -> Floats:
    """The price of all new pipes and storage."""
    prices = batch.existing.prices
    return prices[np.arange(len(prices)), batch.designs].sum(axis=-1)


@METRICS.add()
def works(batch: UpgradeBatch) -> Floats:
    """At how many conduits and nodes something is built."""
    return np.count_nonzero(batch.designs, axis=-1).astype(float)


@METRICS.add("mm", "pipe", needs_unit=True)
def diameter(batch: UpgradeBatch) -> Floats:
    """Bore, or the height of another shape."""
    return batch.existing.heights(batch.designs)


@METRICS.add("L/s", "pipe")
def flow(batch: UpgradeBatch) -> Floats:
    """The peak flow."""
    return batch.runs.links.flow[..., batch.existing.pipes]


@METRICS.add("m/s", "pipe")
def velocity(batch: UpgradeBatch) -> Floats:
    """The highest mean speed."""
    return batch.runs.links.velocity[..., batch.existing.pipes]


@METRICS.add("", "pipe")
def filling(batch: UpgradeBatch) -> Floats:
    """The greatest depth of flow over the diameter, or over what silt leaves of that."""
    clear = batch["diameter"] - batch.existing.model.silt[batch.existing.routes]
    return batch.runs.links.depth[..., batch.existing.pipes] / np.where(clear > 0, clear, np.inf)


@METRICS.add("m", "pipe")
def surcharge(batch: UpgradeBatch) -> Floats:
    """How high the water rises above the crown, at the worse end."""
    model, routes = batch.existing.model, batch.existing.routes
    crowns = model.inverts[:, routes] + batch["diameter"][:, None]
    return batch.runs.surcharge(model.ends[:, routes], crowns) * (batch["diameter"] > 0)


@METRICS.add("m3", needs="SWMM")
def lost_ponding(batch: UpgradeBatch) -> Floats:
    """What spills from new tanks at nodes that could pond. SWMM lets no tank's flood drain back."""
    model, sites = batch.existing.model, batch.existing.candidates.nodes
    built = batch.designs[:, len(batch.existing.candidates.links) :] > 0
    return (batch.runs.nodes.flooding[..., sites] * (built & model.ponds[sites])).sum(axis=-1)


METRICS.update(RUN_METRICS)


class Peaks(NamedTuple):
    """Of one storm."""

    head: Floats
    ceiling: Floats
    """Per node, the highest level that the study allows."""
    spill: Floats
    flooding: Floats
    flow: Floats
    """Per link, with that of any parallel pipe."""
    filling: Floats
    surcharge: Floats
    """Per link, the most that the study allows of each."""


@dataclass(frozen=True, eq=False)
class Attempt:
    """A design, and what its simulation showed."""

    design: Ints
    objectives: Floats
    violation: float
    excess: Floats
    """For each simulated limit at each element, how far it is passed; negative inside it."""
    storms: list[Peaks]
    """Empty if SWMM failed."""
    steps: int = 0
    calm: float = 0.0
    """The second by which every node that came near to flooding had passed its peak."""
    duration: float = 0.0


class Drains(NamedTuple):
    """The conduits by which most water leaves each node, each after all that drain to it."""

    links: Ints
    upper: Ints
    lower: Ints
    inverts: Floats
    """(2, drains)."""
    length: Floats
    manning: Floats
    slope: Floats
    height: Floats
    variable: Ints
    """−1 where there are no works."""


class Drainage:
    """A design here is a place among the options that the study's limits leave to each variable.

    Tables are (variables, options). Beyond a variable's options, the cost is infinite.
    """

    def __init__(
        self,
        problem: Problem,
        existing: Existing,
        run: Callable[[Judge, Ints, Draft | None], SwmmRun],
    ) -> None:
        self._problem, self._existing, self._run = problem, existing, run
        model, candidates = existing.model, existing.candidates
        self._unsimulated = [c for c in problem.constraints if c.gap.names <= _WITHOUT_RUNS]
        self._simulated = [c for c in problem.constraints if c.gap.names - _WITHOUT_RUNS]
        self._today = {judge: judge.given for judge in existing.judges}
        allowed = self._allowed()
        self.counts = allowed.sum(axis=1)
        self._options = np.argsort(~allowed, axis=1, kind="stable")[:, : self.counts.max()]
        self._variables = np.arange(len(allowed))
        self.exists = np.arange(self.counts.max()) < self.counts[:, None]
        self.cost, self.volume, self.bore = (
            np.where(
                self.exists, candidates.table(name)[self._variables[:, None], self._options], pad
            )
            for name, pad in (("cost", np.inf), ("volume", 0), ("bore", np.nan))
        )
        self.links, self.dynamic, self.floor = candidates.links, model.dynamic, model.floor
        self.ends = model.along_flow(model.ends)
        """(2, links): the upper and the lower node."""
        self.inverts, self.length = model.along_flow(model.inverts), model.length
        self.needs_runs = np.array([bool(o.term.names - _WITHOUT_RUNS) for o in problem.objectives])
        """Per objective, whether it takes a simulation."""
        self._limits = [self._limits_in(judge.name) for judge in existing.judges]

    def genes(self, designs: Ints) -> Ints:
        return self._options[self._variables, designs]

    def priced(self, designs: Ints) -> tuple[Floats, Floats]:
        """What needs no simulation: the violation of such limits, and the objectives.

        Any other objective is as it would be if the works changed no flow.
        """
        batch = self._batch(self.genes(designs), self._as_today)
        return self._scores(batch, self._unsimulated)

    def attempt(self, design: Ints, draft: Draft | None = None) -> Attempt:
        """By a draft of each storm, or else by the whole runs that an evaluation makes."""
        batch = self._batch(self.genes(design[None]), lambda j, genes: self._run(j, genes, draft))
        (violation,), (objectives,) = self._scores(batch, self._problem.constraints)
        if batch.failed()[0] or violation >= FAILED:
            return Attempt(design, np.full(len(objectives), FAILED), FAILED, np.zeros(0), [])
        runs, nodes = [runs[0] for runs in batch.runs.runs], batch.runs.nodes
        at_risk = (nodes.flooding > 0) | (nodes.head > (self.floor + nodes.rim) / 2)
        at_risk &= ~self._existing.model.outfalls
        passed = (nodes.time_of_peak + nodes.time_flooded)[at_risk]
        return Attempt(
            design,
            objectives,
            violation,
            self._margins(batch),
            [self._peaks(run, limits) for run, limits in zip(runs, self._limits)],
            sum(run.steps for run in runs),
            float(passed.max(initial=np.median(nodes.time_of_peak))),
            max(run.duration for run in runs),
        )

    def drains(self, flow: Floats) -> Drains:
        """Given each link's peak flow. Any other link, and any node without a drain, is a bound."""
        model, (upper, lower) = self._existing.model, self.ends
        by_flow = np.argsort(flow, kind="stable")
        outlet = np.full(len(model.nodes), -1)
        outlet[upper[by_flow]] = by_flow
        outlet[np.isnan(model.height[outlet]) | model.outfalls] = -1
        links = downstream_order(np.where(outlet[upper] == np.arange(len(flow)), outlet[lower], -1))
        links = links[outlet[upper[links]] == links]
        variable = np.full(len(flow), -1)
        variable[self.links] = np.arange(len(self.links))
        slope = np.maximum(np.subtract(*self.inverts) / model.length, max(model.min_slope, 1e-6))
        sizes = (model.length, model.manning, slope, model.height, variable)
        return Drains(
            links, upper[links], lower[links], self.inverts[:, links], *(a[links] for a in sizes)
        )

    def _batch(self, genes: Ints, simulate: Simulate) -> UpgradeBatch:
        return UpgradeBatch(self._problem, genes, self._existing, simulate)

    def _as_today(self, judge: Judge, _: Ints) -> SwmmRun:
        return self._today[judge]

    def _scores(self, batch: UpgradeBatch, limits: list[Constraint]) -> tuple[Floats, Floats]:
        violation = np.zeros(len(batch))
        with np.errstate(all="ignore"):
            goals = self._problem.objectives
            objectives = np.column_stack([goal.minimised(batch.case(goal.case)) for goal in goals])
            for limit in limits:
                violation += limit.violation(batch.case(limit.case))
        mark_failed(objectives, violation)
        return violation, objectives

    def _excess(self, batch: UpgradeBatch, limits: list[Constraint]) -> Floats:
        """(designs, each element of each limit), as shares of the limits."""
        with np.errstate(all="ignore"):
            parts = [c.excess(batch.case(c.case)).max(axis=0) / c.scale for c in limits]
        return np.nan_to_num(np.hstack([np.zeros((len(batch), 0)), *parts]), nan=1).clip(-1, 1e6)

    def _allowed(self) -> Bools:
        """(variables, options): all but those that a limit forbids whatever else is built."""
        counts, rng = self._problem.options, np.random.default_rng(0)
        allowed = np.arange(counts.max()) < counts[:, None]
        others = np.vstack([0 * counts, counts - 1, self._problem.sample(_BACKGROUNDS - 2, rng)])
        for variable, count in enumerate(counts if self._unsimulated else []):
            genes = np.tile(others, (count, 1))
            genes[:, variable] = np.repeat(np.arange(count), _BACKGROUNDS)
            batch = self._batch(genes, self._as_today)
            excess = self._excess(batch, self._unsimulated).reshape(count, _BACKGROUNDS, -1)
            broken = excess.min(axis=1) > ROUNDING
            forbidden = broken[:, ~broken.all(axis=0)].any(axis=1)
            allowed[variable, :count] = ~forbidden | forbidden.all()
        return allowed

    def _margins(self, batch: UpgradeBatch) -> Floats:
        """A dry sewer meets a ban on flooding exactly, so its water levels stand in for that."""
        model, nodes = self._existing.model, batch.runs.nodes
        dry = np.array([limits.dry for limits in self._limits])
        spoken_for = {judge.name for judge, is_dry in zip(self._existing.judges, dry) if is_dry}
        others = [c for c in self._simulated if not (c.case in spoken_for and _on_flooding(c))]
        below = (nodes.head - nodes.rim - model.sealed).clip(-1, -0.01)
        levels = np.where(nodes.flooding > 0, 0.1 + np.log1p(nodes.flooding) / 3, below)
        excess = self._excess(batch, others)[0]
        excess = np.where(excess > 0, np.log1p(abs(excess)), excess)
        return np.append(levels[dry][..., ~model.outfalls], excess)

    def _peaks(self, run: SwmmRun, limits: "_Limits") -> Peaks:
        nodes, model = run.nodes, self._existing.model
        flow = run.links.flow[: len(self.length)].copy()
        flow[self.links[self._existing.twinned]] += run.links.flow[len(flow) :]
        ceiling = nodes.rim + np.minimum(model.sealed, -limits.freeboard)
        ceiling[model.outfalls] = np.inf
        return Peaks(
            nodes.head, ceiling, nodes.spill, nodes.flooding, flow, limits.filling, limits.surcharge
        )

    def _limits_in(self, storm: str) -> "_Limits":
        model, routes = self._existing.model, self._existing.routes
        own = [limit for limit in self._simulated if limit.case == storm]
        least = np.full(len(model.nodes), -np.inf)
        most = {name: np.full(len(model.links), np.inf) for name in ("filling", "surcharge")}
        for limit in own:
            term = limit.value
            if term.operation == ("max" if limit.sign > 0 else "min") and len(term.parts) == 1:
                term = term.parts[0]
            if term.operation != "name" or not limit.limit.constant:
                continue
            value = limit.limit.value + limit.inset
            if term.value == "freeboard" and limit.sign < 0:
                least[~model.outfalls] = np.fmax(least[~model.outfalls], value)
            elif term.value in most and limit.sign > 0:
                np.fmin.at(most[term.value], routes, value)
        return _Limits(self._bans_flooding(list(filter(_on_flooding, own))), least, **most)

    def _bans_flooding(self, limits: list[Constraint]) -> bool:
        """Whether a trickle at either of two nodes breaks the limits, however they are worded."""
        model = self._existing.model

        def spilling(node: int) -> Simulate:
            flooding = _TRICKLE * (np.arange(len(model.nodes)) == node)
            return lambda judge, _: replace(
                judge.given, nodes=judge.given.nodes._replace(flooding=flooding)
            )

        nothing = np.zeros((1, len(self.counts)), np.int64)
        batches = (
            self._batch(nothing, spilling(k)) for k in np.flatnonzero(~model.outfalls)[[0, -1]]
        )
        return all((self._excess(batch, limits) > ROUNDING).any() for batch in batches)


class _Limits(NamedTuple):
    """A storm's fixed limits on water levels."""

    dry: bool
    freeboard: Floats
    filling: Floats
    surcharge: Floats


def _on_flooding(limit: Constraint) -> bool:
    return limit.gap.names <= FLOODING
