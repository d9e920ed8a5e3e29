"""Small changes that turn one valid layout into another."""

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.evaluators.compiled.compiling import inlined, kernel
from pipefront.evaluators.sewers.layout.loop_cutting import (
    CUT,
    REVERSED,
    StreetGraph,
    downstream_node,
    find_exits,
    upstream_node,
)

DRAWS = 4
"""The uniform random numbers that decide a move."""
_TURN_ONLY = 0.25
"""The share of moves that only reverse a cut pipe."""
_GO_FURTHER = 0.35
"""The chance that a move reverses one more pipe of the old way down."""


@inlined
def _cut_pipe(courses: Ints, number: int) -> int:
    pipe = -1
    while number >= 0:
        pipe += 1
        number -= courses[pipe] // CUT
    return pipe


@inlined
def _drains_through(graph: StreetGraph, courses: Ints, exits: Ints, node: int, pipe: int) -> bool:
    while node and exits[node] != pipe:
        node = downstream_node(graph, exits[node], courses[exits[node]])
    return node != 0


@inlined
def propose(graph: StreetGraph, courses: Ints, exits: Ints, draws: Floats, changes: Ints) -> int:
    """Fill `changes` with rows of pipe and new course, and count them: 0 if the move is barred.

    A cut pipe is turned round, or else it becomes the exit of one of its nodes. The old way down
    from there then runs backward for a few pipes, and is cut after them.
    """
    pipe = _cut_pipe(courses, int(draws[0] * (len(courses) - len(exits) + 1)))
    if draws[1] < _TURN_ONLY:
        changes[0, 0], changes[0, 1] = pipe, courses[pipe] ^ REVERSED
        return 0 if graph.fixed[pipe] else 1
    course = REVERSED if draws[1] > (1 + _TURN_ONLY) / 2 and not graph.fixed[pipe] else 0
    changes[0, 0], changes[0, 1] = pipe, course
    node, target = upstream_node(graph, pipe, course), downstream_node(graph, pipe, course)
    count, odds = 1, _GO_FURTHER
    while node and graph.kept_exit[node] < 0:
        old = exits[node]
        node, last = downstream_node(graph, old, courses[old]), draws[2] >= odds
        last = last or node == 0 or graph.fixed[old] or graph.kept_exit[node] >= 0
        turned = not last or (draws[3] < 0.5 and not graph.fixed[old])
        changes[count, 0], changes[count, 1] = old, (courses[old] ^ turned) | (CUT if last else 0)
        count, odds = count + 1, odds * _GO_FURTHER
        if last:
            return 0 if _drains_through(graph, courses, exits, target, old) else count
    return 0


@inlined
def exchange(graph: StreetGraph, courses: Ints, exits: Ints, changes: Ints) -> None:
    """Make a move. `changes` then holds the one that undoes it."""
    for change in changes:
        pipe, course = change[0], change[1]
        courses[pipe], change[1] = course, courses[pipe]
        if not course & CUT:
            exits[upstream_node(graph, pipe, course)] = pipe


@kernel
def moved(graph: StreetGraph, layout: Ints, draws: Floats) -> Ints:
    """A layout after one move for each row of draws. The graph must have a loop."""
    courses, exits = layout.copy(), np.empty_like(graph.first[1:])
    changes = np.empty((len(exits) + 1, 2), np.int64)
    find_exits(graph, courses, exits)
    for row in draws:
        exchange(graph, courses, exits, changes[: propose(graph, courses, exits, row, changes)])
    return courses
