"""Starting designs for looped mains, by annealing over the trees that might carry the water.

A cheap network is nearly a tree, with the least pipes closing its loops. A tree's flows are fixed,
so dynamic programming over a grid of heads sizes it exactly. A move hands one junction to another
neighbour, and only the two ways from there to the sources are sized again.
"""

import math

import numpy as np

from pipefront.arrays import Array, Floats, Ints
from pipefront.evaluators.compiled.compiling import copy, inlined, kernel
from pipefront.evaluators.compiled.random_numbers import below, uniform
from pipefront.evaluators.water.headloss import HAZEN_EXPONENT
from pipefront.solvers.auto.water.supply_graph import LEVELS, OUT, Graph, Tree, blank_tree


def anneal_tree(graph: Graph, tree: Tree, temperatures: Floats, state: Array) -> None:
    """Try one move at each temperature, which is a share of the tree's cost."""
    way, total = np.empty(2 * len(graph.least), int), np.empty(LEVELS, np.float32)
    _anneal(graph, tree, blank_tree(tree.parent, tree.link), way, total, temperatures, state)


def tree_options(graph: Graph, tree: Tree) -> Ints:
    """Each link's option in an annealed tree. The links outside it get their cheapest."""
    options, order = graph.cost.argmin(axis=1), np.empty(len(graph.least), int)
    _choose(graph, tree, order, graph.least.copy(), np.empty(LEVELS, np.float32), options)
    return options


@inlined
def _feeds(graph: Graph, tree: Tree, k: int) -> bool:
    """Whether `graph.neighbour[k]` is a child of `graph.node[k]`."""
    return graph.neighbour[k] < len(tree.link) and tree.link[graph.neighbour[k]] == graph.link[k]


@inlined
def _outward(graph: Graph, tree: Tree, order: Ints) -> None:
    """List the sources, and then the junctions with parents first."""
    count = len(graph.least) - len(tree.link)
    for place in range(count):
        order[place] = len(tree.link) + place
    for place in range(len(graph.least)):
        for k in range(graph.first[order[place]], graph.first[order[place] + 1]):
            if _feeds(graph, tree, k):
                order[count], count = graph.neighbour[k], count + 1


@inlined
def _gather(graph: Graph, tree: Tree, junction: int, total: Array) -> float:
    """Put the cost of all below a junction, by its head, in `total`. Return its inflow."""
    flow, least = graph.demand[junction], graph.least[junction]
    for level in range(LEVELS):
        total[level] = np.float32(graph.shortfall) * np.float32(max(least - level, 0))
    for k in range(graph.first[junction], graph.first[junction + 1]):
        if _feeds(graph, tree, k):
            flow, values = flow + tree.flow[graph.neighbour[k]], tree.value[graph.neighbour[k]]
            for level in range(LEVELS):
                total[level] += values[level]
    return flow


@inlined
def _terms(graph: Graph, link: int, option: int, flow: float, power: float) -> tuple[int, float]:
    """The levels that an option loses, and its cost, with a price on too high a velocity."""
    haste = max(abs(flow) / graph.capacity[link, option] - 1, 0.0)
    drop = int(min(graph.resistance[link, option] * power + 0.5, 100.0 * LEVELS))
    return drop, graph.cost[link, option] + graph.shortfall * LEVELS * (haste + 0.01 * (haste > 0))


@kernel
def _size(graph: Graph, tree: Tree, junction: int, total: Array) -> None:
    """Work out a junction's flow and values from its children's."""
    flow = tree.flow[junction] = _gather(graph, tree, junction, total)
    link, values, count = tree.link[junction], tree.value[junction], graph.cost.shape[1]
    power, shortfall = max(flow, 0.0) ** HAZEN_EXPONENT, np.float32(graph.shortfall)
    for level in range(LEVELS):
        values[level] = OUT
    for option in range(count):
        drop, price = _terms(graph, link, option, flow, power)
        if drop >= LEVELS and option + 1 < count and graph.cost[link, option + 1] < OUT:
            continue
        cost, reached = np.float32(price), values[min(drop, LEVELS) :]
        for level in range(min(drop, LEVELS)):
            lacking = shortfall * np.float32(drop - level)
            values[level] = min(values[level], cost + total[0] + lacking)
        for level in range(len(reached)):
            reached[level] = min(reached[level], cost + total[level])
        if drop == 0 and abs(flow) <= graph.capacity[link, option]:
            break  # A larger pipe could gain nothing.


@inlined
def _tree_cost(graph: Graph, tree: Tree) -> float:
    cost = 0.0
    for k in range(graph.first[len(tree.link)], len(graph.node)):
        if _feeds(graph, tree, k):
            cost += tree.value[graph.neighbour[k], graph.least[graph.node[k]]]
    return cost


@inlined
def _random_chord(graph: Graph, tree: Tree, state: Array) -> int:
    """A way from a junction by a link outside the tree. Those are few, but there is one."""
    while True:
        k = below(state, graph.first[len(tree.link)])
        if graph.link[k] != tree.link[graph.node[k]] and not _feeds(graph, tree, k):
            return k


@inlined
def _affected(tree: Tree, junction: int, parent: int, way: Ints) -> int:
    """List, children first, the junctions whose values change if `junction` takes a new parent.

    Return their number, or 0 if the move would close a loop.
    """
    old, node = 0, tree.parent[junction]
    while node < len(tree.parent):
        way[old], node, old = node, tree.parent[node], old + 1
    way[old], end, node = junction, old + 1, parent
    while node < len(tree.parent):
        if node == junction:
            return 0
        way[end], node, end = node, tree.parent[node], end + 1
    shared = 0
    while shared < min(old, end - old - 1) and way[old - 1 - shared] == way[end - 1 - shared]:
        shared += 1
    for k in range(old, end):
        way[k - shared] = way[k]
    return end - shared


@inlined
def _transfer(source: Tree, target: Tree, junctions: Ints) -> None:
    for junction in junctions:
        target.flow[junction] = source.flow[junction]
        copy(source.value[junction], target.value[junction])


@kernel
def _anneal(
    graph: Graph,
    tree: Tree,
    saved: Tree,
    way: Ints,
    total: Array,
    temperatures: Floats,
    state: Array,
) -> None:
    _outward(graph, tree, way)
    for place in range(len(tree.link)):
        _size(graph, tree, way[len(graph.least) - 1 - place], total)
    cost = _tree_cost(graph, tree)
    for temperature in temperatures:
        k = _random_chord(graph, tree, state)
        junction = graph.node[k]
        changed = way[: _affected(tree, junction, graph.neighbour[k], way)]
        if not len(changed):
            continue
        before = tree.parent[junction], tree.link[junction]
        tree.parent[junction], tree.link[junction] = graph.neighbour[k], graph.link[k]
        _transfer(tree, saved, changed)
        for node in changed:
            _size(graph, tree, node, total)
        trial = _tree_cost(graph, tree)
        if trial <= cost * (1 - temperature * math.log(1 - uniform(state))):
            cost = trial
        else:
            tree.parent[junction], tree.link[junction] = before
            _transfer(saved, tree, changed)


@kernel
def _choose(
    graph: Graph, tree: Tree, order: Ints, level: Ints, total: Array, options: Ints
) -> None:
    _outward(graph, tree, order)
    for junction in order[len(graph.least) - len(tree.link) :]:
        flow, link, best = _gather(graph, tree, junction, total), tree.link[junction], np.inf
        for option in range(graph.cost.shape[1]):
            drop, price = _terms(graph, link, option, flow, max(flow, 0.0) ** HAZEN_EXPONENT)
            left = level[tree.parent[junction]] - drop
            value = price + total[max(left, 0)] + graph.shortfall * max(-left, 0)
            if value < best:
                best, options[link], level[junction] = value, option, left
