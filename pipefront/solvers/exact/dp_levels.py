"""The dynamic programme's steps where lying deeper may pay: for drops, pumps and indices.

Labels are those of `dp_steps`. Here every level of a grid is tried at both ends of a pipe, and so
are the exact shallowest levels between them. A *slot* is a level of the grid (even) or the gap
between two (odd), and keeps its cheapest label. So no design on the grid is ever lost.
"""

import math
from typing import NamedTuple

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.evaluators.compiled.compiling import inlined, kernel
from pipefront.evaluators.sewers.limits import (
    BOTTOM_DOWN,
    BOTTOM_UP,
    LEAST_SLOPE,
    MOST_SLOPE,
    SLACK,
    can_fall,
)
from pipefront.evaluators.sewers.trench import (
    GROUND_FALL,
    GROUND_UP,
    LENGTH,
    POINTS,
    PRECISION,
    clear_end,
    shallowest,
    turn,
    turns,
    whole,
)
from pipefront.problems.sewers.prices import Prices
from pipefront.solvers.exact.dp_costs import laying_cost, look_up
from pipefront.solvers.exact.dp_steps import COST, END, INLET, SIZE, START, WIDTH, put

_ON_GRID = 1e-7


class Manhole(NamedTuple):
    """What a change of level costs at the upper end of a pipe. Tables are as for `look_up`."""

    drop: Floats
    """By height. Empty where steps down are free."""
    pump: Floats
    """By lift. Empty where there are no pumps."""
    steps: Floats
    """The least step down, by the size that leaves and one that arrives."""


class Reach(NamedTuple):
    """One pipe on a grid."""

    limits: Floats
    """With bottoms that are finite."""
    trench: Floats
    last: bool
    grid: float
    extra: Floats
    """(sizes, n): a further cost, by how many steps deeper the pipe ends than it starts, from
    `first_step` on. Empty for none."""
    first_step: int


@inlined
def _slot(depth: float, grid: float) -> int:
    place = depth / grid
    return math.floor(place + _ON_GRID) + math.ceil(place - _ON_GRID)


@inlined
def _extra(reach: Reach, size: int, sink: float) -> float:
    """Between two steps, the dearer one."""
    count = reach.extra.shape[1]
    if not count:
        return 0.0
    place = min(max(sink / reach.grid - reach.first_step, 0.0), count - 1.0)
    return max(
        reach.extra[size, int(place + _ON_GRID)], reach.extra[size, math.ceil(place - _ON_GRID)]
    )


@inlined
def _arrive(slots: Floats, start: float, drop: Floats) -> float:
    """The least cost of one incoming pipe for a start, with its drop."""
    least = math.inf
    for slot in range(len(slots)):
        depth, cost = slots[slot, 0], slots[slot, 1]
        if cost < least:
            if depth > start + SLACK:
                break
            height = start - depth + slots[slot, 2]
            least = min(least, cost + look_up(drop, height) if len(drop) else cost)
    return least


@inlined
def _pump(
    sumps: Floats, count: int, start: float, pump: Floats, least: float
) -> tuple[float, float]:
    """The cost and inlet of a start: by gravity at `least`, or from a sump if that is cheaper."""
    inlet = start
    for sump in range(count):
        lift = sumps[sump, 0] - start
        if lift > 1e-4 and sumps[sump, 1] + look_up(pump, lift) < least:
            least, inlet = sumps[sump, 1] + look_up(pump, lift), sumps[sump, 0]
    return least, inlet


@inlined
def _gravity(slots: Floats, start: float, drop: Floats) -> float:
    total = 0.0
    for pipe in range(len(slots)):
        total += _arrive(slots[pipe], start, drop)
    return total


@inlined
def _find_sumps(slots: Floats, no_drop: Floats, sumps: Floats) -> int:
    """The depths at which the lowest pipe may end, with what all incoming pipes then cost."""
    count = 0
    for pipe in range(len(slots)):
        least = math.inf
        for slot in range(slots.shape[1]):
            if slots[pipe, slot, 1] < least:
                depth, least = slots[pipe, slot, 0], slots[pipe, slot, 1]
                sumps[count, 0], sumps[count, 1] = depth, _gravity(slots, depth, no_drop)
                count += 1
    return count


@inlined
def _lay_from(
    reach: Reach, prices: Prices, size: int, start: float, cost: float, inlet: float, ends: Floats
) -> None:
    """Offer every end that a start can reach. `ends` begins at the slot of the shallowest."""
    limits, offset, grid = reach.limits[size], prices.offset[size], reach.grid
    trench = reach.trench
    up, down = shallowest(limits, trench, start + offset)
    lowest = min(
        up + limits[MOST_SLOPE] * trench[LENGTH] - trench[GROUND_FALL], limits[BOTTOM_DOWN]
    )
    first = _slot(shallowest(limits, trench, -math.inf)[1] - offset, grid)
    slot, exacting = _slot(down - offset, grid), trench[POINTS] or trench[PRECISION]
    while True:
        if exacting:
            down = min(clear_end(limits, trench, up, down), lowest + 1)
            slot = max(slot, _slot(down - offset, grid))
        if down > lowest + SLACK or slot - first >= len(ends):
            break
        total = cost + laying_cost(prices, trench, size, up, down, reach.last)
        total += _extra(reach, size, down - up)
        if total < ends[slot - first, COST]:
            put(ends, slot - first, size, down - offset, total, start, inlet)
        slot += 2 - slot % 2
        down = slot // 2 * grid + offset


@inlined
def _find_starts(
    reach: Reach, slots: Floats, size: int, offset: float, free: bool, starts: Floats
) -> int:
    """The highest start, the grid below it, the turns about points, and where pipes arrive."""
    limits, grid, trench = reach.limits[size], reach.grid, reach.trench
    top = shallowest(limits, trench, -math.inf)[0] - offset
    sunk = limits[BOTTOM_DOWN] + trench[GROUND_FALL] - limits[LEAST_SLOPE] * trench[LENGTH]
    bottom = min(limits[BOTTOM_UP], sunk) - offset + SLACK
    if top > bottom:
        return 0
    starts[0], count = top, 1
    for level in range(_slot(top, grid) // 2 + 1, math.floor(bottom / grid) + 1):
        starts[count] = level * grid
        count += 1
    for pipe in range(len(slots)):
        least = math.inf
        for slot in range(slots.shape[1]):
            depth, cost = slots[pipe, slot, 0], slots[pipe, slot, 1]
            if cost < least:
                least = cost if free else least
                if top < depth <= bottom and _slot(depth, grid) % 2:
                    starts[count] = depth
                    count += 1
    for number in range(turns(trench)):
        starts[count] = turn(limits, trench, number) - offset
        count += top < starts[count] <= bottom
    if trench[PRECISION]:
        for place in range(count):
            start = whole(trench, GROUND_UP, starts[place] + offset) - offset
            starts[place] = start if start <= bottom else top
    return count


@kernel
def extend_on_grid(
    incoming: Floats, bounds: Ints, manhole: Manhole, reach: Reach, prices: Prices
) -> Floats:
    """The labels of a pipe. Those of the pipes above lie in `incoming`, cut at `bounds`."""
    limits, grid, pipes = reach.limits, reach.grid, len(bounds) - 1
    first, width, height = _extent(incoming, bounds, manhole.steps[0, 0], reach)
    slots, rows = np.full((pipes, width, 3), math.inf), bounds[:-1].copy()
    sumps, starts = (
        np.empty((pipes * width, 2)),
        np.empty(height + pipes * width + turns(reach.trench)),
    )
    labels, total = np.empty((len(limits) * height, WIDTH)), 0
    free = not len(manhole.drop)
    for size in range(len(limits)):
        _admit(incoming, bounds, rows, manhole.steps, size, first, grid, slots)
        if not can_fall(limits[size]):
            continue
        ends = labels[total : total + height]
        for slot in range(height):
            ends[slot, COST] = math.inf
        stations = _find_sumps(slots, manhole.drop[:0], sumps) if len(manhole.pump) else 0
        for start in starts[: _find_starts(reach, slots, size, prices.offset[size], free, starts)]:
            cost = _gravity(slots, start, manhole.drop)
            cost, inlet = _pump(sumps, stations, start, manhole.pump, cost)
            if cost < math.inf:
                _lay_from(reach, prices, size, start, cost, inlet, ends)
        total += _pack(ends, free)
    return labels[:total].copy()


@inlined
def _extent(incoming: Floats, bounds: Ints, step: float, reach: Reach) -> tuple[int, int, int]:
    """The first slot of the incoming pipes, how many they span, and how many this one may."""
    least, most, span = math.inf, -math.inf, 0.0
    for row in range(bounds[-1]):
        least, most = min(least, incoming[row, END]), max(most, incoming[row, END])
    for size in range(len(reach.limits)):
        limits = reach.limits[size]
        if can_fall(limits):
            up, down = shallowest(limits, reach.trench, -math.inf)
            span = max(span, limits[BOTTOM_UP] - up, limits[BOTTOM_DOWN] - down)
    first = _slot(least, reach.grid) if bounds[-1] else 0
    width = _slot(most + step, reach.grid) - first + 1 if bounds[-1] else 0
    return first, width, _slot(span, reach.grid) + 4


@inlined
def _admit(
    incoming: Floats,
    bounds: Ints,
    rows: Ints,
    steps: Floats,
    size: int,
    first: int,
    grid: float,
    slots: Floats,
) -> None:
    """Enter in the slots the incoming labels up to a size: the least start that each allows, its
    cost, and the step that this includes. Smaller ones come again, since their steps may shrink."""
    for pipe in range(len(rows)):
        row = bounds[pipe] if steps[0, 0] else rows[pipe]
        while row < bounds[pipe + 1] and incoming[row, SIZE] <= size:
            step, cost = steps[size, int(incoming[row, SIZE])], incoming[row, COST]
            slot = slots[pipe, _slot(incoming[row, END] + step, grid) - first]
            if cost < slot[1] or (cost == slot[1] and step < slot[2]):
                slot[0], slot[1], slot[2] = incoming[row, END] + step, cost, step
            row += 1
        rows[pipe] = row


@inlined
def _pack(ends: Floats, free: bool) -> int:
    """Move the labels to the front. Where steps are `free`, a deeper one must be cheaper."""
    count, least = 0, math.inf
    for slot in range(len(ends)):
        end = ends[slot]
        if end[COST] < least:
            least = end[COST] if free else least
            put(ends, count, end[SIZE], end[END], end[COST], end[START], end[INLET])
            count += 1
    return count


@kernel
def cheapest_with_drop(
    labels: Floats, size: float, start: float, steps: Floats, drop: Floats
) -> int:
    """As `cheapest`, counting the price of the drop to the start of the next pipe."""
    best, least = -1, math.inf
    for row in range(len(labels)):
        own = int(labels[row, SIZE])
        if own <= size and labels[row, END] + steps[own] <= start + 2 * SLACK:
            cost = labels[row, COST] + look_up(drop, start - labels[row, END])
            if cost < least:
                best, least = row, cost
    return best
