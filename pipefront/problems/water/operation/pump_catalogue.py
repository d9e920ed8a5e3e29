"""The pumps that can be bought."""

from dataclasses import dataclass

import numpy as np

from pipefront.arrays import Floats
from pipefront.errors import listing
from pipefront.networks.files.tables import Table

_COLUMNS = ("name", "cost", "flow", "head", "efficiency")


@dataclass(frozen=True)
class PumpModel:
    name: str
    cost: float
    curve: Floats
    """(flow, head) points, in SI. EPANET makes a curve of them as it does of a file's."""
    efficiency: Floats
    """(flow, percent) points; none where the file's global efficiency holds."""


def read_pump_models(table: Table, us: bool, lax: bool = False) -> list[PumpModel]:
    """Cheapest first. A row without a name is a further point of the pump above it.

    `lax` is as for a catalogue of pipes.
    """
    if unused := [name for name in table.columns if name not in _COLUMNS]:
        table.warn(f"column {listing(unused)} is not used. A pump has {listing(_COLUMNS)}.")
    flow = table.numbers("flow", "gpm" if us else "L/s", bare=False)
    head = table.numbers("head", "ft" if us else "m", bare=not us)
    cost, percent = table.numbers("cost", blank=True), _percent(table)
    rows_of, name = dict[str, list[int]](), ""
    for row, cell in enumerate(table.texts("name")):
        if not (name := cell or name):
            table.fail("the first pump has no name. Give it one.", row)
        rows_of.setdefault(name, []).append(row)
    if not rows_of:
        table.fail("list at least one pump.")
    models = []
    for name, rows in rows_of.items():
        rows.sort(key=lambda row: flow[row])
        prices = {price for price in cost[rows].tolist() if not np.isnan(price)}
        if len(prices) != 1 or min(prices) < 0:
            table.fail(f"give pump '{name}' one cost, of 0 or more.", rows[0])
        falls = (np.diff(flow[rows]) > 0).all() and (np.diff(head[rows]) < 0).all()
        if (
            not falls
            or min(flow[rows[0]], head[rows[-1]]) < 0
            or min(flow[rows[-1]], head[rows[0]]) <= 0
        ):
            table.fail(
                f"the head of pump '{name}' must be positive, and fall as its flow rises.", rows[0]
            )
        rated = [row for row in rows if not np.isnan(percent[row])]
        if not (rated or lax) and not np.isnan(percent).all():
            table.fail(f"pump '{name}' has no efficiency, as others have. Give it one.", rows[0])
        points = np.column_stack([flow, head])[rows], np.column_stack([flow, percent])[rated]
        models.append(PumpModel(name, prices.pop(), *points))
    return sorted(models, key=lambda model: (model.cost, "" if lax else model.name))


def _percent(table: Table) -> Floats:
    """From shares, or from percentages with or without their sign."""
    if "efficiency" not in table:
        return np.full(len(table), np.nan)
    values = table.numbers("efficiency", blank=True)
    percent = np.where(values > 1, values, 100 * values)
    if (wrong := (percent < 0) | (percent > 100)).any():
        table.fail("give an efficiency from 0 to 100%.", int(wrong.argmax()))
    return percent
