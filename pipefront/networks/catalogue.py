"""The pipes that can be bought."""

from dataclasses import dataclass

import numpy as np

from pipefront.arrays import Floats
from pipefront.networks.tables import Table
from pipefront.networks.water import Formula, WaterNetwork


@dataclass(frozen=True)
class Catalogue:
    """Sizes, smallest first."""

    diameter: Floats
    price: Floats
    """Per metre."""
    roughness: Floats
    """NaN where a pipe keeps the roughness that it has."""
    names: list[str]


def read_catalogue(table: Table, network: WaterNetwork) -> Catalogue:
    diameter = table.numbers("diameter", "mm", bare=False)
    price = table.numbers(
        "price" if "price" in table else "cost", "per m", bare=not network.units.us
    )
    roughness = _roughness(table, network)
    for name, wrong in (
        ("diameter", diameter <= 0),
        ("cost", price < 0),
        ("roughness", roughness <= 0),
    ):
        if wrong.any():
            table.fail(f"the {name} must be above zero.", int(wrong.argmax()))
    names = table.texts("name") if "name" in table else [""] * len(table)
    order = np.lexsort((price, diameter))
    return Catalogue(diameter[order], price[order], roughness[order], [names[i] for i in order])


def _roughness(table: Table, network: WaterNetwork) -> Floats:
    if "roughness" not in table:
        return np.full(len(table), np.nan)
    if network.formula == Formula.DARCY_WEISBACH:
        return table.numbers("roughness", "mm", bare=False, blank=True)
    return table.numbers("roughness", blank=True)
