"""The dynamic programme's steps for pump stations and force mains."""

import math

import numpy as np

from pipefront.arrays import Floats
from pipefront.evaluators.compiled.compiling import inlined, kernel
from pipefront.evaluators.sewers.formulas import formula, inner_kernel
from pipefront.evaluators.sewers.grade_line import full_gradient
from pipefront.evaluators.sewers.limits import BORE, PUMPABLE, TOP_DOWN, TOP_UP, not_too_deep
from pipefront.evaluators.sewers.trench import CLIMB, GROUND_FALL, LENGTH, ROUGHNESS, VISCOSITY
from pipefront.problems.sewers.prices import Prices, Pumping
from pipefront.solvers.exact.dp_costs import manholes_cost
from pipefront.solvers.exact.dp_steps import (
    COST,
    END,
    FORCED,
    INLET,
    SIZE,
    START,
    WIDTH,
    cheapest,
    copy_label,
    extend,
    put,
)


@inlined
def _station(pumping: Pumping, flow: float, lift: float) -> float:
    price = formula(pumping.station, flow, lift) if lift <= pumping.most_lift else math.inf
    return price if price >= 0 else math.inf


@kernel
def extend_with_pumps(
    arrivals: Floats,
    limits: Floats,
    trench: Floats,
    last: bool,
    prices: Prices,
    pumping: Pumping,
    flow: float,
    grid: float,
    deepest: float,
) -> Floats:
    """As `extend`, where the pipe may also start at its highest from a station, or be pumped."""
    ways = _with_station(arrivals, limits, prices.offset, pumping, flow)
    labels = extend(ways, limits, trench, last, prices, grid, deepest, np.bool_(False))
    for label in labels:
        label[INLET] = ways[cheapest(ways, label[SIZE], label[START], prices.offset[:0]), INLET]
    if len(pumping.force_main):
        return with_force_mains(labels, arrivals, limits, trench, last, prices, pumping, flow)
    return labels


@inner_kernel
def _with_station(
    arrivals: Floats, limits: Floats, offset: Floats, pumping: Pumping, flow: float
) -> Floats:
    """The arrivals, each size led by its cheapest way through a pump station, which may go on
    from any level. Every row's inlet is the depth at which its pipes arrive."""
    both, total, station = np.empty((2 * len(arrivals), WIDTH)), 0, 0
    for row in range(len(arrivals)):
        size, end, cost = int(arrivals[row, SIZE]), arrivals[row, END], arrivals[row, COST]
        if not row or size != arrivals[row - 1, SIZE]:
            station, total = total, total + 1
            put(both, station, size, -math.inf, math.inf, 0.0, end)
        lift = end - limits[size, TOP_UP] + offset[size]
        pumped = cost + _station(pumping, flow, lift) if lift > 0 else math.inf
        if pumped < both[station, COST]:
            put(both, station, size, -math.inf, pumped, 0.0, end)
        put(both, total, size, end, cost, 0.0, end)
        total += 1
    return both[:total]


@kernel
def with_force_mains(
    labels: Floats,
    arrivals: Floats,
    limits: Floats,
    trench: Floats,
    last: bool,
    prices: Prices,
    pumping: Pumping,
    flow: float,
) -> Floats:
    """A pipe's labels, with one more for each size in which it can be a force main."""
    found, total, row = np.empty((len(labels) + len(limits), WIDTH)), 0, 0
    for size in range(len(limits)):
        own, offset = limits[size], prices.offset[size]
        up, down = own[TOP_UP], own[TOP_DOWN]
        while row < len(labels) and (labels[row, SIZE], labels[row, END]) < (size, down - offset):
            copy_label(labels[row], found[total])
            row, total = row + 1, total + 1
        if own[PUMPABLE] and not_too_deep(own, up, down):
            rise = max(trench[CLIMB], up - down - trench[GROUND_FALL])
            gradient = full_gradient(flow, own[BORE], trench[ROUGHNESS], trench[VISCOSITY])
            rise += gradient * trench[LENGTH]
            cost, inlet = _cheapest_sump(arrivals, size, up - offset, rise, pumping, flow)
            price = formula(pumping.force_main, own[BORE], (up + max(down, 0.0)) / 2)
            cost += trench[LENGTH] * price + manholes_cost(prices, trench, size, up, down, last)
            if price >= 0 and cost < math.inf:
                put(found, total, size, down - offset, cost, up - offset, inlet)
                found[total, FORCED], total = 1.0, total + 1
    for rest in range(row, len(labels)):
        copy_label(labels[rest], found[total + rest - row])
    return found[: total + len(labels) - row]


@inlined
def _cheapest_sump(
    arrivals: Floats, size: int, start: float, rise: float, pumping: Pumping, flow: float
) -> tuple[float, float]:
    """The least cost of a station with all above it, and the depth at which pipes then arrive."""
    least, inlet = math.inf, start
    for arrival in arrivals:
        if arrival[SIZE] <= size and arrival[COST] < least:
            cost = arrival[COST] + _station(pumping, flow, max(arrival[END] - start, 0.0) + rise)
            if cost < least:
                least, inlet = cost, arrival[END]
    return least, inlet
