"""The steps of the dynamic programme for a sewer whose cost rises with depth.

A *label* is one way to build a pipe and all above it. Where a step down is free, a label that is
no larger, no deeper and no dearer than another serves every pipe below as well, so only unbeaten
labels are kept, in order of size and then of depth. From each, only the shallowest way on is worth
trying. Levels stay exact; the grid merely merges labels that end within one of its steps.

    arrivals = source()                          # or join() of the labels of the pipes above
    labels = extend(arrivals, limits, ...)       # from the heads down
    row = cheapest(labels, size, inlet)          # and back up, by the size and inlet chosen below
"""

import math

import numpy as np

from pipefront.arrays import Floats
from pipefront.evaluators.compiled.compiling import inlined, kernel
from pipefront.evaluators.sewers.limits import (
    BOTTOM_DOWN,
    BOTTOM_UP,
    LEAST_SLOPE,
    MOST_SLOPE,
    SLACK,
    shallowest,
)
from pipefront.problems.sewers.prices import PRICE_STEP, Prices

SIZE, END, COST, START, INLET = range(5)
"""A label's columns. The ends are depths below ground of the line that is aligned at manholes,
crown or invert. The inlet is the deepest that pipes may arrive: the start, or a pump's sump."""


@inlined
def look_up(table: Floats, depth: float) -> float:
    """A price between the entries of a table. Across a jump in prices, the higher one."""
    place = max(depth, 0.0) * (1 / PRICE_STEP) + 1e-6
    below = int(min(place, len(table) - 2))
    low, high, part = table[below], table[below + 1], place - below - 1e-6
    if part < 1e-6:
        return low
    if abs(high - low) > 0.01 * abs(low) or low == math.inf:
        return max(low, high)
    return low + part * (high - low)


@inlined
def laying_cost(
    prices: Prices, size: int, up: float, down: float, length: float, last: bool
) -> float:
    """A pipe with its manhole, by the depths to its invert."""
    mean = (up + max(down, 0.0)) / 2
    cost = length * look_up(prices.pipe[size], mean) + look_up(prices.manhole[size], up)
    return cost + look_up(prices.outlet[size], down) if last else cost


@inlined
def put(
    labels: Floats, row: int, size: float, end: float, cost: float, start: float, inlet: float
) -> None:
    labels[row, SIZE], labels[row, END], labels[row, COST] = size, end, cost
    labels[row, START], labels[row, INLET] = start, inlet


@inlined
def _absorb(stairs: Floats, count: int, labels: Floats, first: int, last: int) -> int:
    """Merge rows of labels into a staircase of (depth, least cost at or above it).

    The staircase lies in the first two rows of `stairs`, and the other two are scratch.
    """
    if first == last:
        return count
    old, new, total, least = 0, first, 0, math.inf
    while old < count or new < last:
        if new == last or (old < count and stairs[0, old] <= labels[new, END]):
            depth, cost = stairs[0, old], stairs[1, old]
            old += 1
        else:
            depth, cost = labels[new, END], labels[new, COST]
            new += 1
        if cost < least:
            if total and stairs[2, total - 1] == depth:
                total -= 1
            stairs[2, total], stairs[3, total], least = depth, cost, cost
            total += 1
    for step in range(total):
        stairs[0, step], stairs[1, step] = stairs[2, step], stairs[3, step]
    return total


@inlined
def _sift(labels: Floats, first: int, last: int, stairs: Floats, count: int) -> int:
    """Drop the rows that a staircase of smaller sizes beats, and give the new last row."""
    kept, step, least = first, 0, math.inf
    for row in range(first, last):
        while step < count and stairs[0, step] <= labels[row, END]:
            least = stairs[1, step]
            step += 1
        if labels[row, COST] < least:
            for column in range(5):
                labels[kept, column] = labels[row, column]
            kept += 1
    return kept


@inlined
def _past_size(labels: Floats, row: int, size: int) -> int:
    while row < len(labels) and labels[row, SIZE] <= size:
        row += 1
    return row


@kernel
def source() -> Floats:
    """What arrives at the head of a branch: nothing, at no cost."""
    labels = np.empty((1, 5))
    put(labels, 0, 0.0, -math.inf, 0.0, 0.0, 0.0)
    return labels


@kernel
def join(one: Floats, other: Floats) -> Floats:
    """What arrives at a manhole from two pipes: the larger size, the deeper end, both costs."""
    if not len(one) or not len(other):
        return np.empty((0, 5))
    sizes = int(max(one[-1, SIZE], other[-1, SIZE])) + 1
    most = len(one) + len(other)
    labels, stairs = np.empty((sizes * most, 5)), np.empty((3, 4, most))
    left, right, kept = stairs[0], stairs[1], stairs[2]
    lefts = rights = steps = total = one_row = other_row = 0
    for size in range(sizes):
        one_end, other_end = _past_size(one, one_row, size), _past_size(other, other_row, size)
        lefts = _absorb(left, lefts, one, one_row, one_end)
        rights = _absorb(right, rights, other, other_row, other_end)
        one_row, other_row, first = one_end, other_end, total
        a = b = 0
        while a < lefts or b < rights:
            depth = min(
                left[0, a] if a < lefts else math.inf, right[0, b] if b < rights else math.inf
            )
            a += a < lefts and left[0, a] == depth
            b += b < rights and right[0, b] == depth
            if a and b:
                put(labels, total, size, depth, left[1, a - 1] + right[1, b - 1], depth, depth)
                total += 1
        total = _sift(labels, first, total, kept, steps)
        steps = _absorb(kept, steps, labels, first, total)
    return labels[:total].copy()


@kernel
def extend(
    arrivals: Floats,
    limits: Floats,
    length: float,
    ground_fall: float,
    last: bool,
    prices: Prices,
    grid: float,
    deepest: float,
    hopeful: bool,
) -> Floats:
    """The labels of a pipe, from those that arrive at its manhole. None if it cannot be laid.

    `limits` is as `pipe_limits` gives it, and `last` tells that the pipe ends at an outlet. Labels
    that end below `deepest` are dropped. A `hopeful` pass lifts them instead, and gives merged
    labels the best of both, so that its result is a lower bound and no design.
    """
    most = len(limits) * len(arrivals)
    labels, above, kept = np.empty((most, 5)), np.empty((4, len(arrivals))), np.empty((4, most))
    starts = steps = total = row = 0
    for size in range(len(limits)):
        own, offset, first = limits[size], prices.offset[size], total
        past = _past_size(arrivals, row, size)
        starts, row = _absorb(above, starts, arrivals, row, past), past
        if not own[LEAST_SLOPE] <= own[MOST_SLOPE]:
            continue
        least, cell = math.inf, -math.inf
        for step in range(starts):
            up, down = shallowest(own, above[0, step] + offset, length, ground_fall)
            end = min(down - offset, deepest) if hopeful else down - offset
            if up > own[BOTTOM_UP] + SLACK or down > own[BOTTOM_DOWN] + SLACK or end > deepest:
                break
            cost = above[1, step] + laying_cost(prices, size, up, down, length, last)
            if cost < least:
                before, cell, least = cell, np.ceil((end - SLACK) / grid), cost
                if cell == before:
                    total -= 1
                    end = labels[total, END] if hopeful else end
                put(labels, total, size, end, cost, up - offset, up - offset)
                total += 1
        total = _sift(labels, first, total, kept, steps)
        steps = _absorb(kept, steps, labels, first, total)
    return labels[:total].copy()


@kernel
def cheapest(labels: Floats, size: float, inlet: float) -> int:
    """The row of the cheapest label that is no larger than `size` and no deeper than `inlet`."""
    best, least = -1, math.inf
    for row in range(len(labels)):
        fits = labels[row, SIZE] <= size and labels[row, END] <= inlet + SLACK
        if fits and labels[row, COST] < least:
            best, least = row, labels[row, COST]
    return best
