"""What one pipe costs inside the dynamic programme, by the tables of prices."""

import math

from pipefront.arrays import Floats
from pipefront.evaluators.compiled.compiling import inlined
from pipefront.evaluators.sewers.trench import EXISTING, LENGTH, NEW_MANHOLE, NEW_OUTLET
from pipefront.problems.sewers.prices import PRICE_STEP, Prices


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
def manholes_cost(
    prices: Prices, trench: Floats, size: int, up: float, down: float, last: bool
) -> float:
    """A pipe's own manhole, and that of its outlet if it is the `last`."""
    cost = look_up(prices.manhole[size], up) if trench[NEW_MANHOLE] else 0.0
    return cost + look_up(prices.outlet[size], down) if last and trench[NEW_OUTLET] else cost


@inlined
def laying_cost(
    prices: Prices, trench: Floats, size: int, up: float, down: float, last: bool
) -> float:
    """A pipe with its manholes, by the depths to its invert."""
    if trench[EXISTING]:
        return 0.0
    pipe = trench[LENGTH] * look_up(prices.pipe[size], (up + max(down, 0.0)) / 2)
    return pipe + manholes_cost(prices, trench, size, up, down, last)
