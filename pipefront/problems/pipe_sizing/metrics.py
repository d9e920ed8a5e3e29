"""The metrics of a pressurised network."""

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.evaluators.resilience import diameter_uniformity, resilience_index
from pipefront.networks.water import LinkType
from pipefront.problems.metrics import Metrics
from pipefront.problems.pipe_sizing.batch import PipeBatch
from pipefront.problems.terms import evaluate

METRICS = Metrics()


@METRICS.add()
def cost(batch: PipeBatch) -> Floats:
    """The price of all that is bought."""
    return batch.cost()


@METRICS.add("m", "junction")
def pressure(batch: PipeBatch) -> Floats:
    """Head above the junction."""
    return batch.states.pressure


@METRICS.add("m", "junction")
def elevation(batch: PipeBatch) -> Floats:
    """Level of the junction."""
    return batch.network.elevation[: len(batch.network.junctions)]


@METRICS.add("m", "junction")
def head(batch: PipeBatch) -> Floats:
    """Hydraulic grade."""
    return batch["pressure"] + batch["elevation"]


@METRICS.add("L/s", "junction")
def demand(batch: PipeBatch) -> Floats:
    """All that leaves the network there, fire flow included."""
    return batch.states.demand


@METRICS.add("mm", "pipe", needs_unit=True)
def diameter(batch: PipeBatch) -> Floats:
    """Bore; 0 for a parallel pipe that is not laid."""
    return batch.of_pipes(batch.link_diameter)


@METRICS.add("m", "pipe")
def length(batch: PipeBatch) -> Floats:
    """Length."""
    return batch.of_pipes(batch.network.length)


@METRICS.add("L/s", "pipe")
def flow(batch: PipeBatch) -> Floats:
    """Discharge, positive from the pipe's first node to its second."""
    return batch.of_pipes(batch.states.flow)


@METRICS.add("m/s", "pipe")
def velocity(batch: PipeBatch) -> Floats:
    """Mean speed, a magnitude."""
    area = np.pi / 4 * batch["diameter"] ** 2
    return np.abs(batch["flow"]) / np.where(area > 0, area, np.inf)


@METRICS.add("m", "pipe")
def headloss(batch: PipeBatch) -> Floats:
    """Head lost along the whole pipe, a magnitude."""
    rise = _rise(batch, batch.network.pipes)
    return np.where(batch["flow"] == 0, 0.0, np.abs(rise))


@METRICS.add()
def todini(batch: PipeBatch) -> Floats:
    """Todini's resilience index."""
    return _resilience(batch, 1.0)


@METRICS.add()
def network_resilience(batch: PipeBatch) -> Floats:
    """Prasad and Park's index: Todini's, weighted by how alike the pipes at each junction are."""
    network, pipes = batch.network, batch.network.pipes
    ends = network.start[pipes], network.end[pipes]
    uniformity = diameter_uniformity(batch["diameter"], *ends, len(network.nodes))
    return _resilience(batch, uniformity[:, : len(network.junctions)])


def _rise(batch: PipeBatch, links: Ints) -> Floats:
    """The head at each link's end less that at its start."""
    heads = np.concatenate([batch["head"], batch.states.source_head], axis=-1)
    network = batch.network
    return heads.take(network.end[links], axis=-1) - heads.take(network.start[links], axis=-1)


def _resilience(batch: PipeBatch, uniformity: Floats | float) -> Floats:
    states = batch.states
    supplied = (states.supply * states.source_head).sum(axis=-1)
    pumps = np.flatnonzero(batch.network.link_type == LinkType.PUMP)
    if len(pumps):
        supplied += (states.flow.take(pumps, axis=-1) * _rise(batch, pumps)).sum(axis=-1)
    least = np.nan_to_num(evaluate(batch.conditions.min_pressure, batch))
    return resilience_index(
        batch["demand"], batch["pressure"], least, batch["elevation"], supplied, uniformity
    )
