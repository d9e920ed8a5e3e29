"""Which junctions water can reach."""

import numpy as np

from pipefront.arrays import Bools, Ints
from pipefront.evaluators.compiled.compiling import inlined, kernel
from pipefront.networks.water.network import WaterNetwork


def cut_off_junctions(network: WaterNetwork, is_open: Bools) -> Bools:
    """The junctions that no open path joins to a reservoir or tank. `is_open` ends in the links."""
    cases = np.require(is_open.reshape(-1, len(network.links)), bool, ["C", "W"])
    ends = np.array(network.start, np.int64), np.array(network.end, np.int64)
    found = _cut_off(*ends, len(network.junctions), cases)
    return found.reshape(*is_open.shape[:-1], len(network.junctions))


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
