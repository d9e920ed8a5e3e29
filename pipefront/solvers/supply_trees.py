"""Starting designs for looped mains, by annealing over the trees that might carry the water.

A cheap network is nearly a tree, with the least pipes closing its loops. A tree's flows are fixed,
so dynamic programming over a grid of heads sizes it exactly. A move hands one junction to another
neighbour, and only the two ways from there to the sources are sized again.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from pipefront.arrays import Array, Floats, Ints
from pipefront.evaluators.compiling import copy, inlined, kernel
from pipefront.evaluators.headloss import HAZEN_EXPONENT
from pipefront.evaluators.sparse import offsets
from pipefront.problems.mains import Loading, Mains
from pipefront.solvers.dice import below, uniform

_LEVELS = 512
_OUT = np.float32(1e30)


class Graph(NamedTuple):
    """Heads are in steps of the grid. Costs are over each link's cheapest option."""

    first: Ints
    neighbour: Ints
    link: Ints
    """Node n meets `neighbour[k]` by `link[k]`, for k from `first[n]` up to `first[n + 1]`."""
    demand: Floats
    least: Ints
    """Per junction, the lowest level allowed. Per source, its level."""
    resistance: Floats
    """(links, options)."""
    capacity: Floats
    cost: Array
    shortfall: float
    """The price of each level by which a junction falls short."""


class Tree(NamedTuple):
    parent: Ints
    """Per junction."""
    link: Ints
    flow: Floats
    value: Array
    """(junctions, levels): the least cost of its link and all below, by its parent's head."""


def has_trees(mains: Mains) -> bool:
    """Whether each link is a new pipe of its own size, as the trees assume."""
    variable = mains.options.variable
    alone = len(np.unique(variable[variable >= 0])) == np.sum(variable >= 0)
    plain = mains.is_pipe.all() and not mains.optional.any() and not mains.unmodelled
    return bool(plain and alone and np.mean(variable >= 0) > 0.8)


def supply_graph(mains: Mains, loading: Loading) -> Graph:
    options, nodes = mains.options, len(mains.nodes)
    meets: list[list[tuple[int, int]]] = [[] for _ in range(nodes)]
    for link in np.flatnonzero(~loading.shut).tolist():
        meets[mains.start[link]].append((mains.end[link], link))
        meets[mains.end[link]].append((mains.start[link], link))
    neighbour, link_of = np.array([pair for pairs in meets for pair in pairs]).T.copy()
    needed = np.where(
        np.isfinite(loading.min_head), loading.min_head, mains.elevation[: mains.junctions]
    )
    floor = min(needed.min(), loading.source_head.min() - 1)
    step = (loading.source_head.max() - floor) / (_LEVELS - 1)
    least = np.rint((np.concatenate([needed, loading.source_head]) - floor) / step).astype(int)
    area = np.pi / 4 * options.diameter**2
    # One power law for every formula, exact at 1 m/s.
    loss = mains.law.loss(area.T, options.diameter.T, options.roughness.T).T
    exists = (
        np.arange(area.shape[1])
        < np.where(options.variable < 0, 1, mains.counts[options.variable])[:, None]
    )
    cost = np.where(exists, mains.cost[options.variable, : area.shape[1]], np.inf)
    cost -= cost.min(axis=1, keepdims=True)
    return Graph(
        offsets(meets),
        neighbour,
        link_of,
        loading.demand.copy(),
        least,
        np.ascontiguousarray(loss / area**HAZEN_EXPONENT / step),
        area * loading.max_velocity[:, None],
        np.minimum(cost, _OUT).astype(np.float32),
        float(np.where(exists, cost, 0).max(axis=1).sum() / _LEVELS),
    )


@inlined
def _gather(graph: Graph, tree: Tree, junction: int, total: Array) -> float:
    """Put the cost of all below a junction, by its head, in `total`. Return its inflow."""
    flow, least = graph.demand[junction], graph.least[junction]
    for level in range(_LEVELS):
        total[level] = np.float32(graph.shortfall) * np.float32(max(least - level, 0))
    for k in range(graph.first[junction], graph.first[junction + 1]):
        child = graph.neighbour[k]
        if child < len(tree.link) and tree.link[child] == graph.link[k]:
            flow += tree.flow[child]
            values = tree.value[child]
            for level in range(_LEVELS):
                total[level] += values[level]
    return flow


@inlined
def _terms(graph: Graph, link: int, option: int, flow: float, power: float) -> tuple[int, float]:
    """The levels that an option loses, and its cost, with a price on too high a velocity."""
    haste = max(abs(flow) / graph.capacity[link, option] - 1, 0.0)
    drop = int(min(graph.resistance[link, option] * power + 0.5, 100.0 * _LEVELS))
    return drop, graph.cost[link, option] + graph.shortfall * _LEVELS * (haste + 0.01 * (haste > 0))


@inlined
def _size(graph: Graph, tree: Tree, junction: int, total: Array) -> None:
    flow = tree.flow[junction] = _gather(graph, tree, junction, total)
    link, values, power = (
        tree.link[junction],
        tree.value[junction],
        max(flow, 0.0) ** HAZEN_EXPONENT,
    )
    values[:] = _OUT
    for option in range(graph.cost.shape[1]):
        drop, price = _terms(graph, link, option, flow, power)
        if (
            drop >= _LEVELS
            and option + 1 < graph.cost.shape[1]
            and graph.cost[link, option + 1] < _OUT
        ):
            continue
        cost, shortfall, reached = (
            np.float32(price),
            np.float32(graph.shortfall),
            values[min(drop, _LEVELS) :],
        )
        for level in range(min(drop, _LEVELS)):
            values[level] = min(
                values[level], cost + total[0] + shortfall * np.float32(drop - level)
            )
        for level in range(len(reached)):
            reached[level] = min(reached[level], cost + total[level])
        if drop == 0 and abs(flow) <= graph.capacity[link, option]:
            break  # A larger pipe could gain nothing.


@inlined
def _tree_cost(graph: Graph, tree: Tree) -> float:
    cost = 0.0
    for source in range(len(tree.link), len(graph.least)):
        for k in range(graph.first[source], graph.first[source + 1]):
            child = graph.neighbour[k]
            if child < len(tree.link) and tree.link[child] == graph.link[k]:
                cost += tree.value[child, graph.least[source]]
    return cost


@inlined
def _way_up(tree: Tree, node: int, way: Ints, length: int) -> int:
    """Append the junctions from `node` up to its source. Return the new length."""
    while node < len(tree.parent):
        way[length], node, length = node, tree.parent[node], length + 1
    return length


@inlined
def _affected(tree: Tree, junction: int, parent: int, way: Ints) -> int:
    """List, children first, the junctions whose values change if `junction` takes a new parent.

    Return their number, or 0 if the move would close a loop.
    """
    old = _way_up(tree, tree.parent[junction], way, 0)
    way[old] = junction
    end = _way_up(tree, parent, way, old + 1)
    for k in range(old + 1, end):
        if way[k] == junction:
            return 0
    shared = 0
    while shared < min(old, end - old - 1) and way[old - 1 - shared] == way[end - 1 - shared]:
        shared += 1
    for k in range(old, end):
        way[k - shared] = way[k]
    return end - shared


@kernel
def _outward(graph: Graph, tree: Tree) -> Ints:
    """The junctions, parents first."""
    order = list(range(len(tree.link), len(graph.least)))
    for node in order:
        for k in range(graph.first[node], graph.first[node + 1]):
            child = graph.neighbour[k]
            if child < len(tree.link) and tree.link[child] == graph.link[k]:
                order.append(child)
    return np.array(order[len(graph.least) - len(tree.link) :])


@kernel
def anneal_tree(graph: Graph, tree: Tree, temperatures: Floats, state: Array) -> float:
    """Try one move at each temperature, a share of the cost. Return the last tree's cost."""
    junctions, total = len(tree.link), np.empty(_LEVELS, np.float32)
    for junction in _outward(graph, tree)[::-1]:
        _size(graph, tree, junction, total)
    cost, way = _tree_cost(graph, tree), np.empty(2 * junctions + 2, np.int64)
    flows, values = np.empty(junctions), np.empty_like(tree.value)
    owner = np.repeat(np.arange(junctions), np.diff(graph.first[: junctions + 1]))
    for temperature in temperatures:
        for _ in range(len(owner)):
            k = below(state, len(owner))
            junction, parent, link = owner[k], graph.neighbour[k], graph.link[k]
            if link != tree.link[junction] and (parent >= junctions or link != tree.link[parent]):
                break
        count = _affected(tree, junction, parent, way)
        before = tree.parent[junction], tree.link[junction]
        if not count:
            continue
        tree.parent[junction], tree.link[junction] = parent, link
        for n in range(count):
            flows[n] = tree.flow[way[n]]
            copy(tree.value[way[n]], values[n])
            _size(graph, tree, way[n], total)
        trial = _tree_cost(graph, tree)
        if trial <= cost * (1 - temperature * math.log(1 - uniform(state))):
            cost = trial
            continue
        tree.parent[junction], tree.link[junction] = before
        for n in range(count):
            tree.flow[way[n]] = flows[n]
            copy(values[n], tree.value[way[n]])
    return cost


@kernel
def tree_options(graph: Graph, tree: Tree) -> Ints:
    """Each link's option in an annealed tree. The links outside it get their cheapest."""
    options = np.array([row.argmin() for row in graph.cost])
    level, total = graph.least.copy(), np.empty(_LEVELS, np.float32)
    for junction in _outward(graph, tree):
        flow, link, best = _gather(graph, tree, junction, total), tree.link[junction], np.inf
        for option in range(graph.cost.shape[1]):
            drop, price = _terms(graph, link, option, flow, max(flow, 0.0) ** HAZEN_EXPONENT)
            left = level[tree.parent[junction]] - drop
            value = price + total[max(left, 0)] + graph.shortfall * max(-left, 0)
            if value < best:
                best, options[link], level[junction] = value, option, left
    return options


def random_tree(graph: Graph, length: Floats, rng: np.random.Generator) -> Tree:
    """The shortest paths from the sources, over lengths blurred at random."""
    junctions, weight = len(graph.demand), length * rng.lognormal(0, 0.5, len(length))
    parent, link = np.full((2, len(graph.least)), -1)
    queue = [(0.0, source, source, -1) for source in range(junctions, len(graph.least))]
    while queue:
        distance, node, *arrival = heapq.heappop(queue)
        if parent[node] < 0:
            parent[node], link[node] = arrival
            for k in range(graph.first[node], graph.first[node + 1]):
                heapq.heappush(
                    queue,
                    (distance + weight[graph.link[k]], graph.neighbour[k], node, graph.link[k]),
                )
    return Tree(
        parent[:junctions],
        link[:junctions],
        np.zeros(junctions),
        np.zeros((junctions, _LEVELS), np.float32),
    )
