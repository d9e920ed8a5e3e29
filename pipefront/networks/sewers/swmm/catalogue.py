"""The pipes with which a sewer can be upgraded."""

from dataclasses import dataclass

import numpy as np

from pipefront.arrays import Floats
from pipefront.errors import listing
from pipefront.networks.files.tables import Table
from pipefront.networks.sewers.cells import read_manning, require, require_diameters

_PRICE_HEADINGS = ("cost", "price", "unit_cost", "unit_price")
_ROUGHNESS_HEADINGS = ("manning", "roughness")


@dataclass(frozen=True)
class SewerCatalogue:
    """Sizes, smallest first."""

    diameter: Floats
    price: Floats
    """Per metre."""
    manning: Floats
    """NaN where a new pipe has the roughness of the old one."""


def read_catalogue(table: Table, us: bool) -> SewerCatalogue:
    diameter = table.numbers("diameter", "mm", bare=False).round(8)
    require_diameters(table, diameter)
    once = np.isin(np.arange(len(table)), np.unique(diameter, return_index=True)[1])
    require(table, once, "this diameter is listed twice. Keep one row.")
    cost = next((name for name in _PRICE_HEADINGS if name in table), "cost")
    price = table.numbers(cost, "per ft" if us else "per m", bare=not us)
    require(table, price >= 0, "a cost cannot be negative. Correct it.")
    roughness = next((name for name in _ROUGHNESS_HEADINGS if name in table), "manning")
    manning = read_manning(table, roughness, np.nan)
    if unused := [name for name in table.columns if name not in ("diameter", cost, roughness)]:
        table.warn(f"column {listing(unused)} is not used. Only diameter, cost and manning are.")
    order = np.argsort(diameter)
    return SewerCatalogue(diameter[order], price[order], manning[order])
