"""Numbers as people write them in tables: `1.234,5`, `1 234.5`, `۱۲٫۵`."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from pipefront.errors import InputError
from pipefront.networks.files.text import plain_digits
from pipefront.networks.files.workbook import StoredNumber
from pipefront.networks.units import CURRENCY_SIGN, NUMBER, is_currency, undesignated

# Atomic groups, because Python before 3.11.5 misreads a group with a possessive repeat.
_CELL = re.compile(
    rf"(?:(?:US|R)?{CURRENCY_SIGN}|[Øø⌀])? ?(?P<sign>[-+]?)"
    r"(?P<digits>[.,]?\d(?>(?:[\d.,']| (?=\d))*))(?>(?P<exponent>[eE][-+]?\d+)?) *+(?P<unit>.*)"
)
_SPACED = re.compile(r"\d{1,3}(?:[ ']\d{3})+(?:[.,]\d*)?")
_EITHER = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = {
    ".": re.compile(r"[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
    ",": re.compile(r"[1-9]\d{0,2}(?:,\d{2,3})*,\d{3}(?:\.\d*)?"),  # India groups by twos.
}


def _parts(cell: str) -> re.Match[str] | None:
    return _CELL.fullmatch(undesignated(plain_digits(cell)))


def unit_in(cell: str) -> str | None:
    """The unit that follows the number in a cell. None if it starts with no number."""
    match = _parts(cell)
    return _unit(match) if match else None


def _unit(match: re.Match[str]) -> str:
    """A currency is left out, since the heading says what the price is per."""
    return "" if match["unit"] and is_currency(match["unit"]) else match["unit"]


def marks_in(cells: Iterable[str]) -> tuple[set[str], set[str]]:
    """The marks that these cells use beyond doubt: for decimals, and for thousands."""
    decimal, grouping = set[str](), set[str]()
    for cell in cells:
        match = None if isinstance(cell, StoredNumber) else _parts(cell)
        if not match or (_EITHER.fullmatch(match["digits"]) and not match["exponent"]):
            continue
        if mark := _grouping(match["digits"]) if not match["exponent"] else None:
            grouping.add(mark)
        marks = re.findall("[.,]", match["digits"].replace(mark or " ", ""))
        decimal.update(marks if len(marks) == 1 else ())
    return decimal, grouping


def _grouping(digits: str) -> str | None:
    return next((mark for mark, form in _GROUPED.items() if form.fullmatch(digits)), None)


@dataclass(frozen=True)
class Notation:
    """How a column writes its numbers, which settles what `1,234` and `1.234` mean."""

    decimal: set[str]
    grouping: set[str]

    @classmethod
    def of(cls, column: list[str], table_decimal: set[str], point_is_usual: bool) -> "Notation":
        """A column's own cells count first, then the rest of its table, then custom."""
        decimal, grouping = marks_in(column)
        return cls(decimal or table_decimal or ({"."} if point_is_usual else set()), grouping)

    def split(self, cell: str) -> tuple[str, str]:
        """A cell's number, as Python writes it, and its unit."""
        if isinstance(cell, StoredNumber):
            return cell.removesuffix("%"), "%" * cell.endswith("%")
        if match := _parts(cell):
            digits, exponent = match["digits"], match["exponent"] or ""
            # The Arabic decimal sign, and a mark before an exponent, never part thousands.
            digits = digits if exponent or "٫" in cell else self._ungrouped(digits)
            number = digits.replace(",", ".") + exponent
            if re.fullmatch(NUMBER, number):
                return match["sign"] + number, _unit(match)
        raise InputError(f"'{cell:.40}' is not a number. Correct it.")

    def _ungrouped(self, digits: str) -> str:
        if _SPACED.fullmatch(digits):
            return re.sub("[ ']", "", digits)
        if either := _EITHER.fullmatch(digits):
            mark = either[1]
            if mark in self.grouping and mark not in self.decimal:
                return digits.replace(mark, "")
            if mark in self.grouping or self.decimal != {mark}:
                whole, fraction = digits.split(mark)
                raise InputError(
                    f"'{digits}' may be {whole}{fraction} or a little over {whole}. "
                    f"Write {whole}{fraction}, or add a fourth decimal: {digits}0."
                )
            return digits
        return digits.replace(_grouping(digits) or "", "")
