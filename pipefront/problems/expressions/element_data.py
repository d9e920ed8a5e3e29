"""A user's table of values per node or pipe, as names for expressions."""

from collections.abc import Container, Sequence

import numpy as np

from pipefront.arrays import Bools
from pipefront.errors import InputError, listing
from pipefront.networks import units
from pipefront.networks.files.tables import NO_VALUE, Table
from pipefront.problems.expressions.scope import DataColumn, data
from pipefront.problems.expressions.terms import Term

_FEW_BLANKS = 100


def id_column(table: Table, per: str) -> str:
    headings = (per, "node", "id") if per == "junction" else (per, "link", "id")
    return next((name for name in headings if name in table), headings[1])


def element_data(
    table: Table,
    per: str,
    ids: Sequence[str],
    taken: Container[str],
    allow_blanks: Bools | bool = False,
) -> dict[str, Term]:
    """The table's columns of numbers. An element without a row, or with `none`, has no value.

    A few empty cells may be slips, and are an error once their column is used. Many show that the
    column is about some elements only, as a short table is. `allow_blanks` excuses an empty cell
    at all elements, or at some.
    """
    key = id_column(table, per)
    places = table.rows_of(key, ids)
    terms: dict[str, Term] = {}
    for name, column in table.columns.items():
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
        values[places] = table.numbers(name, symbol, bare=not symbol, blank=True, none=np.nan)
        if np.isnan(values).all():
            table.warn(f"column '{name}' is empty, so it cannot be used.")
            continue
        empty = np.array([not cell for cell in column.cells])
        blank = None
        slips = empty & ~np.broadcast_to(allow_blanks, len(ids))[places]
        if slips.any() and empty.sum() <= min(len(table) / 2, _FEW_BLANKS):
            remedy = f"Fill it in, or write '{NO_VALUE}' to leave this {per} out."
            blank = table.fault(f"column '{name}' is empty here. {remedy}", int(slips.argmax()))
        warning = ""
        if len(silent := np.setdiff1d(np.arange(len(ids)), np.compress(~empty, places))):
            warning = (
                f"{table.file or 'the data'} gives no '{name}' for {per} "
                f"{listing((ids[place] for place in silent), 3)}. Limits and sums that use it "
                f"leave them out. If that is meant, write '{NO_VALUE}' for each."
            )
        terms[name] = DataColumn(**vars(data(values, symbol, per)), blank=blank, warning=warning)
    return terms
