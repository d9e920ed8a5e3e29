"""SWMM's runs of a batch of designs, and the metrics that come of them."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pipefront.arrays import Bools, Floats, Ints
from pipefront.evaluators.sewers.swmm.simulator import LinkPeaks, NodePeaks, SwmmRun
from pipefront.lazy import lazy
from pipefront.networks.sewers.swmm.model import SwmmModel
from pipefront.problems.metrics import Metrics
from pipefront.problems.sewers.swmm.judge import Judge

METRICS = Metrics()


@dataclass
class Runs:
    """Results here are (storms, designs, elements), for all the elements that the judges name."""

    judges: list[Judge]
    runs: list[list[SwmmRun]]
    """By storm, then by design."""

    @property
    def model(self) -> SwmmModel:
        return self.judges[0].model

    @lazy
    def nodes(self) -> NodePeaks:
        return NodePeaks(*np.moveaxis(self._of_each("nodes"), 2, 0))

    @lazy
    def links(self) -> LinkPeaks:
        return LinkPeaks(*np.moveaxis(self._of_each("links"), 2, 0))

    def of_storm(self, name: str) -> "Runs":
        storm = [judge.name for judge in self.judges].index(name)
        return Runs([self.judges[storm]], [self.runs[storm]])

    def failed(self) -> Bools:
        return np.count_nonzero(self._of_each("error").astype(bool), axis=0) > 0

    def failure(self) -> str:
        """Why the first design could not be run."""
        return next((str(runs[0].error) for runs in self.runs if runs[0].error), "")

    def surcharge(self, ends: Ints, crowns: Floats) -> Floats:
        """From pipes' (2, pipes) nodes and (designs, 2, pipes) crowns."""
        above = (self.nodes.head[..., ends] - crowns).max(axis=-2)
        return np.maximum(above, 0) * self.model.dynamic

    def _of_each(self, field: str) -> np.ndarray:
        return np.array([[getattr(run, field) for run in runs] for runs in self.runs])


class HasRuns(Protocol):
    @property
    def runs(self) -> Runs: ...


def elements(model: SwmmModel) -> dict[str, list[str]]:
    """The ids over which these metrics range."""
    ids = np.array(model.nodes, object)
    return {"node": list(ids[~model.outfalls]), "outfall": list(ids[model.outfalls])}


@METRICS.add("m3")
def flood_volume(batch: HasRuns) -> Floats:
    """All that spills from nodes, whether or not it ponds and returns, in the worst storm."""
    return batch.runs.nodes.flooding.sum(axis=-1).max(axis=0)


@METRICS.add()
def flooded_nodes(batch: HasRuns) -> Floats:
    """How many nodes flood, in any storm."""
    return np.sign(batch.runs.nodes.flooding.max(axis=0)).sum(axis=-1)


@METRICS.add("m3", "node")
def node_flooding(batch: HasRuns) -> Floats:
    """What spills from the node."""
    return batch.runs.nodes.flooding[..., ~batch.runs.model.outfalls]


@METRICS.add("m", "node")
def freeboard(batch: HasRuns) -> Floats:
    """From the highest water level up to the node's rim."""
    nodes = batch.runs.nodes
    room = np.where(
        nodes.flooding > 0, np.minimum(nodes.rim - nodes.head, 0), nodes.rim - nodes.head
    )
    return room[..., ~batch.runs.model.outfalls]


@METRICS.add("L/s", "outfall")
def outfall_peak(batch: HasRuns) -> Floats:
    """The greatest flow to the outfall."""
    return batch.runs.nodes.inflow[..., batch.runs.model.outfalls]


@METRICS.add("m3", "outfall")
def outfall_volume(batch: HasRuns) -> Floats:
    """All that reaches the outfall."""
    return batch.runs.nodes.volume[..., batch.runs.model.outfalls]


@METRICS.add("%")
def continuity_error(batch: HasRuns) -> Floats:
    """The share of the water that SWMM's routing loses or makes, in the worst storm."""
    return np.abs([[run.continuity for run in runs] for runs in batch.runs.runs]).max(axis=0)


@METRICS.add("%", needs="SWMM")
def excess_continuity_error(batch: HasRuns) -> Floats:
    """How far the continuity error passes both 2% and that of the model as it was given."""
    storms = zip(batch.runs.judges, batch.runs.runs)
    return np.max([[judge.excess_continuity(run) for run in runs] for judge, runs in storms], 0)
