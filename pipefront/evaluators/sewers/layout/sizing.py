"""Sizes and levels for the pipes of a layout, from genes (Haghighi and Bakhshipour 2014).

A gene places a diameter or a slope within the range that the rules still allow. Here that range
also leaves room for the pipes below and beside, so any genes keep the rules if the layout can.
It knows nothing of least drops, points between manholes, force mains or times of concentration.
Where there are any, its design is what `lay` is asked for.
"""

import math
from typing import NamedTuple

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.evaluators.compiled.compiling import inlined, kernel
from pipefront.evaluators.sewers.laying import DrainageTrees
from pipefront.evaluators.sewers.loads import DRY, SERVED, STEADY, with_rain
from pipefront.evaluators.sewers.site import (
    BOTTOM_DOWN,
    BOTTOM_UP,
    COLUMNS,
    ENTRY_TIME,
    EXISTING,
    GROUND_FALL,
    LEAST_SLOPE,
    LENGTH,
    MOST_SLOPE,
    SLACK,
    STEEPEST,
    Memo,
    SewerSite,
    can_fall,
    enter,
    fill_limits,
    not_too_deep,
    relax,
    shallowest,
)

_NONE = -1


class _Work(NamedTuple):
    """One layout while it is laid. Depths are those of the line that is aligned at manholes."""

    drains_to: Ints
    way: Ints
    first_above: Ints
    """Per pipe, one of those that drain to it. The last entry is for the outlets."""
    next_beside: Ints
    """Per pipe, another that drains to the same."""
    limits: Floats
    reach: Floats
    """Per pipe and size: how high it can end if it is no larger. Once laid, how high it does."""
    room: Floats
    """Per pipe and size: how deep pipes no larger may arrive at it."""
    open_sizes: Ints


@inlined
def _fits(limits: Floats, up: float, down: float) -> bool:
    return not_too_deep(limits, up, down) and can_fall(limits)


@inlined
def _arrival(work: _Work, pipe: int, size: int, without: int) -> float:
    """How high the pipes above can all arrive, if none is larger than `size`."""
    depth, other = -math.inf, work.first_above[pipe]
    while other != _NONE:
        if other != without:
            depth = max(depth, work.reach[other, size])
        other = work.next_beside[other]
    return depth


@inlined
def _highest(
    site: SewerSite, work: _Work, pipe: int, size: int, pumped: bool
) -> tuple[float, float]:
    """The least depths to a pipe's invert. They are infinite if the size is too small."""
    trench = site.trenches[work.way[pipe], pipe]
    inlet = -math.inf if trench[EXISTING] else _arrival(work, pipe, size, _NONE)
    start = -math.inf if pumped and inlet < math.inf else inlet + site.offset[size]
    return shallowest(work.limits[pipe, size], trench, start)


@inlined
def _find_reach(site: SewerSite, work: _Work, pipe: int) -> None:
    highest = math.inf
    for size in range(len(site.sizes)):
        up, down = _highest(site, work, pipe, size, site.pumps > 0)
        if _fits(work.limits[pipe, size], up, down):
            highest = min(highest, down - site.offset[size])
        work.reach[pipe, size] = highest


@inlined
def _find_room(site: SewerSite, work: _Work, pipe: int) -> None:
    """Limit a pipe's depths to what the pipes below and beside allow, and record its own room."""
    below, trench = work.drains_to[pipe], site.trenches[work.way[pipe], pipe]
    length, fall = trench[LENGTH], trench[GROUND_FALL]
    if below != _NONE and site.trenches[0, below, EXISTING]:
        below = _NONE
    end, start = math.inf if below == _NONE else -math.inf, -math.inf
    for size in range(len(site.sizes) - 1, -1, -1):
        own, offset = work.limits[pipe, size], site.offset[size]
        if below != _NONE:
            beside = _arrival(work, below, size, pipe)
            if beside < math.inf and beside <= work.room[below, size] + SLACK:
                end = work.room[below, size]
        own[BOTTOM_DOWN] = min(own[BOTTOM_DOWN], end + offset)
        up, down = shallowest(own, trench, -math.inf)
        if _fits(own, up, down):
            up = min(own[BOTTOM_UP], own[BOTTOM_DOWN] + fall - own[LEAST_SLOPE] * length)
            start = math.inf if site.pumps else max(start, up - offset)
        work.room[pipe, size] = start


@inlined
def _open_size(site: SewerSite, work: _Work, pipe: int, pumped: bool, share: float) -> int:
    """The size at a share of those that are open; `_NONE` if none is."""
    count = 0
    for size in range(len(site.sizes)):
        up, down = _highest(site, work, pipe, size, pumped)
        if up < math.inf and _fits(work.limits[pipe, size], up, down):
            work.open_sizes[count], count = size, count + 1
    return work.open_sizes[int(share * (count - 1) + 0.5)] if count else _NONE


@inlined
def _fallback_size(site: SewerSite, work: _Work, pipe: int, pumped: bool) -> int:
    """With no size open: the usable one that ends highest, or else the largest."""
    best, highest, limits = len(site.sizes) - 1, math.inf, work.limits[pipe]
    for size in range(len(site.sizes)):
        down = _highest(site, work, pipe, size, pumped)[1]
        if can_fall(limits[size]) and down < highest:
            best, highest = size, down
    relax(limits[best])
    return best


@inlined
def _lay(site: SewerSite, work: _Work, pipe: int, genes: Floats, design: Floats) -> None:
    """Slopes are on a geometric scale, because their range spans orders of magnitude and those
    that matter are near its foot."""
    start = int(genes[2] * site.pumps + 0.5) if len(genes) > 2 else 0
    pumped = start > 0
    size = _open_size(site, work, pipe, pumped, genes[0])
    if size == _NONE and len(genes) > 2:
        size, pumped = _open_size(site, work, pipe, True, genes[0]), True
    if size == _NONE:
        size = _fallback_size(site, work, pipe, pumped)
    own, trench = work.limits[pipe, size], site.trenches[work.way[pipe], pipe]
    length, fall = trench[LENGTH], trench[GROUND_FALL]
    up, down = _highest(site, work, pipe, size, pumped)
    least = (down - up + fall) / length
    most = min(own[MOST_SLOPE], (own[BOTTOM_DOWN] - up + fall) / length, STEEPEST)
    if genes[1] > 0 and most > least > 0:
        down += length * least * ((most / least) ** genes[1] - 1)
    for other in range(len(site.sizes)):
        work.reach[pipe, other] = down - site.offset[size] if other >= size else math.inf
    enter(design, trench, pipe, site.sizes[size], up, down, max(start, int(pumped)))


@inlined
def _lay_all(site: SewerSite, work: _Work, shares: Floats, design: Floats) -> None:
    """Depth first: room is found on the way up a branch, and pipes are laid on the way down."""
    pipe, rising = work.first_above[_NONE], True
    while pipe != _NONE:
        if rising:
            _find_room(site, work, pipe)
            if work.first_above[pipe] != _NONE:
                pipe = work.first_above[pipe]
                continue
        _lay(site, work, pipe, shares[:, pipe], design)
        rising = work.next_beside[pipe] != _NONE
        pipe = work.next_beside[pipe] if rising else work.drains_to[pipe]


@kernel
def lay_adaptively(route: DrainageTrees, memo: Memo, shares: Floats) -> Floats:
    """(designs, 4, pipes), as `enter` writes them. The route has a tree for each design.

    `shares` (designs, 2 or 3, pipes) are genes in [0, 1] for diameter and slope. A third asks for
    a pump station, which is also built where no size could go on without one.
    """
    site, (count, pipes), sizes = route.site, route.order.shape, len(route.site.sizes)
    designs = np.empty((count, 4, pipes))
    first, beside = np.empty(pipes + 1, np.int64), np.empty(pipes, np.int64)
    limits, spare = np.empty((pipes, sizes, COLUMNS)), np.empty(sizes, np.int64)
    reach, room = np.empty((pipes, sizes)), np.empty((pipes, sizes))
    for row in range(count):
        work = _Work(
            route.drains_to[row], route.way[row], first, beside, limits, reach, room, spare
        )
        _prepare(site, memo, work, route.order[row], route.carried[row])
        _lay_all(site, work, shares[row], designs[row])
    return designs


@inlined
def _prepare(site: SewerSite, memo: Memo, work: _Work, order: Ints, carried: Floats) -> None:
    """From the heads down: what joins what, each pipe's limits, and how high it can end."""
    for pipe in range(len(work.first_above)):
        work.first_above[pipe] = _NONE
    for pipe in order:
        below, trench, load = (
            work.drains_to[pipe],
            site.trenches[work.way[pipe], pipe],
            carried[pipe],
        )
        work.next_beside[pipe], work.first_above[below] = work.first_above[below], pipe
        flow = with_rain(site.rain, load[STEADY], load[SERVED], trench[ENTRY_TIME])
        fill_limits(site, memo, trench, flow, load[DRY], work.limits[pipe])
        _find_reach(site, work, pipe)
