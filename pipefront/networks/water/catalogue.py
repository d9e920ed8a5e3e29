"""The pipes that can be bought."""

from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np

from pipefront.arrays import Floats
from pipefront.errors import InputError, warn
from pipefront.networks.files.tables import Table
from pipefront.networks.water.network import Formula, WaterNetwork

REAL_SIZES = 0.005, 12.0
"""m. Files mark a pipe that is yet to be sized with a diameter such as 0.0001."""
_PRICE_HEADINGS = ("price", "cost", "unit_cost", "unit_price")
# The name of each formula's roughness, the range of real pipes, and a usual value.
_ROUGHNESS = {
    Formula.HAZEN_WILLIAMS: ("Hazen-Williams", 20, 200, "C = 130"),
    Formula.DARCY_WEISBACH: ("Darcy-Weisbach", 0, 0.04, "0.1 mm"),
    Formula.CHEZY_MANNING: ("Chezy-Manning", 0.004, 0.06, "n = 0.011"),
}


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
    heading = next((name for name in _PRICE_HEADINGS if name in table), "cost")
    us = network.units.us
    price = table.numbers(heading, "per ft" if us else "per m", bare=not us)
    _check_diameters(table, diameter)
    if (price < 0).any():
        table.fail("a cost cannot be negative. Correct it.", int(price.argmin()))
    roughness = _roughness(table, network)
    _compare_prices(table, diameter, price, roughness)
    _compare_sizes(table, diameter, network)
    names = table.texts("name") if "name" in table else [""] * len(table)
    order = np.lexsort((price, diameter))
    return Catalogue(diameter[order], price[order], roughness[order], [names[i] for i in order])


def _check_diameters(table: Table, diameter: Floats) -> None:
    """Refuse sizes that can only come from a wrong unit."""
    if (diameter <= 0).any():
        table.fail("a diameter must be above zero. Correct it.", int(diameter.argmin()))
    for row, wrong, slip in (
        (diameter.argmin(), diameter.min() < REAL_SIZES[0], "metres under a heading in mm"),
        (diameter.argmax(), diameter.max() > REAL_SIZES[1], "mm under a heading in m or in"),
    ):
        if wrong:
            size = f"{1000 * diameter[row]:,g} mm"
            table.fail(f"no pipe has a diameter of {size}. Check the unit: is it {slip}?", int(row))


def _roughness(table: Table, network: WaterNetwork) -> Floats:
    formula, least, most, usual = _ROUGHNESS[network.formula]
    advice = f"is not one for the network's {formula} formula, which takes values such as {usual}."
    if "roughness" not in table:
        if near := get_close_matches("roughness", table.columns, n=1):
            table.warn(f"column '{near[0]}' is not used. If it is the roughness, name it so.")
        own = np.median(network.roughness[network.pipes]) if len(network.pipes) else least
        if not least <= own <= most:
            shown = own / network.units.roughness
            warn(f"{network.inp.name}: a roughness of {shown:g} {advice} Check Headloss.")
        return np.full(len(table), np.nan)
    is_length = network.formula == Formula.DARCY_WEISBACH
    try:
        values = table.numbers(
            "roughness", "mm" if is_length else "", bare=not is_length, blank=True
        )
    except InputError as error:
        error.message += f" The network's {formula} formula takes values such as {usual}."
        raise
    wrong = (values <= least) | (values > most)
    if wrong.any():
        row = int(wrong.argmax())
        table.fail(f"a roughness of {table.texts('roughness')[row]} {advice} Correct it.", row)
    return values


def _compare_prices(table: Table, diameter: Floats, price: Floats, roughness: Floats) -> None:
    """Among pipes of one roughness, which stands for one material."""
    material = np.nan_to_num(roughness)
    order = np.lexsort((price, diameter, material))
    alike, growth, rise = (np.diff(values[order]) for values in (material, diameter, price))
    for step in np.flatnonzero((alike == 0) & ((growth == 0) | (rise < 0)))[:3]:
        small, large = (f"{1000 * diameter[row]:g} mm" for row in order[step : step + 2])
        fault = f"is cheaper than that of {small}" if growth[step] else "is listed twice"
        table.warn(f"the pipe of {large} {fault}. Check the prices.", int(order[step + 1]))


def _compare_sizes(table: Table, diameter: Floats, network: WaterNetwork) -> None:
    own = network.diameter[network.pipes]
    own = own[(own >= REAL_SIZES[0]) & (own <= REAL_SIZES[1])]
    if len(own) and not np.median(own) / 8 < diameter.max() < max(8 * own.max(), 4.0):
        table.warn(
            f"the largest size is {1000 * diameter.max():,g} mm, and the network's pipes are "
            f"about {1000 * np.median(own):,.0f} mm. Check the unit of the diameters."
        )
