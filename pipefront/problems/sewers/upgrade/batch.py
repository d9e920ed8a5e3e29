"""Upgrades of a sewer, and their metrics."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from pipefront.arrays import Array, Bools, Floats, Ints
from pipefront.errors import InputError, unknown
from pipefront.evaluators.sewers.swmm.simulator import SwmmRun
from pipefront.lazy import lazy
from pipefront.networks.sewers.swmm.model import SwmmModel
from pipefront.networks.sewers.swmm.works import twin_id
from pipefront.problems.audit import Audit
from pipefront.problems.metrics import Batch, Metrics
from pipefront.problems.sewers.swmm import runs as swmm
from pipefront.problems.sewers.swmm.judge import Judge
from pipefront.problems.sewers.swmm.verdict import audit
from pipefront.problems.sewers.upgrade.candidates import ENLARGE, KEEP, PARALLEL, UpgradeCandidates

METRICS = Metrics()
OWN_STORM = "base"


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
    def runs(self) -> swmm.Runs:
        judges = self.existing.judges
        found = [[self._simulate(judge, design) for design in self.designs] for judge in judges]
        return swmm.Runs(judges, found)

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


METRICS.update(swmm.METRICS)
