"""Upgrades of a sewer, and their metrics."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pipefront.arrays import Array, Bools, Floats, Ints
from pipefront.evaluators.sewers.swmm.simulator import Run
from pipefront.lazy import lazy
from pipefront.networks.sewers.swmm.model import SwmmModel
from pipefront.problems.audit import Audit
from pipefront.problems.metrics import Batch, Metrics
from pipefront.problems.sewers.swmm import runs as swmm
from pipefront.problems.sewers.swmm.judge import Judge
from pipefront.problems.sewers.swmm.verdict import audit
from pipefront.problems.sewers.upgrade.candidates import ENLARGE, Candidates

METRICS = Metrics()


@dataclass
class Existing:
    """The sewer to upgrade, the works on offer, and a judge for each storm."""

    model: SwmmModel
    candidates: Candidates
    judges: list[Judge]

    @lazy
    def pipes(self) -> Ints:
        """The links over which the metrics of a pipe range: conduits whose height is stated."""
        return np.flatnonzero(np.isfinite(self.model.height))

    @lazy
    def prices(self) -> Floats:
        return self.candidates.table("cost", np.inf)

    def heights(self, design: Ints) -> Floats:
        """Per link. One that gets a parallel pipe keeps its own."""
        height = self.model.height.copy()
        for link, option in zip(self.candidates.links, self.candidates.chosen(design)):
            height[link] = option.diameter if option.work == ENLARGE else height[link]
        return height


class UpgradeBatch(Batch):
    """`simulate` gives a design's run under a judge's storm. A design is an option per variable."""

    def __init__(
        self,
        problem: object,
        designs: Array,
        existing: Existing,
        simulate: Callable[[Judge, Ints], Run],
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
        return found + Audit(unchecked=[steeper] * bool(flat))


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
    heights = [batch.existing.heights(design) for design in batch.designs]
    return np.array(heights)[:, batch.existing.pipes]


@METRICS.add("L/s", "pipe")
def flow(batch: UpgradeBatch) -> Floats:
    """The peak flow, without that of a parallel pipe."""
    return batch.runs.links.flow[..., batch.existing.pipes]


@METRICS.add("m/s", "pipe")
def velocity(batch: UpgradeBatch) -> Floats:
    """The highest mean speed."""
    return batch.runs.links.velocity[..., batch.existing.pipes]


@METRICS.add("", "pipe")
def filling(batch: UpgradeBatch) -> Floats:
    """The greatest depth of flow over the diameter."""
    return batch.runs.links.depth[..., batch.existing.pipes] / batch["diameter"]


@METRICS.add("m", "pipe")
def surcharge(batch: UpgradeBatch) -> Floats:
    """How high the water rises above the crown, at the worse end."""
    model, pipes = batch.existing.model, batch.existing.pipes
    crowns = model.inverts[:, pipes] + batch["diameter"][:, None]
    return batch.runs.surcharge(model.ends[:, pipes], crowns)


METRICS.update(swmm.METRICS)
