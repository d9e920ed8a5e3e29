"""`design.xlsx`: the bill of quantities and the schedules, in the user's units."""

import math
import re
from io import BytesIO
from typing import Any

import numpy as np

from pipefront.problems.views import Heading
from pipefront.reports.deliverables.handover import Handover
from pipefront.reports.drawings.schedules import Columns, depth_bands, totals
from pipefront.reports.wording import capital

_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_MOST_NOTES = 500
_MOST_STYLED = 5000
"""Rows. A cell with a format of its own is slow to write, so longer tables are only rounded."""


def write_workbook(handover: Handover) -> bytes:
    from openpyxl import Workbook

    book, views = Workbook(write_only=True), handover.views
    tables = {"Bill of quantities": views.quantities}
    if network := views.map:
        if network.levels and network.is_sewer:
            tables["Pipes by depth"] = depth_bands(network, network.levels)
        tables[f"{'Manhole' if network.is_sewer else 'Junction'} schedule"] = handover.nodes
        tables["Pipe schedule"] = handover.pipes
    for title, columns in (tables | views.tables).items():
        if columns:
            summed = title in ("Bill of quantities", "Pipes by depth")
            sheet = _add_sheet(book, title, handover.units.columns(columns), summed)
            if handover.placeholders and any(name.endswith("cost") for name in columns):
                sheet.append([])
                sheet.append([handover.placeholders])
    notes = [("Study", handover.title), ("Status", handover.status)]
    notes += [
        (kind, text) for kind, texts in handover.notes.items() for text in texts[:_MOST_NOTES]
    ]
    _add_sheet(book, "Notes", dict(zip(("subject", "note"), zip(*notes))), summed=False)
    content = BytesIO()
    book.save(content)
    return content.getvalue()


def _add_sheet(book: Any, title: str, columns: Columns, summed: bool) -> Any:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Border, Font, PatternFill, Side
    from openpyxl.utils import get_column_letter

    sheet = book.create_sheet(re.sub(r"[\\/*?:\[\]']", "", _CONTROL.sub("", title))[:29].strip())
    values = {heading: np.asarray(column, object).tolist() for heading, column in columns.items()}
    decimals = [_decimals(heading, column) for heading, column in values.items()]
    count = len(next(iter(values.values())))
    for number, (heading, column) in enumerate(values.items(), 1):
        longest = max((len(v) for v in column if isinstance(v, str)), default=0)
        width = min(max(longest + 3, len(heading) / 2 + 5, 13), 110)
        sheet.column_dimensions[get_column_letter(number)].width = width
    sheet.row_dimensions[1].height = 32
    sheet.freeze_panes, sheet.print_title_rows = "B2", "1:1"
    sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
    sheet.sheet_properties.pageSetUpPr.fitToPage = True
    if not summed:
        sheet.auto_filter.ref = f"A1:{get_column_letter(len(values))}{count + 1}"

    def cell(value: Any, places: int | None, **style: Any) -> Any:
        value = _plain(value, places)
        is_text = isinstance(value, str)
        if not style and (
            value is None or (value[:1] not in "=#" if is_text else count > _MOST_STYLED)
        ):
            return value
        made = WriteOnlyCell(sheet, value)
        if is_text:
            made.data_type = "s"  # A user's text is never a formula.
        elif places is not None:
            made.number_format = f"#,##0.{'0' * places}".rstrip(".")
        for name, part in style.items():
            setattr(made, name, part)
        return made

    look = {"font": Font(bold=True), "fill": PatternFill("solid", fgColor="E3E8ED")}
    sheet.append(
        cell(capital(heading), None, **look, alignment=Alignment(side, "top", wrap_text=True))
        for heading, side in zip(values, ("left" if d is None else "right" for d in decimals))
    )
    for row in zip(*values.values()):
        sheet.append([cell(*pair) for pair in zip(row, decimals)])
    if summed and (sums := totals(columns)):
        last = {next(iter(values)): "Total"} | sums
        look = {"font": Font(bold=True), "border": Border(top=Side("thin"))}
        sheet.append(cell(last.get(h), places, **look) for h, places in zip(values, decimals))
    return sheet


def _decimals(heading: str, column: list[Any]) -> int | None:
    """None for a column of text."""
    numbers = [abs(v) for v in column if _is_number(v) and math.isfinite(v)]
    if not numbers:
        return None
    if isinstance(heading, Heading) and heading.decimals is not None:
        return heading.decimals
    if all(v == round(v) for v in numbers):
        return 0
    if heading.startswith(("length", "diameter")) or heading.endswith("cost"):
        return 2
    return min(max(3 - math.floor(math.log10(max(numbers))), 2), 8)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.number) and not isinstance(value, bool)


def _plain(value: Any, places: int | None) -> str | float | None:
    if _is_number(value):
        return round(float(value), places or 0) if math.isfinite(value) else None
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return None if value is None else _CONTROL.sub("\ufffd", str(value)) or None
