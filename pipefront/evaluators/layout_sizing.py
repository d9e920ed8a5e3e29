"""Sizes and levels for the pipes of a layout, from genes (Haghighi and Bakhshipour 2014)."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.evaluators.compiling import inlined, kernel
from pipefront.evaluators.loop_cutting import REVERSED
from pipefront.evaluators.sewer_dp import SLACK, shallowest
from pipefront.evaluators.sewer_limits import (
    BOTTOM_DOWN,
    BOTTOM_UP,
    LEAST_SLOPE,
    MOST_SLOPE,
    pipe_limits,
    rule_bounds,
)

STEEPEST = 0.05
"""No pipe is laid steeper than this by choice: only where the ground or a rule demands it."""
_ANY_SLOPE = 0.001
"""For a pipe that no slope suits."""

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
        least = min(limits[LEAST_SLOPE], STEEPEST) if limits[LEAST_SLOPE] > 0 else _ANY_SLOPE
        limits[LEAST_SLOPE] = limits[MOST_SLOPE] = least


@inlined
def _too_deep(limits: Floats, up: float, down: float) -> bool:
    return up > limits[BOTTOM_UP] + SLACK or down > limits[BOTTOM_DOWN] + SLACK


@inner_kernel
def _first_fit(
    site: Site, pipe: int, flow: float, fall: float, inlet: float, size: int, past: int
) -> tuple[int, Floats]:
    """The first size from `size` toward `past` that can keep the rules, with its limits.

    If none can, −1 and the limits of the last. Most pipes try one size, so rules run per size.
    """
    length, step = site.length[pipe], 1 if past > size else -1
    while True:
        own = pipe_limits(site.rules, site.sizes[size : size + 1], flow, site.manning[pipe], length)
        up, down = shallowest(own[0], inlet + site.offset[size], length, fall)
        if own[0, LEAST_SLOPE] <= own[0, MOST_SLOPE] and not _too_deep(own[0], up, down):
            return size, own[0]
        size += step
        if size == past:
            return -1, own[0]


@inner_kernel
def _choose_size(
    site: Site, pipe: int, flow: float, fall: float, inlet: float, smallest: int, share: float
) -> tuple[int, Floats]:
    """The size at a share of the range that is open, with its limits; −1 if none is open."""
    count = len(site.sizes)
    least, limits = _first_fit(site, pipe, flow, fall, inlet, smallest, count)
    wish = least + int(share * (count - 1 - least) + 0.5)
    if least < 0 or wish == least:
        return least, limits
    return _first_fit(site, pipe, flow, fall, inlet, wish, least - 1)


@inlined
def _place(
    limits: Floats, up: float, length: float, fall: float, share: float
) -> tuple[float, float]:
    """Depths at both ends, at a share of the range of slopes. The scale is geometric, because
    the range spans orders of magnitude and the slopes that matter are near its foot."""
    up, down = shallowest(limits, up, length, fall)
    least = (down - up + fall) / length
    most = min(limits[MOST_SLOPE], (limits[BOTTOM_DOWN] - up + fall) / length, STEEPEST)
    if share > 0 and most > least:
        down += length * least * ((most / least) ** share - 1)
    return up, down


@kernel
def lay_adaptively(
    site: Site, layouts: Ints, drains_to: Ints, order: Ints, flows: Floats, shares: Floats
) -> Floats:
    """Designs: all diameters, all upper inverts, all lower inverts, and all courses.

    `shares` (designs, 2 or 3, pipes) are genes in [0, 1] for diameter and slope, each within what
    the pipes above leave open. A third asks for a pump station, which is also built where no size
    could go on without one.
    """
    count, pipes = layouts.shape
    designs = np.empty((count, 4 * pipes))
    smallest, inlets = np.empty(pipes, np.int64), np.empty(pipes)
    for row in range(count):
        smallest[:], inlets[:] = 0, -math.inf
        for pipe in order[row]:
            course, flow, genes = layouts[row, pipe], flows[row, pipe], shares[row, :, pipe]
            fall, pumps = ground_fall(site, pipe, course), len(genes) > 2
            for pumped in range(int(pumps and genes[2] > 0.5), 1 + pumps):
                inlet = -math.inf if pumped else inlets[pipe]
                size, limits = _choose_size(site, pipe, flow, fall, inlet, smallest[pipe], genes[0])
                if size >= 0:
                    break
            if size < 0:
                size = len(site.sizes) - 1
                relax(limits)
            up, down = _place(limits, inlet + site.offset[size], site.length[pipe], fall, genes[1])
            enter(designs[row], site, pipe, course, size, up, down)
            below = drains_to[row, pipe]
            if below >= 0:
                smallest[below] = max(smallest[below], size)
                inlets[below] = max(inlets[below], down - site.offset[size])
    return designs
