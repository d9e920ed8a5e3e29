"""The pipes of a base graph, and what the rules allow them at whatever flow a layout brings."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from pipefront.arrays import Floats
from pipefront.evaluators.compiled.compiling import inlined, kernel
from pipefront.evaluators.sewers.layout.loop_cutting import REVERSED
from pipefront.evaluators.sewers.limits import (
    LEAST_FALL,
    LEAST_SLOPE,
    MOST_SLOPE,
    pipe_limits,
    rule_bounds,
)

STEEPEST = 0.05
"""No pipe is laid steeper than this by choice: only where the ground or a rule demands it."""
_MEMO_VALUES = 1_500_000

inner_kernel = partial(kernel, no_cpython_wrapper=True)
"""For other kernels only. A way in from Python would take as long to compile as the rest."""


class Site(NamedTuple):
    """The pipes of a base graph, and the sizes and rules for them."""

    length: Floats
    manning: Floats
    ground: Floats
    """(pipes, 2): at the ends, as listed."""
    sizes: Floats
    offset: Floats
    """Per size, the height above the invert of the line that is aligned at manholes."""
    rules: Floats
    peaking: Floats
    """The peaking factor as a program of `flow`; empty for none."""
    pump: Floats
    """A station's price as a program of `flow`, and of lift in place of `diameter`; empty where
    there may be none."""
    most_lift: float


class Memo(NamedTuple):
    """Limits by flow and roughness. It changes no result, but only one thread may use it."""

    keys: Floats
    limits: Floats


def new_memo(site: Site) -> Memo:
    slots = _MEMO_VALUES // (6 * len(site.sizes))
    return Memo(np.full((slots, 2), -1.0), np.empty((slots, len(site.sizes), 6)))


@inner_kernel
def fill_limits(site: Site, memo: Memo, pipe: int, flow: float, limits: Floats) -> None:
    """As `pipe_limits`, which is too slow to run for every pipe of every layout."""
    keys, manning = memo.keys, site.manning[pipe]
    slot = int(abs(flow * 7654321.123457 + manning * 1234.567) % 1.0 * len(keys))
    slot = slot if 0 <= slot < len(keys) else 0
    if keys[slot, 0] != flow or keys[slot, 1] != manning:
        keys[slot, 0], keys[slot, 1] = flow, manning
        _copy(pipe_limits(site.rules, site.sizes, flow, manning, math.inf), memo.limits[slot], 0.0)
    _copy(memo.limits[slot], limits, LEAST_FALL / site.length[pipe])


@inlined
def _copy(source: Floats, target: Floats, least_slope: float) -> None:
    for size in range(len(source)):
        for column in range(6):
            target[size, column] = source[size, column]
        target[size, LEAST_SLOPE] = max(source[size, LEAST_SLOPE], least_slope)


@inner_kernel
def formula(program: Floats, values: Floats, flow: float) -> Floats:
    """A program with one result, for each of some values of its `diameter`."""
    return rule_bounds(program, values, flow)[:, 0, 0]


@inner_kernel
def design_flow(peaking: Floats, load: float) -> float:
    """Rounded, so that 5 + 10 L/s is 15 L/s in whatever order loads are added."""
    load = np.rint(load * 1e9) / 1e9
    if not len(peaking) or load == 0:
        return load
    return np.rint(load * formula(peaking, np.zeros(1), load)[0] * 1e9) / 1e9


@kernel
def design_flows(peaking: Floats, loads: Floats) -> Floats:
    flows = np.empty_like(loads)
    for row in range(len(loads)):
        for pipe in range(loads.shape[1]):
            flows[row, pipe] = design_flow(peaking, loads[row, pipe])
    return flows


@inlined
def ground_fall(site: Site, pipe: int, course: int) -> float:
    fall = site.ground[pipe, 0] - site.ground[pipe, 1]
    return -fall if course & REVERSED else fall


@inlined
def enter(
    design: Floats, site: Site, pipe: int, course: int, size: int, up: float, down: float
) -> None:
    """Write a pipe into a design, given the depths to its invert."""
    pipes, side = len(site.length), course & REVERSED
    design[pipe], design[3 * pipes + pipe] = site.sizes[size], course
    design[pipes + pipe] = site.ground[pipe, side] - up
    design[2 * pipes + pipe] = site.ground[pipe, 1 - side] - down


@inlined
def relax(limits: Floats) -> None:
    """Give way on slope, for a size that can keep no rule. The evaluator finds the violation."""
    if not limits[LEAST_SLOPE] <= limits[MOST_SLOPE]:
        limits[LEAST_SLOPE] = limits[MOST_SLOPE] = min(limits[LEAST_SLOPE], STEEPEST)
