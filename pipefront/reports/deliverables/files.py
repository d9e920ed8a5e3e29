"""The deliverables of a design as files: the workbook, the PDF and the layers, beside the DXF."""

import math
import re
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from pipefront.errors import warn
from pipefront.networks.files.layers_on_disk import has_gis
from pipefront.problems.views import Heading
from pipefront.progress import stage
from pipefront.reports.deliverables.dxf import write_dxf
from pipefront.reports.deliverables.handover import PAGE, Handover, pages
from pipefront.reports.drawings.schedules import Columns, Structures, depth_bands, totals
from pipefront.reports.wording import capital, level_notes, title_of, verifiers
from pipefront.studies.results.outcome import Outcome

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


def write_pdf(handover: Handover) -> bytes:
    from matplotlib.backends.backend_pdf import PdfPages

    from pipefront.reports.figures import paper

    content = BytesIO()
    with PdfPages(content, metadata={"CreationDate": None}) as pdf:
        for page in pages(handover):
            pdf.savefig(paper(*PAGE, page), bbox_inches=None)
    return content.getvalue()


def write_geopackage(handover: Handover) -> bytes:
    """An element without coordinates has its row, and no shape."""
    import shapely
    from pyogrio.raw import write

    network, courses = handover.network, handover.courses
    link = np.repeat(np.arange(len(network.links)), np.diff(courses.first))
    lines = shapely.linestrings(np.nan_to_num(courses.points), indices=link)
    placed = np.isfinite(network.coordinates.sum(axis=1))
    lines[~(placed[network.start] & placed[network.end])] = None
    points = np.where(placed, shapely.points(np.nan_to_num(network.coordinates)), None)
    nodes = {label: column for label, column in handover.nodes.items() if label not in ("x", "y")}
    structures = "manholes" if network.is_sewer else "junctions"
    layers = [
        ("pipes", "LineString", lines, handover.pipes),
        (structures, "Point", points[Structures.of(network).node], nodes),
    ]
    # It warns of a missing reference system, which a model's file never has.
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        path = Path(folder, "design.gpkg")
        for layer, shape, shapes, columns in layers:
            fields = _fields(columns) | _fields(handover.units.columns(columns))
            write(
                str(path),
                shapely.to_wkb(shapes),
                list(fields.values()),
                list(fields),
                layer=layer,
                driver="GPKG",
                geometry_type=shape,
                crs=network.crs,
                dataset_options={"VERSION": "1.2"},  # Older programs warn of a later one.
                layer_options={"DESCRIPTION": f"{handover.title}. {handover.status}."},
            )
        return path.read_bytes()


def _fields(columns: Columns) -> dict[str, Any]:
    """`ground (m)` becomes `ground_m`."""
    fields = {}
    for label, column in columns.items():
        name = re.sub(r"\W+", "_", label.lower().replace("%", "percent").replace("³", "3"))
        values = np.asarray(column)
        fields[name.strip("_")] = (
            values.round(6) if values.dtype.kind in "fiu" else values.astype(object)
        )
    return fields


_WRITERS: dict[str, tuple[Callable[[Handover], bytes], Callable[[Handover], object]]] = {
    "design.xlsx": (write_workbook, lambda h: h.views.map or h.views.quantities or h.views.tables),
    "design.gpkg": (write_geopackage, lambda h: h.is_placed and has_gis()),
    "design.dxf": (write_dxf, lambda h: h.is_placed and has_gis()),
    "sections.pdf": (write_pdf, lambda h: h.sections[0]),
}
"""By the file's name: its writer, and whether a design has such a file."""
NAMES = tuple(_WRITERS)


def deliverables(
    outcome: Outcome, id: int | None = None, names: Iterable[str] = NAMES
) -> dict[str, bytes]:
    """Those that the chosen design has, or another of the front. One that fails is warned of."""
    files, handover = {}, None
    for name in names:
        write, applies = _WRITERS[name]
        with making(name):
            handover = handover or _handover(outcome, id)
            if applies(handover):
                files[name] = write(handover)
    return files


@contextmanager
def making(name: str) -> Iterator[None]:
    """The results are saved by now, and a file that cannot be made must not hide the answer."""
    try:
        with stage(f"Making {name}"):
            yield
    except PermissionError:
        warn(f"{name} cannot be replaced. Close it, and then use `pipefront report`.")
    except Exception as error:
        if isinstance(error, OSError) and error.errno:  # Such as a full disk.
            raise
        warn(f"{name} could not be made ({error!r:.200}). The results are not affected.")


def _handover(outcome: Outcome, id: int | None) -> Handover:
    problem, title = outcome.problem, title_of(outcome)
    if outcome.plan.scenario:
        title += f": {outcome.plan.scenario}"
    if id is None or id == outcome.choice.id:
        views, found, verified = outcome.views(), outcome.choice.assessment, outcome.choice.verified
    else:
        design, title = outcome.design(id), f"{title}, design {id}"
        views = outcome.views(id)
        found = outcome.verdicts.assessment(design)
        verified = found.feasible
    audit, engines = found.audit, verifiers(found)
    notes = {
        "Placeholders": list(filter(None, [outcome.plan.placeholders])),
        "Broken limit": [f"{m.constraint} at {m.place}" for m in found.violations],
        "Fault": [found.failure] * bool(found.failure) + audit.faults,
        "Warning": audit.warnings,
        "Checked": audit.checked,
        "Not checked": audit.unchecked,
        "Input": problem.remarks,
        "Levels": level_notes(views.map),
    }
    status = f"Verified by {engines}" if verified else f"NOT VERIFIED: rejected by {engines}"
    return Handover(title, status, notes, views, outcome.plan.placeholders)
