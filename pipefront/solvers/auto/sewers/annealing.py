"""Simulated annealing over layouts, each priced at its cheapest sizing."""

import math

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.evaluators.compiled.compiling import copy, inlined, kernel
from pipefront.evaluators.sewers.layout.loop_cutting import Graph, downstream_node
from pipefront.solvers.auto.sewers.moves import DRAWS, exchange, propose
from pipefront.solvers.auto.sewers.pricing import (
    Grid,
    Pricer,
    Tree,
    least_cost,
    mark_change,
    plant,
    relabel,
)
from pipefront.solvers.exact.dp_steps import COST, END, SIZE, cheapest


@inlined
def _trunk(graph: Graph, tree: Tree, move: Ints, count: int) -> int:
    """How many stale pipes, counted from the outlet, carry all that a move has changed."""
    trunk = count
    for place in range(1, count):
        pipe = tree.stale[place]
        below = tree.exits[downstream_node(graph, pipe, tree.courses[pipe])]
        if below != tree.stale[place - 1]:
            trunk = min(trunk, _place_of(below, tree.stale[:place]) + 1)
    for change in move:
        left_outlet = downstream_node(graph, change[0], change[1]) == 0
        trunk = 0 if left_outlet else min(trunk, _place_of(change[0], tree.stale[:count]))
    return trunk


@inlined
def _place_of(pipe: int, pipes: Ints) -> int:
    place = len(pipes) - 1
    while place >= 0 and pipes[place] != pipe:
        place -= 1
    return place


@inlined
def _beaten(new: Floats, old: Floats, margin: float) -> bool:
    """Whether each new label has an old one that serves as well, and is cheaper by the margin."""
    for row in range(len(new)):
        rival = cheapest(old, new[row, SIZE], new[row, END], old[0, :0])
        if rival < 0 or old[rival, COST] + margin >= new[row, COST]:
            return False
    return True


@kernel
def anneal(
    pricer: Pricer, layout: Ints, targets: Floats, draws: Floats, grid: Grid
) -> tuple[Ints, float, Ints, float]:
    """Walk from a layout: where it ends and the best that it met, each with its cost.

    A row of `draws` decides a move, and ends with the rise in cost that the move may bring. Once
    the old labels of a trunk pipe beat the new by that much, nothing below can save the move.
    """
    graph, (tree, labels) = pricer.graph, plant(pricer.graph, layout)
    for pipe in tree.stale[::-1]:
        labels[pipe] = relabel(pricer, tree, labels, pipe, targets, grid)
    least = cost = least_cost(graph, tree, labels)
    best, kept_labels, kept_load = layout.copy(), labels.copy(), tree.load.copy()
    changes = np.empty((len(tree.exits) + 1, 2), np.int64)
    for row in draws:
        move, count = changes[: propose(graph, tree.courses, tree.exits, row, changes)], 0
        exchange(graph, tree.courses, tree.exits, move)
        for change in move:
            count = mark_change(graph, tree, change[0], change[1], count)
        trunk, tried = _trunk(graph, tree, move, count), math.inf
        for place in range(count - 1, -1, -1):
            pipe = tree.stale[place]
            labels[pipe] = relabel(pricer, tree, labels, pipe, targets, grid)
            if place < trunk and _beaten(labels[pipe], kept_labels[pipe], row[DRAWS]):
                break
        else:
            tried = least_cost(graph, tree, labels)
        if tried <= cost + row[DRAWS]:
            cost = tried
            for pipe in tree.stale[:count]:
                kept_labels[pipe] = labels[pipe]
                copy(tree.load[pipe], kept_load[pipe])
            if cost < least:
                best, least = tree.courses.copy(), cost
        else:
            exchange(graph, tree.courses, tree.exits, move)
            for pipe in tree.stale[:count]:
                labels[pipe] = kept_labels[pipe]
                copy(kept_load[pipe], tree.load[pipe])
                tree.marked[pipe] = False
    return tree.courses, cost, best, least
