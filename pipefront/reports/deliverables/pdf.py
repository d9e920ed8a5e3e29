"""`sections.pdf`: the long sections on A3 pages, to scale."""

from io import BytesIO

import numpy as np

from pipefront.reports.deliverables.handover import SECTION_WIDTH, Handover
from pipefront.reports.plots import (
    GREY,
    INK,
    RED,
    Lettering,
    Line,
    Mark,
    Pen,
    Placed,
    Plot,
    size_of,
)

PAGE = 420.0, 297.0
_BORDER, _FOOT, _GAP = 10.0, 9.0, 5.0
Page = list[Placed]


def write_pdf(handover: Handover) -> bytes:
    from matplotlib.backends.backend_pdf import PdfPages

    from pipefront.reports.drawings.paper import paper

    content = BytesIO()
    with PdfPages(content, metadata={"CreationDate": None}) as pdf:
        for page in pages(handover):
            pdf.savefig(paper(*PAGE, page), bbox_inches=None)
    return content.getvalue()


def pages(handover: Handover) -> list[Page]:
    sheets, omission = handover.sections
    laid = _laid_out(sheets)
    return [
        [*page, (0, 0, _frame(handover, f"{omission} Sheet {number} of {len(laid)}".strip()))]
        for number, page in enumerate(laid, 1)
    ]


def _laid_out(sheets: list[Plot]) -> list[Page]:
    """In order, in rows from the top of the page, with their bands in line."""
    rows: list[list[tuple[float, Plot]]] = []
    x = np.inf
    for sheet in sheets:
        if x + size_of(sheet)[0] > SECTION_WIDTH:
            rows.append([])
            x = 0.0
        rows[-1].append((x, sheet))
        x += size_of(sheet)[0] + 2 * _GAP
    laid: list[Page] = []
    y = -np.inf
    for row in rows:
        height = max(size_of(sheet)[1] for _, sheet in row) + _GAP
        if y - height < _BORDER + _FOOT + 2:
            laid.append([])
            y = PAGE[1] - _BORDER + 2
        y -= height
        laid[-1] += [(_BORDER + _GAP + x, y, sheet.marks) for x, sheet in row]
    return laid


def _frame(handover: Handover, number: str) -> list[Mark]:
    left, right, low, high = _BORDER, PAGE[0] - _BORDER, _BORDER, PAGE[1] - _BORDER
    x = np.array([left, right, right, left, left, np.nan, left, right])
    y = np.array([low, low, high, high, low, np.nan, low + _FOOT, low + _FOOT])
    line, size = np.array([low + 3.2]), np.array([3.2])
    colour = GREY if handover.status.startswith("Verified") else RED
    return [
        Line(x, y, Pen(INK, 0.35, name="frame")),
        Lettering(
            np.array([left + 3]), line, [f"{handover.title:.50}: long sections"], size, "start"
        ),
        Lettering(np.array([PAGE[0] / 2]), line, [handover.status], size, colour=colour),
        Lettering(np.array([right - 3]), line, [f"{number}. To scale at A3."], size, "end"),
    ]
