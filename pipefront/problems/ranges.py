"""The values that a variable may take: a list, or `{from, to, step}`."""

import numpy as np
from pydantic import Field

from pipefront.arrays import Floats
from pipefront.errors import InputError
from pipefront.networks.units import quantity
from pipefront.settings import Settings, Several

_MOST_VALUES = 10_000


class Range(Settings):
    first: str = Field(alias="from")
    to: str
    step: str


ValueGrid = Range | Several[str]


def grid_values(grid: ValueGrid, unit: str, *, bare: bool = True) -> Floats:
    """In SI and in rising order, from quantities like `unit`."""
    if not isinstance(grid, Range):
        if not grid:
            raise InputError("give at least one value.")
        return np.unique([quantity(text, unit, bare=bare) for text in grid])
    first, last, step = (quantity(t, unit, bare=bare) for t in (grid.first, grid.to, grid.step))
    if step <= 0 or last < first:
        raise InputError("`step` must be above zero, and `to` at least `from`.")
    steps = (last - first) / step
    if steps >= _MOST_VALUES:
        raise InputError(f"a grid may have {_MOST_VALUES:,} values. Take a longer step.")
    return (first + step * np.arange(int(steps + 1e-9) + 1, dtype=float)).round(12)
