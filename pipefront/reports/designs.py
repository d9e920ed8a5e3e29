"""What the report shows of a design, whatever its kind: limits, quantities, maps and charts."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pipefront.problems.assessment import TOLERANCE, Assessment, Margin, show
from pipefront.problems.views import Chart, Views
from pipefront.reports.fronts import has_front
from pipefront.reports.maps import Atlas
from pipefront.reports.plots import (
    ABOVE,
    GREY,
    INK,
    RED,
    Area,
    Axis,
    Line,
    Mark,
    Panel,
    Pen,
    Plot,
    Points,
    Tags,
    category_pen,
    strung,
)
from pipefront.reports.wording import Table, unit_of
from pipefront.studies.results.outcome import Outcome

_MOST_LIMITS = 10
_ADDS_UP = re.compile(r"^(pipes|length|volume)\b|cost$")
_PENS = {
    "ground": Pen("#8c6239", 2),
    "pipe": Pen(INK, 1.5),
    "water": Pen("#2f9be0", 1.8),
    "limit": Pen(RED, 1.5, "dash"),
}


@dataclass(frozen=True)
class Sheet:
    """One design."""

    id: int
    assessment: Assessment
    headline: dict[str, str]
    metrics: dict[str, str]
    quantities: Table
    panels: list[Panel]

    @property
    def margins(self) -> list[Margin]:
        """The broken limits, or else the tightest, without the noise of rounding."""
        shown = (self.assessment.violations or self.assessment.tightest)[:_MOST_LIMITS]
        return [
            replace(m, value=m.limit, excess=0) if abs(m.share) <= TOLERANCE else m for m in shown
        ]


class Draughtsman:
    """Makes the sheets of a study's designs."""

    def __init__(self, outcome: Outcome) -> None:
        self._outcome, self._problem = outcome, outcome.problem
        self._views: dict[int, Views] = {}

    def sheet(self, id: int) -> Sheet:
        """Only the chosen design's figures are the reference engine's."""
        choice, views = self._outcome.choice, self._views_of(id)
        design = self._outcome.design(id)
        assessment = choice.assessment if id == choice.id else self._problem.assess(design)
        maps = self._atlas.maps(views.map, assessment) if views.map else []
        charts = _chart_panels(views.charts)
        # The page has two columns, in which a front takes one place.
        narrow = has_front(self._outcome) + sum(panel[0].shape != "wide" for panel in charts)
        values = [maps[1:2], maps[2:]] if narrow % 2 else [maps[1:]]
        panels = [maps[:1], *values, *charts]
        return Sheet(
            id,
            assessment,
            _headline(self._outcome, assessment),
            _metrics(self._outcome, assessment),
            _quantities(views.quantities),
            [panel for panel in panels if panel],
        )

    @cached_property
    def _atlas(self) -> Atlas:
        """The ends of the front show which sizes there are."""
        values = self._outcome.pool.objectives
        ends = [*values.argmin(axis=0), *values.argmax(axis=0)] if values.shape[1] > 1 else []
        ids = [self._outcome.choice.id, *(int(row) + 1 for row in ends)]
        return Atlas([network for id in ids if (network := self._views_of(id).map)])

    def _views_of(self, id: int) -> Views:
        if id not in self._views:
            self._views[id] = self._problem.views(self._outcome.design(id))
        return self._views[id]


def _headline(outcome: Outcome, assessment: Assessment) -> dict[str, str]:
    """The cost and the objectives, each with its unit."""
    cost = {name: value for name, value in assessment.metrics.items() if name == "cost"}
    values = cost | assessment.objectives
    return {name: show(value, unit_of(outcome.problem, name)) for name, value in values.items()}


def _metrics(outcome: Outcome, assessment: Assessment) -> dict[str, str]:
    """Those that the headline leaves out."""
    return {
        name: show(value, outcome.problem.metrics[name].unit)
        for name, value in assessment.metrics.items()
        if name != "cost" and name not in assessment.objectives
    }


def _quantities(columns: dict[str, Any]) -> Table:
    """With a last row of totals, for the columns that add up."""
    summed = [heading for heading in columns if _ADDS_UP.search(heading)]
    if not summed or len(columns[summed[0]]) < 2:
        return Table.of(columns)
    totals = {heading: np.nansum(columns[heading]) for heading in summed}
    blanks = dict.fromkeys(columns, "") | {next(iter(columns)): "total"}
    return Table.of({h: [*columns[h], totals.get(h, blanks[h])] for h in columns}, total=True)


def _chart_panels(charts: list[Chart]) -> list[Panel]:
    """Charts on the same axes, such as the long sections of several branches, share a panel."""
    panels: dict[tuple[str, str], Panel] = {}
    for chart in charts:
        panels.setdefault((chart.x_label, chart.y_label), []).append(_chart_plot(chart))
    return list(panels.values())


def _chart_plot(chart: Chart) -> Plot:
    lines = list(dict.fromkeys(series.name for series in chart.series if series.style == "line"))
    marks: list[Mark] = []
    named: set[str] = set()
    for series in chart.series:
        pen = _PENS.get(series.style) or category_pen(lines.index(series.name))
        x, y = np.asarray(series.x, float), np.asarray(series.y, float)
        if len(x) == 1:
            marks.append(Points(x, y, pen.colour, name=series.name, hover={chart.y_label: y}))
        else:
            name = "" if series.name in named else series.name
            marks.append(Line(x, y, replace(pen, name=name), group=series.name))
        if any(series.tags):
            marks.append(Tags(x, y, series.tags, np.full(len(x), ABOVE)))
        named.add(series.name)
    section = any(series.style == "ground" for series in chart.series)
    marks = [*_earthworks(chart), *marks]
    x_axis, y_axis = Axis(chart.x_label), Axis(chart.y_label)
    return Plot(chart.title, x_axis, y_axis, marks, shape="wide" if section else "chart")


def _earthworks(chart: Chart) -> list[Mark]:
    """Of a long section: the soil above the pipes, and a shaft at each point of the ground."""
    ground, pipes = ([s for s in chart.series if s.style == style] for style in ("ground", "pipe"))
    if not ground or not pipes:
        return []
    x, top = ground[0].x, ground[0].y
    along, level = np.hstack([[pipe.x, pipe.y] for pipe in pipes])
    floor = np.fmin.reduce(np.where(np.isclose(x[:, None], along), level, np.nan), axis=1)
    x, top, floor = (values[np.isfinite(top + floor)] for values in (x, top, floor))
    return [
        Area(np.r_[x, x[::-1]], np.r_[top, floor[::-1]], _PENS["ground"].colour, 0.08),
        Line(strung(np.c_[x, x]), strung(np.c_[top, floor]), Pen(GREY, 1)),
    ]
