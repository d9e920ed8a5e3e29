"""A user's table of values per node or pipe, as names for expressions."""

from collections.abc import Container, Sequence

import numpy as np

from pipefront.errors import InputError
from pipefront.networks import units
from pipefront.networks.files.numerals import unit_in
from pipefront.networks.files.tables import Column, Table
from pipefront.problems.expressions.scope import data
from pipefront.problems.expressions.terms import Term


def element_data(
    table: Table, per: str, ids: Sequence[str], taken: Container[str]
) -> dict[str, Term]:
    """The table's columns of numbers. A limit does not bind an element that has no value."""
    headings = (per, "node", "id") if per == "junction" else (per, "link", "id")
    key = next((name for name in headings if name in table), headings[1])
    places = table.rows_of(key, ids)
    terms = {}
    for name, column in table.columns.items():
        symbol = _unit(column)
        if name == key or symbol is None:
            continue  # Columns of text, such as street names, are the user's own business.
        if name in taken:
            table.fail(f"'{name}' already names a metric or column. Rename this column.")
        try:
            units.unit(symbol)
        except InputError as error:
            table.fail(f"column '{name}': {error.message}")
        values = np.full(len(ids), np.nan)
        values[places] = table.numbers(name, symbol, bare=not symbol, blank=True)
        if np.isnan(values).all():
            table.warn(f"column '{name}' is empty, so it cannot be used.")
        else:
            terms[name] = data(values, symbol, per)
    return terms


def _unit(column: Column) -> str | None:
    """The unit of a column of numbers, from its heading or its cells. None for one of text."""
    if column.unit and units.is_unit(column.unit):
        return column.unit
    found = [unit_in(cell) for cell in column.cells if cell][:100]
    symbols = [symbol for symbol in found if symbol is not None and units.is_unit(symbol)]
    if not symbols or 2 * len(symbols) < len(found):
        return None
    return column.unit or next(filter(None, symbols), "")
