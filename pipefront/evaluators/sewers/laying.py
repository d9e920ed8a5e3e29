"""Lay a tree of pipes from the heads down, as near to what is wished as the rules allow."""

import math
from typing import NamedTuple

import numpy as np

from pipefront.arrays import Bools, Floats, Ints
from pipefront.evaluators.compiled.compiling import inlined, kernel
from pipefront.evaluators.sewers.limits import (
    BOTTOM_DOWN,
    BOTTOM_UP,
    LEAST_SLOPE,
    MOST_SLOPE,
    TOP_DOWN,
    TOP_UP,
    shallowest,
)


class Route(NamedTuple):
    """A fixed tree, and the sizes on offer."""

    order: Ints
    """The pipes, each after all that drain to it."""
    drains_to: Ints
    length: Floats
    ground_up: Floats
    ground_down: Floats
    sizes: Floats
    offset: Floats
    """Per size, the height above the invert of the line that is aligned at manholes."""
    pumps: bool
    """Whether pump stations may be built."""


@inlined
def _usable(limits: Floats, size: int) -> bool:
    return limits[size, LEAST_SLOPE] <= limits[size, MOST_SLOPE]


@inlined
def _nearest_usable(limits: Floats, smallest: int, wish: int) -> int:
    wish = max(wish, smallest)
    for size in range(wish, len(limits)):
        if _usable(limits, size):
            return size
    for size in range(wish - 1, smallest - 1, -1):
        if _usable(limits, size):
            return size
    return wish


@inlined
def _smallest_to_carry(
    route: Route, pipe: int, limits: Floats, smallest: int, inlet: float, up: float, down: float
) -> int:
    """The smallest size that works between two covers, or else the one that sinks least."""
    best, least = smallest, math.inf
    ground_fall = route.ground_up[pipe] - route.ground_down[pipe]
    for size in range(smallest, len(limits)):
        if _usable(limits, size):
            diameter, own = route.sizes[size], limits[size]
            start = max(up + diameter, inlet + route.offset[size], own[TOP_UP])
            needed = start + own[LEAST_SLOPE] * route.length[pipe] - ground_fall
            sinks = needed - max(down + diameter, own[TOP_DOWN])
            if sinks <= 0:
                return size
            if sinks < least:
                best, least = size, sinks
    return best


@inlined
def _depths(
    limits: Floats, up: float, down: float, length: float, ground_fall: float
) -> tuple[float, float]:
    """The least depths to the invert that are at least `up` and `down`."""
    if not limits[LEAST_SLOPE] <= limits[MOST_SLOPE]:  # No slope will do: follow the ground.
        up = max(up, limits[TOP_UP])
        return up, max(up + 0.001 * length - ground_fall, up)
    down = min(down, limits[BOTTOM_DOWN])
    up = max(up, down + ground_fall - limits[MOST_SLOPE] * length)
    up, least = shallowest(limits, up, length, ground_fall)
    return up, max(down, least)


@kernel
def lay(route: Route, limits: Floats, sizes: Ints, covers: Floats, pumped: Bools) -> Floats:
    """Designs: rows of all diameters, then all upper inverts, then all lower ones.

    `sizes` (designs, pipes) holds the wished sizes; −1 asks for the smallest that works. `covers`
    (designs or 1, 2, pipes) holds the least cover wished at each end. A pipe that is `pumped`
    (designs or 1, pipes) starts afresh, as does one that would otherwise lie too deep.
    """
    count, pipes = sizes.shape
    designs = np.empty((count, 3 * pipes))
    smallest, inlets = np.empty(pipes, np.int64), np.empty(pipes)
    for row in range(count):
        cover, pump = covers[row % len(covers)], pumped[row % len(pumped)]
        for pipe in range(pipes):
            smallest[pipe], inlets[pipe] = 0, -math.inf
        for pipe in route.order:
            inlet = -math.inf if pump[pipe] else inlets[pipe]
            size = _size(route, pipe, limits[pipe], smallest[pipe], sizes[row, pipe], inlet, cover)
            up, down = _place(route, pipe, limits[pipe, size], size, inlet, cover)
            designs[row, pipe] = route.sizes[size]
            designs[row, pipes + pipe] = route.ground_up[pipe] - up
            designs[row, 2 * pipes + pipe] = route.ground_down[pipe] - down
            below = route.drains_to[pipe]
            if below >= 0:
                smallest[below] = max(smallest[below], size)
                inlets[below] = max(inlets[below], down - route.offset[size])
    return designs


@inlined
def _size(
    route: Route, pipe: int, limits: Floats, smallest: int, wish: int, inlet: float, cover: Floats
) -> int:
    if wish >= 0:
        return _nearest_usable(limits, smallest, wish)
    return _smallest_to_carry(route, pipe, limits, smallest, inlet, cover[0, pipe], cover[1, pipe])


@inlined
def _place(
    route: Route, pipe: int, limits: Floats, size: int, inlet: float, cover: Floats
) -> tuple[float, float]:
    length, ground_fall = route.length[pipe], route.ground_up[pipe] - route.ground_down[pipe]
    start = min(cover[0, pipe] + route.sizes[size], limits[BOTTOM_UP])
    end = cover[1, pipe] + route.sizes[size]
    up, down = _depths(limits, max(start, inlet + route.offset[size]), end, length, ground_fall)
    if route.pumps and (up > limits[BOTTOM_UP] or down > limits[BOTTOM_DOWN]):
        return _depths(limits, start, end, length, ground_fall)
    return up, down
