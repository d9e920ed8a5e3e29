"""Lay trees of pipes from the heads down, as near to their targets or genes as the rules allow.

`lay_adaptively` decodes the genes of a layout (Haghighi and Bakhshipour 2014). A gene places a
diameter or a slope within the range that the rules still allow. Here that range also leaves room
for the pipes below and beside, so any genes keep the rules if the layout can. It knows nothing of
least drops, points between manholes, force mains or times of concentration. Where there are any,
its design is what `lay` is asked for.
"""

import math
from typing import NamedTuple

import numpy as np

from pipefront.arrays import Array, Floats, Ints
from pipefront.evaluators.compiled.compiling import inlined, kernel
from pipefront.evaluators.sewers.loads import DRY, SERVED, STEADY, travel_time, with_rain
from pipefront.evaluators.sewers.site import (
    BOTTOM_DOWN,
    BOTTOM_UP,
    COLUMNS,
    ENTRY_TIME,
    EXISTING,
    FORCE_MAIN,
    GRAVITY_ONLY,
    GROUND_DOWN,
    GROUND_FALL,
    GROUND_UP,
    LEAST_SLOPE,
    LENGTH,
    MOST_SLOPE,
    POINTS,
    PUMPABLE,
    ROUGHNESS,
    SLACK,
    STATION,
    STEEPEST,
    TOP_DOWN,
    TOP_UP,
    VISCOSITY,
    Memo,
    SewerSite,
    can_fall,
    clear,
    enter,
    fill_limits,
    fit,
    not_too_deep,
    relax,
    ruled_limits,
    shallowest,
    whole,
)

AT_TRUE_FLOWS = np.empty((0, 0, 0))
"""In place of limits: work them out pipe by pipe, at the flows that the design itself brings."""
_SAME_LEVEL = 1e-5
_NONE = -1


class DrainageTrees(NamedTuple):
    """Trees on a site. Each array has one row for all designs, or a row for each."""

    site: SewerSite
    order: Ints
    """The pipes, each after all that drain to it."""
    drains_to: Ints
    way: Ints
    """Per pipe, which of its trenches it runs by."""
    carried: Floats


class _Manholes(NamedTuple):
    """What has arrived so far at the upper end of each pipe."""

    smallest: Ints
    inlet: Floats
    """By the size that leaves, or in one column for all: how deep the aligned line must start."""
    time: Floats


def lay(route: DrainageTrees, limits: Floats, sizes: Ints, covers: Floats, pumped: Array) -> Floats:
    """Designs: rows of all diameters, all upper inverts, all lower ones, and any force mains.

    `sizes` (designs, pipes) holds the target sizes; −1 asks for the smallest that works. `covers`
    (designs or 1, 2, pipes) holds the least cover asked for at each end. `pumped` (designs or 1,
    pipes) asks for a `STATION` or a `FORCE_MAIN`. These are also built where a pipe would
    otherwise lie too deep.
    """
    targets = sizes, covers, pumped.astype(np.int64, copy=False)
    return as_designs(route.site, _lay(route, limits, *targets, False))


def needed_covers(
    route: DrainageTrees, limits: Floats, sizes: Ints, covers: Floats, pumped: Ints
) -> Floats:
    """The covers of some designs, with −∞ at each end that `lay` puts there unasked."""
    covers = covers.copy()
    _lay(route, limits, sizes, covers, pumped, True)
    return covers


def as_designs(site: SewerSite, laid: Floats) -> Floats:
    """From (designs, 4, pipes), as `enter` writes them."""
    if site.pumps == FORCE_MAIN:
        laid = np.concatenate([laid[:, :3], laid[:, 3:] == FORCE_MAIN], axis=1)
    else:
        laid = laid[:, :3]
    return laid.reshape(len(laid), laid.shape[1] * laid.shape[2])


@kernel
def _lay(
    route: DrainageTrees, limits: Floats, sizes: Ints, covers: Floats, pumped: Ints, loosen: bool
) -> Floats:
    site, (count, pipes) = route.site, sizes.shape
    designs, spare = np.empty((count, 4, pipes)), np.empty((len(site.sizes), COLUMNS))
    width = len(site.sizes) if site.steps[0, 0] else 1
    manholes = _Manholes(np.empty(pipes, np.int64), np.empty((pipes, width)), np.empty(pipes))
    for row in range(count):
        cover, pump = covers[row % len(covers)], pumped[row % len(pumped)]
        _lay_tree(
            route, row, limits, spare, manholes, sizes[row], cover, pump, loosen, designs[row]
        )
    return designs


@inlined
def _lay_tree(
    route: DrainageTrees,
    row: int,
    limits: Floats,
    spare: Floats,
    manholes: _Manholes,
    sizes: Ints,
    cover: Floats,
    pumped: Ints,
    loosen: bool,
    design: Floats,
) -> None:
    site, tree = route.site, row % len(route.order)
    for pipe in range(len(sizes)):
        manholes.smallest[pipe], manholes.time[pipe] = 0, site.trenches[0, pipe, ENTRY_TIME]
        for column in range(manholes.inlet.shape[1]):
            manholes.inlet[pipe, column] = -math.inf
    for pipe in route.order[tree]:
        trench, load = site.trenches[route.way[tree, pipe], pipe], route.carried[tree, pipe]
        smallest, target, inlet = manholes.smallest[pipe], sizes[pipe], manholes.inlet[pipe]
        start, targeted = min(pumped[pipe], site.pumps), (cover[0, pipe], cover[1, pipe])
        if trench[EXISTING]:
            smallest, target, start = 0, 0, GRAVITY_ONLY
        if start or trench[EXISTING]:
            for column in range(len(inlet)):
                inlet[column] = -math.inf
        own, flow = limits[pipe] if len(limits) else spare, 0.0
        if not len(limits):
            flow = with_rain(site.rain, load[STEADY], load[SERVED], manholes.time[pipe])
            _limits_at_flow(site, trench, flow, load[DRY], max(smallest, target), target >= 0, own)
        size = _size(site, trench, own, smallest, target, start, inlet, targeted)
        highest = inlet[size % len(inlet)] + site.offset[size]
        up, down, start = _place(site, trench, own[size], size, highest, start, targeted)
        enter(design, trench, pipe, site.sizes[size], up, down, start)
        if loosen:
            _loosen(own[size], trench, highest, up, down, cover[:, pipe])
        below = route.drains_to[tree, pipe]
        if below >= 0:
            _arrive(site, manholes, below, size, down)
            if flow and load[SERVED]:
                slope = (down - up + trench[GROUND_FALL]) / trench[LENGTH] * (start != FORCE_MAIN)
                walls = trench[LENGTH], trench[ROUGHNESS], trench[VISCOSITY]
                time = manholes.time[pipe] + travel_time(flow, site.sizes[size], slope, *walls)
                manholes.time[below] = max(manholes.time[below], time)


@inlined
def _arrive(site: SewerSite, manholes: _Manholes, pipe: int, size: int, down: float) -> None:
    manholes.smallest[pipe] = max(manholes.smallest[pipe], size)
    for leaving in range(manholes.inlet.shape[1]):
        needed = down - site.offset[size] + site.steps[leaving, size]
        manholes.inlet[pipe, leaving] = max(manholes.inlet[pipe, leaving], needed)


@inlined
def _limits_at_flow(
    site: SewerSite,
    trench: Floats,
    flow: float,
    dry: float,
    size: int,
    targeted: bool,
    limits: Floats,
) -> None:
    """Fill in the limits of the target size, and of all sizes only if that cannot be laid."""
    for first, last in ((size, size + 1), (0 * size, len(limits))):
        ruled_limits(site, trench, flow, dry, first, last, limits)
        for own in limits[first:last]:
            fit(trench, own)
        if targeted and can_fall(limits[size]) and limits[size, PUMPABLE]:
            break


@inlined
def _size(
    site: SewerSite,
    trench: Floats,
    limits: Floats,
    smallest: int,
    target: int,
    start: int,
    inlet: Floats,
    cover: tuple[float, float],
) -> int:
    if target < 0 and start != FORCE_MAIN:
        size = _smallest_to_carry(site, trench, limits, smallest, inlet, cover)
    else:
        size = _nearest_usable(limits, smallest, max(target, smallest), start == FORCE_MAIN)
    return size if trench[EXISTING] else site.on_offer[size]


@inlined
def _nearest_usable(limits: Floats, smallest: int, target: int, forced: bool) -> int:
    """Larger sizes are tried first."""
    for place in range(len(limits) - smallest):
        size = target + place if target + place < len(limits) else len(limits) - 1 - place
        if limits[size, PUMPABLE] > 0 if forced else can_fall(limits[size]):
            return size
    return target


@inlined
def _smallest_to_carry(
    site: SewerSite,
    trench: Floats,
    limits: Floats,
    smallest: int,
    inlet: Floats,
    cover: tuple[float, float],
) -> int:
    """The smallest size that works between two covers, or else the one that sinks least."""
    best, least = smallest, math.inf
    for size in range(smallest, len(limits)):
        if can_fall(limits[size]):
            diameter, own = site.sizes[size], limits[size]
            up = max(cover[0] + diameter, inlet[size % len(inlet)] + site.offset[size], own[TOP_UP])
            needed = up + own[LEAST_SLOPE] * trench[LENGTH] - trench[GROUND_FALL]
            sinks = needed - max(cover[1] + diameter, own[TOP_DOWN])
            if sinks <= 0:
                return size
            if sinks < least:
                best, least = size, sinks
    return best


@inlined
def _place(
    site: SewerSite,
    trench: Floats,
    limits: Floats,
    size: int,
    highest: float,
    start: int,
    cover: tuple[float, float],
) -> tuple[float, float, int]:
    """The depths to the invert, and how the pipe starts: with no more pumping than it needs."""
    if trench[EXISTING]:
        return limits[TOP_UP], limits[TOP_DOWN], start
    target_up = min(cover[0] + site.sizes[size], limits[BOTTOM_UP])
    while start != FORCE_MAIN:
        up = target_up if start == STATION else max(target_up, highest)
        up, down, passes = _depths(limits, trench, up, cover[1] + site.sizes[size])
        if start == site.pumps or (passes and not_too_deep(limits, up, down)):
            return up, down, start
        start += 1
    return limits[TOP_UP], limits[TOP_DOWN], start


@inlined
def _depths(limits: Floats, trench: Floats, up: float, down: float) -> tuple[float, float, bool]:
    """The least depths that are at least `up` and `down`, and whether they pass every point."""
    length, fall = trench[LENGTH], trench[GROUND_FALL]
    if not can_fall(limits):  # No slope will do: follow the ground.
        up = whole(trench, GROUND_UP, max(up, limits[TOP_UP]))
        return up, whole(trench, GROUND_DOWN, max(up + 0.001 * length - fall, up)), True
    down = whole(trench, GROUND_DOWN, min(down, limits[BOTTOM_DOWN]))
    up, least = shallowest(limits, trench, max(up, down + fall - limits[MOST_SLOPE] * length))
    if trench[POINTS]:
        return clear(limits, trench, up, max(down, least))
    return up, max(down, least), True


@inlined
def _loosen(
    limits: Floats, trench: Floats, highest: float, up: float, down: float, cover: Floats
) -> None:
    if up <= whole(trench, GROUND_UP, max(highest, limits[TOP_UP])) + _SAME_LEVEL:
        cover[0] = -math.inf
    if down <= shallowest(limits, trench, up)[1] + _SAME_LEVEL:
        cover[1] = -math.inf


class _LayoutInHand(NamedTuple):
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
def _arrival(work: _LayoutInHand, pipe: int, size: int, without: int) -> float:
    """How high the pipes above can all arrive, if none is larger than `size`."""
    depth, other = -math.inf, work.first_above[pipe]
    while other != _NONE:
        if other != without:
            depth = max(depth, work.reach[other, size])
        other = work.next_beside[other]
    return depth


@inlined
def _highest(
    site: SewerSite, work: _LayoutInHand, pipe: int, size: int, pumped: bool
) -> tuple[float, float]:
    """The least depths to a pipe's invert. They are infinite if the size is too small."""
    trench = site.trenches[work.way[pipe], pipe]
    inlet = -math.inf if trench[EXISTING] else _arrival(work, pipe, size, _NONE)
    start = -math.inf if pumped and inlet < math.inf else inlet + site.offset[size]
    return shallowest(work.limits[pipe, size], trench, start)


@inlined
def _find_reach(site: SewerSite, work: _LayoutInHand, pipe: int) -> None:
    highest = math.inf
    for size in range(len(site.sizes)):
        up, down = _highest(site, work, pipe, size, site.pumps > 0)
        if _fits(work.limits[pipe, size], up, down):
            highest = min(highest, down - site.offset[size])
        work.reach[pipe, size] = highest


@inlined
def _find_room(site: SewerSite, work: _LayoutInHand, pipe: int) -> None:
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
def _open_size(site: SewerSite, work: _LayoutInHand, pipe: int, pumped: bool, share: float) -> int:
    """The size at a share of those that are open; `_NONE` if none is."""
    count = 0
    for size in range(len(site.sizes)):
        up, down = _highest(site, work, pipe, size, pumped)
        if up < math.inf and _fits(work.limits[pipe, size], up, down):
            work.open_sizes[count], count = size, count + 1
    return work.open_sizes[int(share * (count - 1) + 0.5)] if count else _NONE


@inlined
def _fallback_size(site: SewerSite, work: _LayoutInHand, pipe: int, pumped: bool) -> int:
    """With no size open: the usable one that ends highest, or else the largest."""
    best, highest, limits = len(site.sizes) - 1, math.inf, work.limits[pipe]
    for size in range(len(site.sizes)):
        down = _highest(site, work, pipe, size, pumped)[1]
        if can_fall(limits[size]) and down < highest:
            best, highest = size, down
    relax(limits[best])
    return best


@inlined
def _lay_by_genes(
    site: SewerSite, work: _LayoutInHand, pipe: int, genes: Floats, design: Floats
) -> None:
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
def _lay_all(site: SewerSite, work: _LayoutInHand, shares: Floats, design: Floats) -> None:
    """Depth first: room is found on the way up a branch, and pipes are laid on the way down."""
    pipe, rising = work.first_above[_NONE], True
    while pipe != _NONE:
        if rising:
            _find_room(site, work, pipe)
            if work.first_above[pipe] != _NONE:
                pipe = work.first_above[pipe]
                continue
        _lay_by_genes(site, work, pipe, shares[:, pipe], design)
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
        work = _LayoutInHand(
            route.drains_to[row], route.way[row], first, beside, limits, reach, room, spare
        )
        _prepare(site, memo, work, route.order[row], route.carried[row])
        _lay_all(site, work, shares[row], designs[row])
    return designs


@inlined
def _prepare(
    site: SewerSite, memo: Memo, work: _LayoutInHand, order: Ints, carried: Floats
) -> None:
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
