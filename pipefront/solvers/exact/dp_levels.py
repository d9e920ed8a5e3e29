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
from pipefront.solvers.exact.dp_steps import (
    COST,
    END,
    INLET,
    SIZE,
    START,
    WIDTH,
    laying_cost,
    look_up,
    put,
)

_ON_GRID = 1e-7
_DEPTH, _COST, _STEP, _SIZE, _OFFSET = range(5)
"""An incoming pipe's slot: the least start that it allows, its cost, the step down that this
includes, its size, and the height of its aligned line."""


class Manhole(NamedTuple):
    """What a change of level costs at the upper end of a pipe. Tables are as for `look_up`."""

    drop: Floats
    """(incoming pipes or 1, kinds, sizes or 1, heights), as `_drop_price` takes each pipe's. Empty
    where steps down are free."""
    pump: Floats
    """By lift. Empty where there are no pumps."""
    steps: Floats
    """The least step down, by the size that leaves and one that arrives."""


class PipeOnGrid(NamedTuple):
    limits: Floats
    """With bottoms that are finite."""
    trench: Floats
    last: bool
    grid: float
    extra: Floats
    """(sizes, n): a further cost, by how many steps deeper the pipe ends than it starts, from
    `first_step` on. Empty for none."""
    first_step: int
    ways: Floats
    """(n, 4): the first n ways to lay the pipe are entered here, by size and depths, and the last
    column is added to the cost of each. They come in the same order whatever they cost."""
    tally: Ints
    """Its one entry counts the ways."""


@inlined
def _slot(depth: float, grid: float) -> int:
    place = depth / grid
    return math.floor(place + _ON_GRID) + math.ceil(place - _ON_GRID)


@inlined
def _extra(laid: PipeOnGrid, size: int, sink: float) -> float:
    """Between two steps, the dearer one."""
    count = laid.extra.shape[1]
    if not count:
        return 0.0
    place = min(max(sink / laid.grid - laid.first_step, 0.0), count - 1.0)
    return max(
        laid.extra[size, int(place + _ON_GRID)], laid.extra[size, math.ceil(place - _ON_GRID)]
    )


@inlined
def _enter_way(laid: PipeOnGrid, size: int, up: float, down: float) -> float:
    row = laid.tally[0]
    laid.tally[0] += 1
    if row >= len(laid.ways):
        return 0.0
    laid.ways[row, 0], laid.ways[row, 1], laid.ways[row, 2] = size, up, down
    return laid.ways[row, 3]


@inlined
def _drop_price(tables: Floats, size: int, height: float, growth: float) -> float:
    """For a pipe of some size that ends so far above the next, along the aligned line. Any second
    table is by the step between inverts, which is higher by the `growth` in size."""
    size = min(size, tables.shape[1] - 1)
    price = look_up(tables[0, size], height)
    return price + look_up(tables[1, size], height + growth) if len(tables) > 1 else price


@inlined
def _gravity(slots: Floats, start: float, offset: float, drop: Floats) -> float:
    """The least cost of all incoming pipes for a start, with their drops."""
    total = 0.0
    for pipe in range(len(slots)):
        least = math.inf
        for slot in slots[pipe]:
            if slot[_COST] < least:
                if slot[_DEPTH] > start + SLACK:
                    break
                cost, height = slot[_COST], start - slot[_DEPTH] + slot[_STEP]
                if len(drop):
                    tables, growth = drop[min(pipe, len(drop) - 1)], offset - slot[_OFFSET]
                    cost += _drop_price(tables, int(slot[_SIZE]), height, growth)
                least = min(least, cost)
        total += least
    return total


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
def _find_sumps(slots: Floats, no_drop: Floats, sumps: Floats) -> int:
    """The depths at which the lowest pipe may end, with what all incoming pipes then cost."""
    count = 0
    for pipe in range(len(slots)):
        least = math.inf
        for slot in range(slots.shape[1]):
            if slots[pipe, slot, _COST] < least:
                depth, least = slots[pipe, slot, _DEPTH], slots[pipe, slot, _COST]
                sumps[count, 0], sumps[count, 1] = depth, _gravity(slots, depth, 0.0, no_drop)
                count += 1
    return count


@inlined
def _lay_from(
    laid: PipeOnGrid,
    prices: Prices,
    size: int,
    start: float,
    cost: float,
    inlet: float,
    ends: Floats,
) -> None:
    """Offer every end that a start can reach. `ends` begins at the slot of the shallowest."""
    limits, offset, grid = laid.limits[size], prices.offset[size], laid.grid
    trench = laid.trench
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
        total = cost + laying_cost(prices, trench, size, up, down, laid.last)
        total += _extra(laid, size, down - up) + _enter_way(laid, size, up, down)
        if total < ends[slot - first, COST]:
            put(ends, slot - first, size, down - offset, total, start, inlet)
        slot += 2 - slot % 2
        down = slot // 2 * grid + offset


@inlined
def _find_starts(
    laid: PipeOnGrid, slots: Floats, size: int, offset: float, free: bool, starts: Floats
) -> int:
    """The highest start, the grid below it, the turns about points, and where pipes arrive."""
    limits, grid, trench = laid.limits[size], laid.grid, laid.trench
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
            depth, cost = slots[pipe, slot, _DEPTH], slots[pipe, slot, _COST]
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
    incoming: Floats, bounds: Ints, manhole: Manhole, laid: PipeOnGrid, prices: Prices
) -> Floats:
    """The labels of a pipe. Those of the pipes above lie in `incoming`, cut at `bounds`."""
    limits, grid, pipes = laid.limits, laid.grid, len(bounds) - 1
    first, width, height = _extent(incoming, bounds, manhole.steps[0, 0], laid)
    slots, rows = np.full((pipes, width, 5), math.inf), bounds[:-1].copy()
    sumps, starts = (
        np.empty((pipes * width, 2)),
        np.empty(height + pipes * width + turns(laid.trench)),
    )
    labels, total = np.empty((len(limits) * height, WIDTH)), 0
    free, laid.tally[0] = not len(manhole.drop), 0
    for size in range(len(limits)):
        _admit(incoming, bounds, rows, manhole.steps[size], prices.offset, size, first, grid, slots)
        if not can_fall(limits[size]):
            continue
        ends = labels[total : total + height]
        for slot in range(height):
            ends[slot, COST] = math.inf
        stations = _find_sumps(slots, manhole.drop[:0], sumps) if len(manhole.pump) else 0
        for start in starts[: _find_starts(laid, slots, size, prices.offset[size], free, starts)]:
            cost = _gravity(slots, start, prices.offset[size], manhole.drop)
            cost, inlet = _pump(sumps, stations, start, manhole.pump, cost)
            if cost < math.inf:
                _lay_from(laid, prices, size, start, cost, inlet, ends)
        total += _pack(ends, free)
    return labels[:total].copy()


@inlined
def _extent(incoming: Floats, bounds: Ints, step: float, laid: PipeOnGrid) -> tuple[int, int, int]:
    """The first slot of the incoming pipes, how many they span, and how many this one may."""
    least, most, span = math.inf, -math.inf, 0.0
    for row in range(bounds[-1]):
        least, most = min(least, incoming[row, END]), max(most, incoming[row, END])
    for size in range(len(laid.limits)):
        limits = laid.limits[size]
        if can_fall(limits):
            up, down = shallowest(limits, laid.trench, -math.inf)
            span = max(span, limits[BOTTOM_UP] - up, limits[BOTTOM_DOWN] - down)
    first = _slot(least, laid.grid) if bounds[-1] else 0
    width = _slot(most + step, laid.grid) - first + 1 if bounds[-1] else 0
    return first, width, _slot(span, laid.grid) + 4


@inlined
def _admit(
    incoming: Floats,
    bounds: Ints,
    rows: Ints,
    steps: Floats,
    offset: Floats,
    size: int,
    first: int,
    grid: float,
    slots: Floats,
) -> None:
    """Enter the incoming labels up to a size. Smaller ones come again if steps vary by size."""
    for pipe in range(len(rows)):
        row = bounds[pipe] if steps[-1] else rows[pipe]
        while row < bounds[pipe + 1] and incoming[row, SIZE] <= size:
            own, cost = int(incoming[row, SIZE]), incoming[row, COST]
            depth = incoming[row, END] + steps[own]
            slot = slots[pipe, _slot(depth, grid) - first]
            if cost < slot[_COST] or (cost == slot[_COST] and steps[own] < slot[_STEP]):
                slot[_DEPTH], slot[_COST], slot[_STEP] = depth, cost, steps[own]
                slot[_SIZE], slot[_OFFSET] = own, offset[own]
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
    labels: Floats, size: float, start: float, steps: Floats, offset: Floats, drop: Floats
) -> int:
    """As `cheapest`, counting the price of the drop to the start of the next pipe."""
    best, least = -1, math.inf
    for row in range(len(labels)):
        own = int(labels[row, SIZE])
        if own <= size and labels[row, END] + steps[own] <= start + 2 * SLACK:
            height, growth = start - labels[row, END], offset[int(size)] - offset[own]
            cost = labels[row, COST] + _drop_price(drop, own, height, growth)
            if cost < least:
                best, least = row, cost
    return best
