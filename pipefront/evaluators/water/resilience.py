"""Resilience indices. Arrays end in an axis of junctions or pipes; all units are SI."""

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.evaluators.compiled.compiling import kernel

_NO_DEMAND = 1e-9  # m³/s


def resilience_index(
    demand: Floats,
    pressure: Floats,
    min_pressure: Floats,
    elevation: Floats,
    supplied: Floats,
    uniformity: Floats | float,
) -> Floats:
    """The power left over at the junctions, as a share of the most that could be left.

    With a uniformity of 1 this is Todini's index (2000). With `diameter_uniformity` it is the
    network resilience of Prasad and Park (2004). `supplied` is Σ flow × head, over sources and
    pumps. A junction with a negative demand is a source too.

    The index means nothing while no water is drawn, so such a state takes the design's lowest
    value among the others. Arrays lead with (states, designs).
    """
    if demand.min() < 0:
        supplied = supplied - (demand.clip(None, 0) * (elevation + pressure)).sum(axis=-1)
        demand = demand.clip(0)
    surplus = (uniformity * demand * (pressure - min_pressure)).sum(axis=-1)
    most = supplied - (demand * (elevation + min_pressure)).sum(axis=-1)
    # Where even the sources are too low, both are negative, and that is no resilience.
    with np.errstate(divide="ignore", invalid="ignore"):
        index = surplus / np.abs(most)
    idle = demand.max(axis=-1) < _NO_DEMAND
    if not idle.any():
        return index
    return np.where(idle, np.fmin.reduce(np.where(idle, np.nan, index), axis=0), index)


@kernel
def diameter_uniformity(
    at_start: Floats, at_end: Floats, start: Ints, end: Ints, nodes: int
) -> Floats:
    """Per design and node, the mean diameter of its pipes over the largest.

    Absent pipes have a diameter of 0 and do not count. A node without pipes gets 1.
    """
    uniformity = np.ones((len(at_start), nodes))
    total, count, largest = np.empty(nodes), np.empty(nodes), np.empty(nodes)
    for design in range(len(at_start)):
        total[:], count[:], largest[:] = 0.0, 0.0, 0.0
        for pipe in range(len(start)):
            first = np.uint64(start[pipe]), at_start[design, pipe]
            for at, size in (first, (np.uint64(end[pipe]), at_end[design, pipe])):
                total[at] += size
                count[at] += size > 0
                largest[at] = max(largest[at], size)
        for node in range(nodes):
            if count[node]:
                uniformity[design, node] = total[node] / (count[node] * largest[node])
    return uniformity
