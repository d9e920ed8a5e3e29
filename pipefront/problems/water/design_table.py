"""`design.csv` of a water system: each decision's rows in turn, under all their columns."""

from dataclasses import replace
from typing import Any

import numpy as np

from pipefront.errors import unknown
from pipefront.networks.files.tables import Column, Table


def joined(tables: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """From the tables by their decisions' names. A cell that does not apply is blank."""
    if len(tables) == 1:
        return next(iter(tables.values()))
    naming = ["decision", *(next(iter(table)) for table in tables.values() if table)]
    headings = [*naming, *(heading for table in tables.values() for heading in table)]
    columns: dict[str, list[Any]] = {heading: [] for heading in headings}
    for name, table in tables.items():
        count = len(next(iter(table.values()), []))
        own = {"decision": [name] * count} | table
        for heading, cells in columns.items():
            cells.extend(own.get(heading, [np.nan] * count))
    return columns


def parted(table: Table, names: list[str]) -> list[Table]:
    """The rows of each of the named decisions."""
    if len(names) == 1 and "decision" not in table:
        return [table]
    cells = table.texts("decision")
    for row, cell in enumerate(cells):
        if cell not in names:
            table.fail(unknown("decision", cell, names), row)
    return [_only(table, [row for row, cell in enumerate(cells) if cell == n]) for n in names]


def _only(table: Table, rows: list[int]) -> Table:
    columns = {
        name: Column(column.unit, [column.cells[row] for row in rows])
        for name, column in table.columns.items()
    }
    return replace(table, columns=columns, lines=[table.lines[row] for row in rows])
