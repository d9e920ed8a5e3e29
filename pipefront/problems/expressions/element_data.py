"""A user's table of values per node or pipe, as names for expressions."""

from collections.abc import Container, Sequence

import numpy as np

from pipefront.errors import InputError
from pipefront.networks import units
from pipefront.networks.files.tables import Table
from pipefront.problems.expressions.scope import data
from pipefront.problems.expressions.terms import Term


def id_column(table: Table, per: str) -> str:
    headings = (per, "node", "id") if per == "junction" else (per, "link", "id")
    return next((name for name in headings if name in table), headings[1])


def element_data(
    table: Table, per: str, ids: Sequence[str], taken: Container[str]
) -> dict[str, Term]:
    """The table's columns of numbers. A limit does not bind an element that has no value."""
    key = id_column(table, per)
    places = table.rows_of(key, ids)
    terms = {}
    for name in table.columns:
        symbol = table.unit_of(name)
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
