"""Steps 1 to 4: the flow in every pipe, before any is sized."""

from dataclasses import dataclass

import numpy as np

from pipefront.arrays import Bools, Floats
from pipefront.problems.water.mains.arrays import Loading, Mains
from pipefront.problems.water.mains.paths import Tree, shortest_paths

NEAR_END = 0.2
"""A balance point within this share of a pipe's length from an end moves to that end."""


@dataclass(frozen=True)
class RoutedFlows:
    """Arrays are per link. An old pipe's flow includes that of any pipe beside it."""

    loading: Loading
    tree: Tree
    balance: Floats
    """The share of the length, from the start, that carries `flow`; 1 without a balance point."""
    flow: Floats
    """Signed, at the start."""
    counterflow: Floats
    """From the end toward the balance point."""

    @property
    def peak(self) -> Floats:
        return np.maximum(np.abs(self.flow), self.counterflow)


def route(mains: Mains, loading: Loading, simulated: Floats, new: Bools) -> RoutedFlows:
    """Send each demand along its shortest path.

    Outside the tree, a `new` pipe carries its own consumption, and any other its `simulated` flow.
    """
    tree = shortest_paths(mains, loading.shut, mains.length)
    reached = np.isfinite(tree.distance[mains.start] + tree.distance[mains.end])
    outside = ~tree.holds & ~loading.shut & (mains.beside < 0) & reached
    fresh, flow = outside & new, np.where(outside & ~new, simulated, 0.0)
    balance = np.where(fresh, balance_points(mains, tree), 1.0)
    demand = np.pad(loading.demand, (0, len(mains.nodes) - mains.junctions))
    at_start, at_end = fresh * consumption(mains, loading)
    own = at_start + at_end
    drawn, counterflow = flow + own * balance, own * (1 - balance)
    np.add.at(demand, mains.start, drawn - at_start)
    np.add.at(demand, mains.end, counterflow - at_end - flow)
    for node in reversed(tree.order):
        link = tree.link[node]
        drawn[link] = demand[node] if mains.end[link] == node else -demand[node]
        demand[tree.parent[node]] += demand[node]
    return RoutedFlows(loading, tree, balance, drawn, counterflow)


def balance_points(mains: Mains, tree: Tree) -> Floats:
    """Per link, the share of its length at which a source is equally far both ways."""
    distance = np.nan_to_num(tree.distance, posinf=0.0)
    share = 0.5 + (distance[mains.end] - distance[mains.start]) / np.maximum(2 * mains.length, 1e-9)
    return np.where(share < NEAR_END, 0.0, np.where(share > 1 - NEAR_END, 1.0, share))


def consumption(mains: Mains, loading: Loading) -> Floats:
    """(2, links): each pipe's part, by length, of the demands at its start and at its end."""
    ends = np.array([mains.start, mains.end])
    length = mains.length * (mains.is_pipe & ~loading.shut & (mains.beside < 0))
    served = np.bincount(ends.ravel(), np.tile(length, 2), len(mains.nodes))
    demand = np.pad(np.maximum(loading.demand, 0), (0, len(mains.nodes) - mains.junctions))
    return length * demand[ends] / np.maximum(served[ends], 1e-9)
