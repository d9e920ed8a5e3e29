"""The pipes of a sewer, and what the rules allow each of them at whatever flow it gets."""

import math
from typing import NamedTuple

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.evaluators.compiled.compiling import inlined, kernel
from pipefront.evaluators.sewers.formulas import inner_kernel, run
from pipefront.evaluators.sewers.limits import (
    COLUMNS,
    FILLING,
    LEAST_SLOPE,
    LOW_FLOW,
    MOST_SLOPE,
    PUMPABLE,
    RULED,
    VELOCITY,
    can_fall,
    within,
)
from pipefront.evaluators.sewers.trench import (
    GROUND_DOWN,
    GROUND_UP,
    KIND,
    ROUGHNESS,
    VISCOSITY,
    fit,
    invert,
)

GRAVITY_ONLY, STATION, FORCE_MAIN = range(3)
"""How a pipe starts: by gravity, from a pump station, or as that station's force main."""
STEEPEST = 0.05
"""No pipe is laid steeper than this by choice: only where the ground or a rule demands it."""
_MEMO_VALUES = 2_000_000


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
