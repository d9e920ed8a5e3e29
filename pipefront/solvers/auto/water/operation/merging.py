"""Many moves at one step, on the view that their simulated effects add up."""

from typing import NamedTuple

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.evaluators.compiled.compiling import copy, inlined, kernel
from pipefront.solvers.auto.water.operation.moves import Layout, keeps_limits

TOLL = 0.05
"""What crossing a limit by a hair counts as, in typical moves."""
ROUNDING = 1e-6


class Tried(NamedTuple):
    """The children of one walk, after a first row for their parent."""

    points: Ints
    effects: Floats
    leeway: Floats
    price: Floats
    """Per score: the weights of the objectives, and then the prices of the limits."""
    goals: int


@inlined
def _energy(scores: Floats, price: Floats, goals: int) -> float:
    total = 0.0
    for goal in range(goals):
        total += price[goal] * scores[goal]
    for limit in range(goals, len(scores)):
        if scores[limit] > ROUNDING:
            total += price[limit] * (scores[limit] + TOLL)
    return total


@kernel
def energies(scores: Floats, price: Floats, goals: int) -> Floats:
    """Each row of `price` serves as many rows of `scores`, in turn."""
    found = np.empty(len(scores))
    for row in range(len(scores)):
        found[row] = _energy(scores[row], price[row * len(price) // len(scores)], goals)
    return found


@inlined
def _graft(parent: Ints, child: Ints, point: Ints) -> bool:
    """Make a child's move on another point. False if that has moved there too, or it is no move."""
    moved = False
    for place in range(len(parent)):
        if child[place] != parent[place]:
            if point[place] != parent[place]:
                return False
            point[place], moved = child[place], True
    return moved


@kernel
def merge(layout: Layout, tried: Tried, most: int, point: Ints, scores: Floats) -> int:
    """Move `point` and its `scores` by each child that passes. Returns the first of those, or 0."""
    trial, expected = np.empty_like(point), np.empty_like(scores)
    now, first = _energy(scores, tried.price, tried.goals), 0
    for row in range(1, len(tried.points)):
        copy(point, trial)
        if not most or not _graft(tried.points[0], tried.points[row], trial):
            continue
        for column in range(len(scores)):
            expected[column] = scores[column] + tried.effects[row, column]
        then = _energy(expected, tried.price, tried.goals)
        if then - now < tried.leeway[row] and keeps_limits(layout, trial):
            copy(trial, point)
            copy(expected, scores)
            now, most, first = then, most - 1, first if first else row
    return first
