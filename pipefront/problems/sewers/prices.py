"""Cost formulas as tables and programs, which kernels can read."""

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


class Pumping(NamedTuple):
    """The prices of pumping, as programs. One that is empty may not be built."""

    station: Floats
    """Of flow and lift."""
    force_main: Floats
    """Per metre, of diameter and depth."""
    most_lift: float


def price_steps(most: float) -> Floats:
    """The depths or heights at which a table holds its prices."""
    return np.linspace(0, most, round(most / PRICE_STEP) + 1).round(6)
