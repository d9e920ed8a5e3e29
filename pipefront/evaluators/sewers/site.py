"""Where the rules and the ground let each pipe of a sewer lie, at whatever flow it gets.

A row of *limits* holds the slopes and depths that are open to one size of one pipe. A *trench* is a
row of numbers for one pipe, in one direction of flow: its ground, its crossings and the precision
of its levels. All depths are to the invert, below the straight line between the ground at the two
manholes.
"""

import math
from typing import NamedTuple

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.evaluators.compiled.compiling import inlined, kernel
from pipefront.evaluators.sewers.formulas import inner_kernel, run
from pipefront.evaluators.sewers.part_full import (
    slope_for_filling,
    slope_for_shear,
    slope_for_velocity,
)

RULED = (
    *("cover", "depth", "velocity", "filling", "slope"),
    *("shear", "low_flow_velocity", "diameter", "low_flow"),
)
"""`bounds` holds the least and the most of each, in this order. The last is no limit: its first
column is the flow at which the two before `diameter` are taken."""
COVER, DEPTH, VELOCITY, FILLING, SLOPE, SHEAR, LOW_VELOCITY, DIAMETER, LOW_FLOW = range(len(RULED))
COLUMNS = 10
LEAST_SLOPE, MOST_SLOPE, TOP_UP, BOTTOM_UP, TOP_DOWN, BOTTOM_DOWN = range(6)
"""The first columns of `limits`. Top and bottom are the least and most depth to the invert at an
end. A size whose least slope exceeds its most cannot be laid to a fall."""
TOP, BOTTOM, BORE, PUMPABLE = range(6, COLUMNS)
"""The depths between the ends, the diameter, and 1 if the size would do for a force main."""
LEAST_FALL = 0.001
"""Every pipe falls at least this far (m)."""
SLACK = 1e-10
"""Depths this close (m) are equal."""
FAR = 1e3
"""As a slope or as a height (m), no limit."""
_MARGIN = 1e-6
"""Slopes keep this far inside a hydraulic limit, so that rounding in a file cannot pass it."""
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
GRAVITY_ONLY, STATION, FORCE_MAIN = range(3)
"""How a pipe starts: by gravity, from a pump station, or as that station's force main."""
STEEPEST = 0.05
"""No pipe is laid steeper than this by choice: only where the ground or a rule demands it."""
_MEMO_VALUES = 2_000_000


@inlined
def _slope_range(
    bounds: Floats, diameter: float, flow: float, roughness: float, viscosity: float
) -> tuple[float, float]:
    least, most, low = 0.0, math.inf, bounds[LOW_FLOW, 0]
    pipe = diameter, roughness, viscosity
    if flow > 0:
        least = max(
            slope_for_filling(bounds[FILLING, 1], flow, *pipe),
            slope_for_velocity(bounds[VELOCITY, 0], flow, *pipe),
        )
        most = min(
            slope_for_filling(bounds[FILLING, 0], flow, *pipe),
            slope_for_velocity(bounds[VELOCITY, 1], flow, *pipe),
        )
    elif bounds[VELOCITY, 0] > 0 or bounds[FILLING, 0] > 0:
        most = -1.0
    if low > 0:
        least = max(
            least,
            slope_for_shear(bounds[SHEAR, 0], low, *pipe),
            slope_for_velocity(bounds[LOW_VELOCITY, 0], low, *pipe),
        )
        most = min(
            most,
            slope_for_shear(bounds[SHEAR, 1], low, *pipe),
            slope_for_velocity(bounds[LOW_VELOCITY, 1], low, *pipe),
        )
    elif bounds[SHEAR, 0] > 0 or bounds[LOW_VELOCITY, 0] > 0:
        most = -1.0
    return least * (1 + _MARGIN), most * (1 - _MARGIN)


@inlined
def within(
    bounds: Floats, diameter: float, flow: float, roughness: float, viscosity: float, limits: Floats
) -> None:
    """Fill in the slopes and depths at which one size keeps within `bounds`."""
    least, most = _slope_range(bounds, diameter, flow, roughness, viscosity)
    allowed = bounds[DIAMETER, 0] - 1e-9 <= diameter <= bounds[DIAMETER, 1] + 1e-9
    top = max(bounds[COVER, 0] + diameter, bounds[DEPTH, 0])
    bottom = min(bounds[COVER, 1] + diameter, bounds[DEPTH, 1])
    limits[LEAST_SLOPE] = max(least, bounds[SLOPE, 0])
    limits[MOST_SLOPE] = min(most, bounds[SLOPE, 1], FAR) if allowed else -1.0
    limits[TOP_UP] = limits[TOP_DOWN] = limits[TOP] = top
    limits[BOTTOM_UP] = limits[BOTTOM_DOWN] = bottom
    limits[BOTTOM], limits[BORE] = min(bottom, FAR), diameter
    limits[PUMPABLE] = allowed and flow <= bounds[VELOCITY, 1] * math.pi / 4 * diameter**2


@inlined
def can_fall(limits: Floats) -> bool:
    """Whether any slope keeps the rules."""
    return limits[LEAST_SLOPE] <= limits[MOST_SLOPE]


@inlined
def not_too_deep(limits: Floats, up: float, down: float) -> bool:
    return up <= limits[BOTTOM_UP] + SLACK and down <= limits[BOTTOM_DOWN] + SLACK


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


class SewerSite(NamedTuple):
    trenches: Floats
    """(ways, pipes, n): as the pipes are listed, and for a layout the other way round too."""
    sizes: Floats
    """Those on offer, and those of existing pipes."""
    on_offer: Ints
    """Per size, the nearest in which a new pipe can be had."""
    offset: Floats
    """Per size, the height above the invert of the line that is aligned at manholes."""
    steps: Floats
    """By the size that leaves a manhole and one that arrives, how far that line must step down."""
    rules: Floats
    """A program of diameter, design flow and mean flow, which stores `bounds`."""
    bounds: Floats
    """(kinds, `RULED`, 2): further fixed limits, for each kind of pipe."""
    margin: float
    """The share by which to keep inside the limits on velocity and filling."""
    rain: Floats
    """A program, as `with_rain` takes it. Empty without the rational method."""
    pumps: int
    """The most that may be built: `GRAVITY_ONLY`, `STATION` or `FORCE_MAIN`."""


@inner_kernel
def ruled_limits(
    site: SewerSite, trench: Floats, flow: float, dry: float, first: int, last: int, limits: Floats
) -> None:
    """Fill in some sizes' rows of `limits`. They hold for all pipes of a kind, until `fit`."""
    bounds, stack = np.empty((len(RULED), 2)), np.empty(len(site.rules))
    fixed = site.bounds[int(trench[KIND])]
    for size in range(first, last):
        for rule in range(len(RULED)):
            bounds[rule, 0], bounds[rule, 1] = -math.inf, math.inf
        bounds[LOW_FLOW, 0] = flow
        run(site.rules, site.sizes[size], flow, dry, stack, bounds)
        for rule in range(LOW_FLOW):
            margin = site.margin if rule in (VELOCITY, FILLING) else 0.0
            bounds[rule, 0] = max(bounds[rule, 0], fixed[rule, 0]) * (1 + margin)
            bounds[rule, 1] = min(bounds[rule, 1], fixed[rule, 1]) * (1 - margin)
        within(bounds, site.sizes[size], flow, trench[ROUGHNESS], trench[VISCOSITY], limits[size])
        if site.on_offer[size] != size:
            limits[size, MOST_SLOPE], limits[size, PUMPABLE] = -1.0, 0.0


@kernel
def site_limits(site: SewerSite, flow: Floats, dry: Floats) -> Floats:
    """(pipes, sizes, `COLUMNS`): the limits of all pipes as they are listed."""
    limits = np.empty((len(flow), len(site.sizes), COLUMNS))
    for pipe, trench in enumerate(site.trenches[0]):
        ruled_limits(
            site, trench, flow[pipe], dry[pipe], np.int64(0), len(site.sizes), limits[pipe]
        )
        for own in limits[pipe]:
            fit(trench, own)
    return limits


class Memo(NamedTuple):
    """Limits by flows and kind of pipe. It changes no result, but only one thread may use it."""

    keys: Floats
    limits: Floats


def new_memo(site: SewerSite) -> Memo:
    slots = _MEMO_VALUES // (COLUMNS * len(site.sizes))
    return Memo(np.full((slots, 3), -1.0), np.empty((slots, len(site.sizes), COLUMNS)))


@inlined
def fill_limits(
    site: SewerSite, memo: Memo, trench: Floats, flow: float, dry: float, limits: Floats
) -> None:
    """The limits of one pipe. They are too slow to work out anew for every layout."""
    keys, kind = memo.keys, trench[KIND]
    slot = int(abs(flow * 7654321.123457 + kind * 0.1234567) % 1.0 * len(keys))
    slot = slot if 0 <= slot < len(keys) else 0
    if keys[slot, 0] != flow or keys[slot, 1] != dry or keys[slot, 2] != kind:
        keys[slot, 0], keys[slot, 1], keys[slot, 2] = flow, dry, kind
        ruled_limits(site, trench, flow, dry, np.int64(0), len(limits), memo.limits[slot])
    for size in range(len(limits)):
        for column in range(COLUMNS):
            limits[size, column] = memo.limits[slot, size, column]
        fit(trench, limits[size])


@inlined
def enter(
    design: Floats, trench: Floats, pipe: int, diameter: float, up: float, down: float, start: int
) -> None:
    """Write a pipe into (4, pipes) of diameters, upper inverts, lower inverts and starts."""
    design[0, pipe], design[3, pipe] = diameter, start
    design[1, pipe] = invert(trench, GROUND_UP, up)
    design[2, pipe] = invert(trench, GROUND_DOWN, down)


@inlined
def relax(limits: Floats) -> None:
    """Give way on slope, for a size that can keep no rule. The evaluator finds the violation."""
    if not can_fall(limits):
        limits[LEAST_SLOPE] = limits[MOST_SLOPE] = min(limits[LEAST_SLOPE], STEEPEST)
