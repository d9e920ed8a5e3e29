"""Where a pipe may lie between its manholes: under the ground, past crossings, on whole levels.

A *trench* is a row of numbers for one pipe, in one direction of flow. All depths are to the invert,
below the straight line between the ground at the two manholes.
"""

import math

import numpy as np

from pipefront.arrays import Floats
from pipefront.evaluators.compiled.compiling import inlined
from pipefront.evaluators.sewers.limits import (
    BORE,
    BOTTOM,
    BOTTOM_DOWN,
    FAR,
    LEAST_FALL,
    LEAST_SLOPE,
    MOST_SLOPE,
    PUMPABLE,
    SLACK,
    TOP,
    TOP_DOWN,
    TOP_UP,
    not_too_deep,
)

LENGTH, GROUND_FALL = range(2)
"""The next four columns are those of `limits`, from `TOP_UP`: the depths to which ends are held."""
GROUND_UP, GROUND_DOWN, BURIED, CLIMB, PRECISION = range(6, 11)
"""`BURIED` is 0 at an outfall. `CLIMB` is how far the ground rises above the start, at most.
Levels are whole multiples of `PRECISION`, unless that is 0."""
ROUGHNESS, VISCOSITY, ENTRY_TIME, KIND = range(11, 15)
"""Pipes of one `KIND` have the same roughness and the same bounds."""
EXISTING, CAPACITY, NEW_MANHOLE, NEW_OUTLET, POINTS, HEADER = range(15, 21)
"""An existing pipe's diameter, or 0, and what it can carry. 1 for each end's manhole that has to
be built. The number of points, which follow the header."""
POINT = 4
SHARE, IS_GROUND, ABOVE, BELOW = range(POINT)
"""A point lies at a share of the length, where the pipe must be above one depth or below another.
For the ground, the rules' own depths are added to these. A crossing adds the bore, below."""


@inlined
def whole(trench: Floats, ground: int, depth: float) -> float:
    """The first whole level at or below a depth. `ground` is `GROUND_UP` or `GROUND_DOWN`."""
    step = trench[PRECISION]
    if not step:
        return depth
    return trench[ground] - step * np.floor((trench[ground] - depth + SLACK) / step)


@inlined
def invert(trench: Floats, ground: int, depth: float) -> float:
    """The level at a depth. One that is stated to a precision loses its last bits of noise."""
    level = trench[ground] - depth
    return np.rint(level * 1e10) / 1e10 if trench[PRECISION] or trench[EXISTING] else level


@inlined
def fit(trench: Floats, limits: Floats) -> None:
    """Narrow what the rules leave one size to what this trench does. An existing pipe stays."""
    if trench[EXISTING]:
        limits[LEAST_SLOPE], limits[PUMPABLE] = -FAR, 0.0
        limits[MOST_SLOPE] = FAR if limits[BORE] == trench[EXISTING] else -2 * FAR
        for column in range(TOP_UP, BOTTOM_DOWN + 1):
            limits[column] = trench[column]
        return
    if not trench[BURIED]:
        limits[TOP_DOWN], limits[BOTTOM_DOWN] = -FAR, math.inf
    length, step = trench[LENGTH], trench[PRECISION]
    limits[LEAST_SLOPE] = max(limits[LEAST_SLOPE], LEAST_FALL / length)
    for top, ground in ((TOP_UP, GROUND_UP), (TOP_DOWN, GROUND_DOWN)):
        limits[top] = whole(trench, ground, max(limits[top], trench[top]))
        limits[top + 1] = min(limits[top + 1], trench[top + 1])
        if step:
            limits[top + 1] = whole(trench, ground, limits[top + 1] + 2 * SLACK) - step
    if step:
        limits[LEAST_SLOPE] = np.ceil((limits[LEAST_SLOPE] * length - SLACK) / step) * step / length
        limits[MOST_SLOPE] = np.floor((limits[MOST_SLOPE] * length + SLACK) / step) * step / length


@inlined
def shallowest(limits: Floats, trench: Floats, up: float) -> tuple[float, float]:
    """The least depths at both ends, for a pipe that starts no higher than `up`. Points aside."""
    length, fall = trench[LENGTH], trench[GROUND_FALL]
    steepest = limits[TOP_DOWN] + fall - limits[MOST_SLOPE] * length
    up = whole(trench, GROUND_UP, max(up, limits[TOP_UP], steepest))
    return up, max(up + limits[LEAST_SLOPE] * length - fall, limits[TOP_DOWN])


@inlined
def _barred(limits: Floats, trench: Floats, point: int) -> tuple[float, float, float]:
    """A point's share of the length, and the depths between which the pipe may not pass it."""
    at = HEADER + POINT * point
    share, above, below = trench[at + SHARE], trench[at + ABOVE], trench[at + BELOW]
    if trench[at + IS_GROUND]:
        return share, above + limits[BOTTOM], below + limits[TOP]
    return share, above, below + limits[BORE]


@inlined
def clear_end(limits: Floats, trench: Floats, up: float, down: float) -> float:
    """The least end, from `down` on, that takes a start past every point. Infinite if none does."""
    down, point = whole(trench, GROUND_DOWN, down), 0
    while point < trench[POINTS] and down < math.inf:
        share, above, below = _barred(limits, trench, point)
        point += 1
        if above + SLACK < up + share * (down - up) < below - 2 * SLACK:
            down, point = whole(trench, GROUND_DOWN, up + (below - up) / share), 0
    steepest = up + limits[MOST_SLOPE] * trench[LENGTH] - trench[GROUND_FALL]
    return down if down <= steepest + SLACK else math.inf


@inlined
def turns(trench: Floats) -> int:
    return 3 * int(trench[POINTS])


@inlined
def turn(limits: Floats, trench: Floats, number: int) -> float:
    """One of the starts that are worth trying where points are in the way.

    A pipe that touches a point turns about it, so that a deeper start gives a higher end. These are
    the starts at which it is as flat as it may be, as steep, and at which it meets the next point.
    """
    point, kind = divmod(number, 3)
    share, above, below = _barred(limits, trench, point)
    depth = below if below < math.inf else above
    if kind == 2:
        other, above, below = _barred(limits, trench, (point + 1) % int(trench[POINTS]))
        sink = ((below if below < math.inf else above) - depth) / (other - share)
        start = depth - share * sink
    else:
        slope, end = (MOST_SLOPE, BOTTOM_DOWN) if kind else (LEAST_SLOPE, TOP_DOWN)
        by_slope = depth - share * (limits[slope] * trench[LENGTH] - trench[GROUND_FALL])
        by_end = (depth - share * limits[end]) / (1 - share)
        start = max(by_slope, by_end) if kind else min(by_slope, by_end)
    return whole(trench, GROUND_UP, start) if abs(start) < FAR / 2 else -math.inf


@inlined
def clear(limits: Floats, trench: Floats, up: float, down: float) -> tuple[float, float, bool]:
    """Depths no less than these that pass every point with least digging, and whether any do."""
    best_up, best_down, least = up, down, math.inf
    for number in range(-1, turns(trench)):
        start = up if number < 0 else turn(limits, trench, number)
        if start >= up:
            start, end = shallowest(limits, trench, start)
            end = clear_end(limits, trench, start, max(end, down))
            if number < 0 and end <= down + SLACK:
                return up, down, True
            dug = start + end + (0.0 if not_too_deep(limits, start, end) else FAR)
            if dug < least:
                best_up, best_down, least = start, end, dug
    return best_up, best_down, least < FAR / 2
