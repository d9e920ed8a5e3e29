"""Which junctions water can reach."""

import math

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pipefront.arrays import Bools, Ints
from pipefront.evaluators.compiled.compiling import inlined, kernel
from pipefront.networks.water.network import WaterNetwork


def cut_off_junctions(network: WaterNetwork, is_open: Bools) -> Bools:
    """The junctions that no open path joins to a reservoir or tank. `is_open` ends in the links."""
    return _unreached(network.start, network.end, len(network.junctions), is_open)


class IsolationZones:
    """A quick `cut_off_junctions`: the links that never close join the junctions into zones."""

    def __init__(self, network: WaterNetwork, may_close: Bools) -> None:
        junctions = len(network.junctions)
        ends = np.minimum([network.start, network.end], junctions)
        always = np.ones(np.count_nonzero(~may_close)), tuple(ends[:, ~may_close])
        count, zone = connected_components(coo_array(always, (junctions + 1,) * 2), directed=False)
        zone = (zone - zone[-1] - 1) % count  # The sources' zone is the last.
        self.gates = np.flatnonzero(zone[ends[0]] != zone[ends[1]])
        """The links between zones."""
        self._zone, self._ends, self._count = zone[:-1], zone[ends[:, self.gates]], count - 1

    def cut_off(self, is_open: Bools) -> Bools:
        """`is_open` ends in the `gates`."""
        zones = _unreached(self._ends[0], self._ends[1], self._count, is_open)
        if not zones.any():
            return np.broadcast_to(False, (*is_open.shape[:-1], len(self._zone)))
        return zones.take(self._zone, axis=-1, mode="clip") & (self._zone < self._count)


def _unreached(start: Ints, end: Ints, junctions: int, is_open: Bools) -> Bools:
    cases = np.require(is_open.reshape(math.prod(is_open.shape[:-1]), len(start)), bool, ["C", "W"])
    found = _cut_off(np.array(start, np.int64), np.array(end, np.int64), junctions, cases)
    return found.reshape(*is_open.shape[:-1], junctions)


@inlined
def root(parent: Ints, node: int) -> int:
    """The node that stands for all that are joined to this one."""
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@kernel
def _cut_off(start: Ints, end: Ints, junctions: int, is_open: Bools) -> Bools:
    found, parent = np.empty((len(is_open), junctions), np.bool_), np.empty(junctions + 1, np.int64)
    for case in range(len(is_open)):
        changed = case == 0
        for link in range(len(start)):
            changed |= is_open[case, link] != is_open[case - 1, link]
        if changed:  # All the sources count as one node, the last, which stays a root.
            for node in range(junctions + 1):
                parent[node] = node
            for link in range(len(start)):
                if is_open[case, link]:
                    one = root(parent, min(start[link], junctions))
                    other = root(parent, min(end[link], junctions))
                    parent[min(one, other)] = max(one, other)
        for node in range(junctions):
            found[case, node] = root(parent, node) != junctions
    return found
