"""An upgrade as a search sees it: the drains, the works, and what a trial of some works shows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.evaluators.sewers.swmm.simulator import Draft
from pipefront.networks.sewers.sewer import downstream_order
from pipefront.problems.goals import Constraint, Objective
from pipefront.problems.problem import FAILED
from pipefront.problems.sewers.upgrade.batch import Existing, UpgradeBatch

_WITHOUT_RUNS = {"cost", "works", "diameter"}
FLOODING = {"flood_volume", "flooded_nodes", "node_flooding"}


class Survey(NamedTuple):
    """The peaks of one storm."""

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


@dataclass(frozen=True)
class Trial:
    design: Ints
    cost: float
    objectives: Floats
    violation: float
    shortfall: float
    """The part of the violation that is hydraulic, and that more works might mend."""
    surveys: list[Survey]
    """One for each storm; none if SWMM failed."""
    steps: int
    calm: float
    """The second by which every node that came near to flooding had passed its peak."""
    duration: float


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
    """Tables are (variables, options). Beyond a variable's options, the cost is infinite."""

    def __init__(
        self,
        existing: Existing,
        objectives: list[Objective],
        constraints: list[Constraint],
        batch: Callable[[Ints, Draft | None], UpgradeBatch],
    ) -> None:
        self._existing, self._batch = existing, batch
        self._objectives, self._constraints = objectives, constraints
        model, candidates = existing.model, existing.candidates
        self.dynamic, self.floor = model.dynamic, model.floor
        self.cost, self.volume = existing.prices, candidates.table("volume", 0)
        self.bore = candidates.table("bore")
        self.links = candidates.links
        self.ends = model.along_flow(model.ends)
        """(2, links): the upper and the lower node."""
        self.inverts, self.length = model.along_flow(model.inverts), model.length
        self.manning = model.manning
        self.nodes = np.append(self.ends[0, candidates.links], candidates.nodes)
        """Per variable, the node that it relieves."""
        self.harms = np.array([o.sign < 0 or o.term.names != {"cost"} for o in objectives])
        """Which objectives are anything but least cost."""
        self._limits = [self._limits_in(judge.name) for judge in existing.judges]

    @property
    def tolerated_flooding(self) -> float:
        """The volume beyond which a run has failed, whichever its storm."""
        return max(limits["flooding"] for limits in self._limits)

    def trial(self, design: Ints, draft: Draft | None = None) -> Trial:
        """By a draft of each storm, or else by the whole runs that an evaluation makes."""
        batch = self._batch(design, draft)
        cost = float(batch["cost"][0])
        if batch.failed()[0]:
            return Trial(
                design, cost, np.full(len(self.harms), FAILED), FAILED, FAILED, [], 0, 0, 0
            )
        with np.errstate(all="ignore"):
            objectives = np.array([o.minimised(batch.case(o.case))[0] for o in self._objectives])
            misses = [(c, c.violation(batch.case(c.case))[0]) for c in self._constraints]
        runs, nodes = [runs[0] for runs in batch.runs.runs], batch.runs.nodes
        at_risk = (nodes.flooding > 0) | (nodes.head > (self.floor + nodes.rim) / 2)
        at_risk &= ~self._existing.model.outfalls
        return Trial(
            design,
            cost,
            np.nan_to_num(objectives, nan=FAILED),
            min(FAILED, sum(miss for _, miss in misses)),
            min(FAILED, sum(miss for c, miss in misses if c.gap.names - _WITHOUT_RUNS)),
            [self._survey(batch, storm) for storm in range(len(runs))],
            sum(run.steps for run in runs),
            float((nodes.time_of_peak + nodes.time_flooded)[at_risk].max(initial=0)),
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

    def _survey(self, batch: UpgradeBatch, storm: int) -> Survey:
        nodes, links = batch.runs.runs[storm][0].nodes, batch.runs.runs[storm][0].links
        limits, flow = self._limits[storm], links.flow[: len(self.length)].copy()
        flow[self.links[self._existing.twinned]] += links.flow[len(flow) :]
        ceiling = nodes.rim + np.minimum(self._existing.model.sealed, -limits["freeboard"])
        ceiling[self._existing.model.outfalls] = np.inf
        peaks = nodes.head.copy(), ceiling, nodes.spill.copy(), nodes.flooding.copy(), flow
        return Survey(*peaks, limits["filling"], limits["surcharge"])

    def _limits_in(self, storm: str) -> dict:
        """The study's fixed limits on levels and on flooding."""
        model, pipes = self._existing.model, self._existing.routes
        least = np.full(len(model.nodes), -np.inf)
        most = {name: np.full(len(model.links), np.inf) for name in ("filling", "surcharge")}
        flooding = np.inf
        for constraint in self._constraints:
            term, limit = constraint.value, constraint.limit
            name = term.value if term.operation == "name" else ""
            if not limit.constant or constraint.case not in ("", storm):
                continue
            if name == "freeboard" and constraint.sign < 0:
                least[~model.outfalls] = np.fmax(least[~model.outfalls], limit.value)
            elif name in most and constraint.sign > 0:
                most[name][pipes] = np.fmin(most[name][pipes], limit.value)
            elif name in FLOODING and constraint.sign > 0:
                bounds_volume = name == "flood_volume" or not np.any(limit.value)
                flooding = min(flooding, float(np.max(limit.value)) if bounds_volume else np.inf)
        return {"freeboard": least, "flooding": flooding, **most}
