"""A link's day as rows of `design.csv`: one for each stretch of time with the same value."""

import numpy as np

from pipefront.arrays import Floats
from pipefront.errors import InputError, unknown
from pipefront.networks.files.tables import Table
from pipefront.problems.water.operation.clock import DAY, MINUTE, on_24_hours, read_clock, stretches


def day_rows(values: Floats, start: int) -> list[tuple[str, str, float]]:
    """When each stretch begins and ends, and its value."""
    step = DAY / len(values)
    return [
        (on_24_hours(start + first * step), on_24_hours(start + end * step), float(values[first]))
        for first, end in stretches(values)
    ]


def rows_by_element(table: Table, column: str, ids: list[str]) -> list[list[int]]:
    rows: dict[str, list[int]] = {name: [] for name in ids}
    for row, name in enumerate(table.texts(column)):
        if name not in rows:
            table.fail(unknown(f"designed {column}", name, ids), row)
        rows[name].append(row)
    return list(rows.values())


def clock_in(table: Table, column: str, row: int) -> int:
    try:
        return read_clock(table.texts(column)[row])
    except InputError as error:
        table.fail(f"column '{column}': {error.message}", row)


def read_day_rows(table: Table, rows: list[int], values: Floats, steps: int, start: int) -> Floats:
    """The value at each step, or NaN where no row gives one."""
    day = np.full(steps, np.nan)
    for row in rows:
        first, end = (
            round((clock_in(table, c, row) - start) / MINUTE) * MINUTE % DAY * steps / DAY
            for c in ("start", "end")
        )
        if first % 1 or end % 1:
            table.fail(f"the schedule changes every {DAY / steps / 60:g} min. Move this time.", row)
        covered = (int(first) + np.arange(int(end - first) % steps or steps)) % steps
        if not np.isnan(day[covered]).all():
            table.fail("this overlaps an earlier row. Shorten one of them.", row)
        day[covered] = values[row]
    return day
