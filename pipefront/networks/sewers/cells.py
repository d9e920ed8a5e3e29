"""Columns that many of a sewer's tables have, read and checked."""

import numpy as np

from pipefront.arrays import Bools, Floats
from pipefront.errors import STORED_EARLIER
from pipefront.networks import units
from pipefront.networks.files.tables import Table

DIAMETERS = 0.02, 20.0
"""Outside these (m), the unit must be wrong."""
_LARGEST = 1e7
"""No length, level or flow comes near this, in SI."""
_US_LOADS = {"cfs", "ft3/s", "gpm", "gpd", "mgd", "ac", "acre", "acres"}
_YES, _NO = ("yes", "y", "true", "1"), ("no", "n", "false", "0", "")


def read_places(table: Table) -> Floats:
    """(rows, 2): `x` and `y`, which keep their own unit, as in a drawing. NaN where empty."""
    in_si = np.column_stack([table.numbers(axis, "m", blank=True) for axis in "xy"])
    return in_si / [units.unit(table.columns[axis].unit).factor for axis in "xy"]


def require(table: Table, sound: Bools, message: str) -> None:
    """Fail on the first row that is not sound."""
    if not sound.all():
        table.fail(message, int(np.argmin(sound)))


def in_feet(table: Table) -> bool:
    """Whether a table's lengths, levels or map are in feet."""
    stated = {column.unit.lower() for column in table.columns.values()}
    return bool(stated & {"ft", "feet", "foot"} or (table.shapes and table.shapes.in_feet))


def levels(table: Table, name: str, *, blank: bool = False) -> Floats:
    """A column of levels or lengths. Bare numbers are metres, unless others are in US units."""
    stated = {column.unit.lower() for column in table.columns.values()}
    in_doubt = (in_feet(table) or bool(stated & _US_LOADS)) and not STORED_EARLIER.get()
    return measures(table, name, "ft" if in_doubt else "m", not in_doubt, blank)


def measures(table: Table, name: str, like: str, bare: bool = True, blank: bool = False) -> Floats:
    """A column of lengths, levels or flows."""
    values = table.numbers(name, like, bare=bare, blank=blank)
    require(table, ~(np.abs(values) >= _LARGEST), f"this {name} is beyond any sewer's. Correct it.")
    return values


def require_diameters(table: Table, diameter: Floats) -> None:
    """One for each row, or NaN."""
    sound = ~((diameter < DIAMETERS[0]) | (diameter > DIAMETERS[1]))
    require(table, sound, "no sewer has this diameter. Check the number and its unit.")


def read_manning(table: Table, name: str, default: float) -> Floats:
    """A column of Manning's n. `default` stands for an empty cell, and for no such column."""
    given = table.numbers(name, blank=True) if name in table else np.full(len(table), np.nan)
    sound = ~((given < 0.001) | (given > 0.2))
    require(table, sound, "Manning's n must be from 0.001 to 0.2, such as 0.013. Correct it.")
    return np.where(np.isnan(given), default, given)


def flags(table: Table, name: str) -> Bools:
    """A column of yes and no. Without it, all are no."""
    cells = [cell.lower() for cell in table.texts(name)] if name in table else [""] * len(table)
    require(table, np.isin(cells, _YES + _NO), f"column '{name}' takes yes or no. Correct it.")
    return np.isin(cells, _YES)
