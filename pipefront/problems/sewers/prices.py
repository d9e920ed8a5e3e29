"""Cost formulas as tables, which kernels can read."""

from typing import NamedTuple

import numpy as np

from pipefront.arrays import Floats

PRICE_STEP = 0.001
"""The spacing (m) of the tables of prices."""


class Prices(NamedTuple):
    """Costs by size and by depth to the invert."""

    pipe: Floats
    """Per metre."""
    manhole: Floats
    outlet: Floats
    """The manhole at an outlet: zeros where it is not counted."""
    offset: Floats
    """Per size, the height of the aligned line above the invert."""


def price_steps(most: float) -> Floats:
    """The depths or heights at which a table holds its prices."""
    return np.linspace(0, most, round(most / PRICE_STEP) + 1).round(6)
