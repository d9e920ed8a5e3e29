"""The rules of real pipes: a class that bears its pressure, and no bottleneck among new ones."""

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.evaluators.compiled.compiling import kernel
from pipefront.evaluators.water.static import Zones
from pipefront.networks.water.network import LinkType, NodeType
from pipefront.problems.water.batch import WaterBatch


def highest_pressures(batch: WaterBatch, zones: Zones) -> Floats:
    """(designs, links of the batch's network): at either end, in any state or at rest."""
    solved, states = batch.model.solved, batch.solved_states
    junctions = len(solved.junctions)
    working = np.concatenate(
        [states.pressure + solved.elevation[:junctions], states.source_head], -1
    )
    heads = np.fmax(working.max(axis=0), _static_heads(batch, zones))
    reservoirs = solved.node_type == NodeType.RESERVOIR
    # A reservoir's elevation is its water level, so the pressure there is taken as none.
    heads[:, reservoirs] = solved.elevation[reservoirs]
    pressure = (heads - solved.elevation) * solved.specific_gravity
    network = batch.network
    nodes = np.array([solved.node_index.get(name, -1) for name in network.nodes])
    pressure = np.where(nodes < 0, 0.0, pressure[:, nodes])
    return np.maximum(pressure[:, network.start], pressure[:, network.end])


def _static_heads(batch: WaterBatch, zones: Zones) -> Floats:
    solved, options, choices = batch.model.solved, batch.model.options, batch.choices
    junctions, tanks = len(solved.junctions), solved.tanks
    tops = batch.solved_states.source_head.max(axis=0).copy()
    tops[:, tanks - junctions] = (
        solved.elevation[tanks] + solved.tank_levels[:, 2] * solved.units.length
    )
    if batch.variants and (sizes := batch.variants.tanks):
        tops[:, sizes.nodes - junctions] = sizes.elevation + sizes.height
    laid = (options.pick(options.diameter, choices) > 0) | (solved.link_type > LinkType.PIPE)
    for tank in tanks:
        joined = laid[:, (solved.start == tank) | (solved.end == tank)].any(axis=1)
        tops[~joined, tank - junctions] = -np.inf
    lifts = {
        pump: np.take([zones.shut_off_head(curve) for curve in curves.tolist()], choices[:, column])
        for pump, (column, curves) in options.pump_curves.items()
    }
    return zones.static_heads(tops, lifts)


@kernel
def bottlenecks(size: Floats, start: Ints, end: Ints, nodes: int) -> Floats:
    """How much smaller each pipe is than a pipe at both its ends. `size` is 0 unless it is new."""
    short = np.zeros(size.shape)
    largest = np.empty(nodes)
    for design in range(len(size)):
        largest[:] = 0.0
        for pipe in range(len(start)):
            for node in (start[pipe], end[pipe]):
                largest[node] = max(largest[node], size[design, pipe])
        for pipe in range(len(start)):
            if size[design, pipe]:
                least = min(largest[start[pipe]], largest[end[pipe]])
                short[design, pipe] = least - size[design, pipe]
    return short
