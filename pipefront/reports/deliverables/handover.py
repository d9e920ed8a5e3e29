"""What every deliverable is made from: the schedules, and the long sections on A3 pages."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipefront.problems.views import NetworkMap, Views
from pipefront.reports.drawings.maps import Courses
from pipefront.reports.drawings.schedules import Columns, node_schedule, pipe_schedule
from pipefront.reports.drawings.sections import long_sections
from pipefront.reports.drawings.user_units import UserUnits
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

SECTION_WIDTH, _SECTION_HEIGHT = 390.0, 135.0
"""In millimetres, to suit A3 paper."""
_MOST_SECTIONS = 400
PAGE = 420.0, 297.0
_BORDER, _FOOT, _GAP = 10.0, 9.0, 5.0
Page = list[Placed]


@dataclass(frozen=True)
class Handover:
    title: str
    status: str
    """Whether the design is verified, and by what. Every deliverable carries it."""
    notes: dict[str, list[str]]
    views: Views
    placeholders: str = ""
    """What must be said beside the cost."""

    @property
    def network(self) -> NetworkMap:
        assert self.views.map
        return self.views.map

    @property
    def units(self) -> UserUnits:
        return UserUnits.of(self.views.map)

    @property
    def is_placed(self) -> bool:
        """Whether any pipe has coordinates at both ends, and they are not all one spot."""
        return self.views.map is not None and bool((self.courses.lengths > 0).any())

    @cached_property
    def courses(self) -> Courses:
        return Courses.of(self.network, self.network.coordinates, self.network.vertices)

    @cached_property
    def pipes(self) -> Columns:
        return pipe_schedule(self.network)

    @cached_property
    def nodes(self) -> Columns:
        return node_schedule(self.network)

    @cached_property
    def sections(self) -> tuple[list[Plot], str]:
        """And what must be said of those that are left out."""
        if self.views.map is None:
            return [], ""
        sheets, left_out = long_sections(
            self.network, SECTION_WIDTH, _SECTION_HEIGHT, _MOST_SECTIONS
        )
        return sheets, f"{left_out:,} further pipes have no section." * bool(left_out)


def pages(handover: Handover) -> list[Page]:
    sheets, omission = handover.sections
    laid = _laid_out(sheets)
    notes = [omission, *handover.notes["Levels"]]
    return [
        [*page, (0, 0, _frame(handover, f"Sheet {number} of {len(laid)}", notes))]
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


def _frame(handover: Handover, number: str, notes: list[str]) -> list[Mark]:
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
        Lettering(np.array([left]), line - 7.5, [" ".join(notes).strip()], 0.8 * size, "start"),
    ]
