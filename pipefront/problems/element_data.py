"""A user's table of values per node or pipe, as names for expressions."""

from collections.abc import Container, Sequence

import numpy as np

from pipefront.errors import InputError
from pipefront.networks import units
from pipefront.networks.tables import Table
from pipefront.problems.expressions import data
from pipefront.problems.terms import Term


def element_data(
    table: Table, per: str, ids: Sequence[str], taken: Container[str]
) -> dict[str, Term]:
    """The table's columns of numbers. A limit does not bind an element that has no value."""
    headings = (per, "node", "id") if per == "junction" else (per, "link", "id")
    key = next((name for name in headings if name in table), headings[1])
    places = table.rows_of(key, ids)
    terms = {}
    for name, column in table.columns.items():
        if name == key or not any(cell.lstrip("+-.")[:1].isdigit() for cell in column.cells):
            continue  # Columns of text, such as street names, are the user's own business.
        if name in taken:
            table.fail(f"'{name}' already names a metric or column. Rename this column.")
        try:
            units.unit(column.unit)
        except InputError as error:
            table.fail(f"column '{name}': {error.message}")
        values = np.full(len(ids), np.nan)
        values[places] = table.numbers(name, column.unit, blank=True)
        terms[name] = data(values, column.unit, per)
    return terms
