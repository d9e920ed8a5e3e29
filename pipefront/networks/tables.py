"""Tables whose headings carry their units: `diameter (mm)`."""

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from pipefront.arrays import Floats
from pipefront.errors import InputError, unknown
from pipefront.networks import units
from pipefront.networks.text import decode


@dataclass(frozen=True)
class Column:
    unit: str
    cells: list[str]


@dataclass(frozen=True)
class Table:
    """Columns by lower-case name. Cells stay text until they are asked for as numbers."""

    file: str | None
    columns: dict[str, Column]
    lines: Sequence[int]
    """The line of each row in the file."""

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def fail(self, message: str, row: int | None = None) -> NoReturn:
        """Raise an error on a row, or on the whole table."""
        if self.file is None:
            raise InputError(message if row is None else f"entry {row + 1}: {message}")
        raise InputError(message, self.file, None if row is None else self.lines[row])

    def texts(self, name: str) -> list[str]:
        if name not in self.columns:
            self.fail(f"a column '{name}' is needed; found {', '.join(self.columns)}. Add it.")
        return self.columns[name].cells

    def numbers(
        self, name: str, like: str = "", *, bare: bool = True, blank: bool = False
    ) -> Floats:
        """A column in SI, from a unit `like` the given one.

        `bare` allows numbers without a unit, as SI. `blank` allows empty cells, as NaN.
        """
        cells, values = self.texts(name), np.full(len(self), math.nan)
        heading = self.columns[name].unit
        for row, cell in enumerate(cells):
            if not cell and blank:
                continue
            has_unit = not re.fullmatch(rf"[-+]?{units.NUMBER}", cell)
            try:
                values[row] = units.quantity(
                    cell if has_unit else f"{cell} {heading}".strip(), like, bare=bare
                )
            except InputError as error:
                self.fail(f"column '{name}': {error.message}", row)
        return values

    def rows_of(self, name: str, ids: Sequence[str]) -> list[int]:
        """For each row, the place in `ids` of the element that the column names, once."""
        places = {element: place for place, element in enumerate(ids)}
        seen: set[str] = set()
        for row, element in enumerate(self.texts(name)):
            if element not in places:
                self.fail(unknown(name, element, ids), row)
            if element in seen:
                self.fail(f"{name} '{element}' is listed twice. Keep one row.", row)
            seen.add(element)
        return [places[element] for element in self.texts(name)]


def _table(file: str | None, headings: list[str], rows: list[list[str]], lines: list[int]) -> Table:
    columns = {}
    for place, heading in enumerate(headings):
        name, _, symbol = heading.strip().removesuffix(")").partition("(")
        cells = [row[place].strip() if place < len(row) else "" for row in rows]
        columns[name.strip().lower()] = Column(symbol.strip(), cells)
    return Table(file, columns, lines)


def read_table(data: bytes, name: str) -> Table:
    """The table in a file's contents."""
    reader = csv.reader(io.StringIO(decode(data, name)[0], newline=""))
    rows = [(reader.line_num, row) for row in reader if any(row)]
    if len(rows) < 2:
        raise InputError("the table needs a row of headings and at least one more.", name)
    return _table(name, rows[0][1], [row for _, row in rows[1:]], [line for line, _ in rows[1:]])


def inline_table(entries: Sequence[Mapping[str, str]]) -> Table:
    """The table in a study's list of `{heading: value}`."""
    headings = list(dict.fromkeys(heading for entry in entries for heading in entry))
    rows = [[entry.get(heading, "") for heading in headings] for entry in entries]
    return _table(None, headings, rows, list(range(len(rows))))


def write_csv(columns: Mapping[str, Iterable[Any]]) -> bytes:
    """A table as CSV. Text that a spreadsheet would run as a formula gets a leading quote."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            number = re.fullmatch(rf"-{units.NUMBER}", value)
            return f"'{value}" if value.startswith(tuple("=+-@\t\r")) and not number else value
        if isinstance(value, float):
            return "" if math.isnan(value) else f"{value:.12g}"
        return value

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(cell, columns))
    writer.writerows(map(cell, row) for row in zip(*columns.values()))
    return text.getvalue().encode()
