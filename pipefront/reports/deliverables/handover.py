"""What every deliverable is made from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipefront.problems.views import NetworkMap, Views
from pipefront.reports.drawings.courses import Courses
from pipefront.reports.drawings.schedules import Columns, node_schedule, pipe_schedule
from pipefront.reports.drawings.sections import long_sections
from pipefront.reports.drawings.user_units import UserUnits
from pipefront.reports.plots import Plot

SECTION_WIDTH, _SECTION_HEIGHT = 390.0, 135.0
"""In millimetres, to suit A3 paper."""
_MOST_SECTIONS = 400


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

    @property
    def unplaced(self) -> int:
        """How many nodes have no coordinates."""
        return int(np.isnan(self.network.coordinates).any(axis=1).sum())
