"""Small changes to a pump's day, a tank or a pipe, as an operator or a designer would make them."""

from typing import NamedTuple

import numpy as np

from pipefront.arrays import Array, Floats, Ints
from pipefront.evaluators.compiled.compiling import copy, kernel
from pipefront.evaluators.compiled.random_numbers import below, random_states, uniform
from pipefront.problems.water.operation.structure import Operation

_DAY_MOVES = 7
_EDGE, _TRADE, _SLIDE, _PAINT, _CARRY, _SWAP, _SPEED = range(_DAY_MOVES)
_FURTHER = 0.25  # The chance that one more change follows.
_TRIES = 30
_MEMORY, _LEAST_SHARE = 0.98, 0.25


class Coordinates(NamedTuple):
    counts: Ints
    days: Ints
    """A row per pump: its first coordinate, its steps, its most starts and its shortest run."""
    free: Ints
    """The other coordinates that have a choice."""
    part: Ints
    """For each of those, the first coordinate of its part and how many that has."""


class Moves:
    """Draws each kind of move by how often it has lately been taken.

    The kinds are those on the pumps' days, and then one for each free coordinate.
    """

    def __init__(self, operation: Operation, rng: np.random.Generator) -> None:
        days, free, parts = [], list[int](), list[tuple[int, int]]()
        for part, first in zip(operation.parts, operation.edges.tolist()):
            if day := part.timetable:
                most = day.steps if day.max_starts is None else day.max_starts
                days.append((first, day.steps, most, day.min_run))
            else:
                free += (first + np.flatnonzero(part.options > 1)).tolist()
                parts += [(first, len(part.options))] * (len(free) - len(parts))
        tables = np.array(days, int).reshape(-1, 4), np.array(free, int)
        self.layout = Coordinates(operation.counts, *tables, np.array(parts, int).reshape(-1, 2))
        self._prior = np.r_[np.full(_DAY_MOVES, 2.0 * len(days)), np.ones(len(free))]
        self._prior[_SPEED] *= any(operation.counts[day[0]] > 2 for day in days)
        self._prior[_SWAP] *= 0.3 * (len(days) > 1)
        self._tried, self._taken = np.ones(len(self._prior)), np.full(len(self._prior), 0.1)
        self.state = random_states(rng, 1)[0]

    def odds(self) -> Floats:
        """Of each kind, added up."""
        rate = self._taken / self._tried
        odds = np.cumsum(self._prior * (rate + _LEAST_SHARE * rate.mean()))
        return odds / odds[-1]

    def children(self, parents: Ints) -> Ints:
        """A changed copy of each point."""
        children, odds = np.empty_like(parents), self.odds()
        for parent, child in zip(parents, children):
            change(self.layout, odds, parent, child, self.state)
        return children

    def learn(self, kinds: Ints, taken: Array) -> None:
        size = len(self._prior)
        self._tried = _MEMORY * self._tried + np.bincount(kinds, minlength=size) + 0.02
        self._taken = _MEMORY * self._taken + np.bincount(kinds, taken, size) + 0.002


@kernel
def _reach(most: int, state: Array) -> int:
    """Mostly 1, and now and then up to `most`."""
    return int((most + 1) ** (uniform(state) ** 2.5))


@kernel
def _some_day(layout: Coordinates, child: Ints, state: Array) -> Ints:
    first, steps = layout.days[below(state, len(layout.days)), :2]
    return child[first : first + steps]


@kernel
def _paint(day: Ints, first: int, length: int, level: int) -> None:
    """A negative length goes back from the step before `first`."""
    for step in range(min(first, first + length), max(first, first + length)):
        day[step % len(day)] = level


@kernel
def _some_edge(day: Ints, state: Array) -> int:
    """A step whose level is not that of the step before; any, where there is none."""
    edge, seen = below(state, len(day)), 0
    for step in range(len(day)):
        if day[step] != day[step - 1]:
            seen += 1
            edge = step if below(state, seen) == 0 else edge
    return edge


@kernel
def _move_edge(day: Ints, length: int, more: bool, state: Array) -> None:
    """Pump more, or less, for a while on one side of an edge."""
    edge = _some_edge(day, state)
    before, after = day[edge - 1], day[edge]
    if before == after:
        _paint(day, edge, length, max(before, 1) if more else 0)
    elif (before > after) == more:
        _paint(day, edge, length, before)
    else:
        _paint(day, edge, -length, after)


@kernel
def _slide(day: Ints, length: int, state: Array) -> None:
    """Make a whole run, or a whole rest, earlier or later."""
    first = end = _some_edge(day, state)
    while day[end % len(day)] == day[first] and end < first + len(day):
        end += 1
    level, before, after = day[first], day[first - 1], day[end % len(day)]
    if uniform(state) < 0.5:
        _paint(day, first, length, before)
        _paint(day, first + length, end - first, level)
    else:
        _paint(day, end, -length, after)
        _paint(day, first - length, end - first, level)


@kernel
def _flip(day: Ints, length: int, more: bool, state: Array) -> None:
    """Start a new run in a rest, or a new rest in a run."""
    step = below(state, len(day))
    for _ in range(_TRIES):
        step = step if (day[step] == 0) == more else below(state, len(day))
    _paint(day, step, length, max(day.max(), 1) if more else 0)


@kernel
def _change_days(layout: Coordinates, child: Ints, kind: int, state: Array) -> None:
    first, steps = layout.days[below(state, len(layout.days)), :2]
    day, other = child[first : first + steps], _some_day(layout, child, state)
    length, more = _reach(steps // 3, state), uniform(state) < 0.5
    alike = (
        max(length * len(other) // steps, 1)
        if uniform(state) < 0.7
        else _reach(len(other) // 3, state)
    )
    if kind in (_EDGE, _TRADE):
        _move_edge(day, length, more, state)
    elif kind in (_PAINT, _CARRY):
        _flip(day, length, more, state)
    elif kind == _SLIDE:
        _slide(day, length, state)
    elif kind == _SWAP and len(other) == steps:
        edge = _some_edge(day, state)
        for step in range(edge, edge + 1 + below(state, steps)):
            day[step % steps], other[step % steps] = other[step % steps], day[step % steps]
    elif kind == _SPEED:
        begin = _some_edge(day, state) if uniform(state) < 0.5 else below(state, steps)
        for step in range(begin, begin + _reach(steps, state)):
            if day[step % steps]:
                day[step % steps] = max(day[step % steps] + (1 if more else -1), 1)
    if kind in (_TRADE, _CARRY):  # What is no longer pumped at one time is made up at another.
        if kind == _CARRY and uniform(state) < 0.4:
            _flip(other, alike, not more, state)
        else:
            _move_edge(other, alike, not more, state)


@kernel
def keeps_limits(layout: Coordinates, child: Ints) -> bool:
    for first, steps, most_starts, min_run in layout.days:
        day, starts = child[first : first + steps], 0
        for step in range(steps):
            day[step] = min(day[step], layout.counts[first] - 1)
            if day[step] and not day[step - 1]:
                starts += 1
                for later in range(step, step + min_run):
                    if not day[later % steps]:
                        return False
        if starts > most_starts:
            return False
    return True


@kernel
def _step(layout: Coordinates, child: Ints, place: int, more: bool, state: Array) -> None:
    """Off the end of its options, a coordinate steps the other way."""
    count = layout.counts[place]
    by = _reach(count - 1, state) * (1 if more else -1)
    option = min(max(child[place] + by, 0), count - 1)
    child[place] = option if option != child[place] else min(max(option - by, 0), count - 1)


@kernel
def _change_free(layout: Coordinates, child: Ints, number: int, state: Array) -> None:
    place, more, chance = layout.free[number], uniform(state) < 0.5, uniform(state)
    other = layout.part[number, 0] + below(state, layout.part[number, 1])
    if chance < 0.15:
        child[place] = below(state, layout.counts[place])
    elif chance < 0.25 and layout.counts[other] == layout.counts[place]:
        child[place], child[other] = child[other], child[place]
    else:
        _step(layout, child, place, more, state)
        if chance > 0.7:  # A trade within the part.
            _step(layout, child, other, more == (chance > 0.92), state)


@kernel
def change(layout: Coordinates, odds: Floats, parent: Ints, child: Ints, state: Array) -> int:
    """Make `child` a changed copy that keeps the pumps' limits. Returns its first move's kind."""
    for _ in range(_TRIES):
        copy(parent, child)
        first = kind = _drawn(odds, state)
        while kind >= 0:
            if kind < _DAY_MOVES:
                _change_days(layout, child, kind, state)
            else:
                _change_free(layout, child, kind - _DAY_MOVES, state)
            kind = _drawn(odds, state) if uniform(state) < _FURTHER else -1
        if keeps_limits(layout, child):
            return first
    copy(parent, child)
    return first


@kernel
def _drawn(odds: Floats, state: Array) -> int:
    chance, low, high = uniform(state), 0, len(odds) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if odds[middle] > chance else (middle + 1, high)
    return low
