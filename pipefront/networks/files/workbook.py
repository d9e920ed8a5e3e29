"""The sheets of an Excel workbook, as rows of text."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from pipefront.errors import InputError

MAX_UNPACKED_BYTES = 200_000_000
MAX_CELLS = 10_000_000
Rows = list[tuple[int, list[str]]]
"""Each row's line number and cells."""


class StoredNumber(str):
    """A cell that the workbook holds as a number, so that its point is a decimal point."""


def split_sheet(name: str) -> tuple[str, str | None]:
    """`pipes.xlsx#Steel` as the file and the sheet."""
    match = re.fullmatch(r"(?i)(.*\.xls[xm])#([^/\\]+)", name)
    return (match[1], match[2]) if match else (name, None)


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_sheets(data: bytes, name: str) -> dict[str, Rows]:
    """The visible sheets, or the one that `name` ends in, without their empty rows."""
    import openpyxl

    wanted = split_sheet(name)[1]
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
                limit = f"{MAX_UNPACKED_BYTES // 10**6} MB"
                raise InputError(f"a workbook may unpack to {limit}. Save the table alone.", name)
        with warnings.catch_warnings(action="ignore"):  # Of styles and extensions that it skips.
            results, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
                for computed in (True, False)
            )
            sheets = {sheet.title: sheet for sheet in results.worksheets}
            if wanted is not None and wanted not in sheets:
                raise InputError(f"no sheet '{wanted}'. Choose from {', '.join(sheets)}.", name)
            shown = [title for title, sheet in sheets.items() if sheet.sheet_state == "visible"]
            return {
                title: list(_rows(sheets[title], formulas[title], name))
                for title in ([wanted] if wanted else shown)
            }
    except InputError:
        raise
    except Exception:  # A damaged archive fails in many ways.
        message = "this workbook is old, damaged or locked. Save it again, as .xlsx or .csv."
        raise InputError(message, name) from None


def _rows(results: Any, formulas: Any, name: str) -> Iterator[tuple[int, list[str]]]:
    results.reset_dimensions()  # Some programs state them wrongly.
    formulas.reset_dimensions()
    count = 0
    for line, (row, sources) in enumerate(zip(results.rows, formulas.values), 1):
        count += len(row) or 1
        if count > MAX_CELLS:
            raise InputError(f"a sheet may have {MAX_CELLS:,} cells. Save the table alone.", name)
        cells = [_text(cell, source) for cell, source in zip(row, sources)]
        if any(cells):
            yield line, cells


def _text(cell: Any, source: Any) -> str:
    value = cell.value
    if value is None:  # A formula that was never worked out must not pass for an empty cell.
        return "" if source is None or cell.data_type in ("s", "str") else str(source)
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value).strip()
    if cell.number_format.endswith("%"):
        return f"{100 * value:.13g}%"
    # An id such as 007 or 1.10 may be a number that is only shown so.
    if shape := re.fullmatch(r"0+(?:\.(0+))?", cell.number_format):
        shown = f"{value:0{len(shape[0])}.{len(shape[1] or '')}f}"
        if float(shown) == value:
            return StoredNumber(shown)
    return StoredNumber(f"{value:.15g}")
