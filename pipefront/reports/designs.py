"""What the report shows of a design, whatever its kind: limits, quantities, maps and charts."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pipefront.arrays import Floats
from pipefront.networks.units import unit
from pipefront.problems.assessment import TOLERANCE, Assessment, Margin, show
from pipefront.problems.views import Chart, Series, Views
from pipefront.reports.comparisons import has_front
from pipefront.reports.drawings.maps import Atlas, is_stage
from pipefront.reports.drawings.schedules import Columns, node_schedule, pipe_schedule, totals
from pipefront.reports.drawings.sections import long_sections
from pipefront.reports.drawings.user_units import UserUnits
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
from pipefront.reports.wording import PageTable, unit_of
from pipefront.studies.results.outcome import Outcome

_MOST_LIMITS = 10
_TALL = 600
"""A map of more pixels than this would dwarf a chart beside it."""
_SECTION_SIZE = 290, 90
"""A section's width, and the height of its levels, in millimetres. They suit a screen."""
_MOST_SECTIONS, _MOST_FOR_OTHERS = 60, 3
_PENS = {
    "ground": Pen("#8c6239", 2),
    "pipe": Pen(INK, 1.5),
    "water": Pen("#2f9be0", 1.8),
    "limit": Pen(RED, 1.5, "dash"),
}
_STEPPED = ("steps", "stacked")


@dataclass(frozen=True)
class DesignAccount:
    """All that the page tells of one design."""

    id: int
    assessment: Assessment
    headline: dict[str, str]
    metrics: dict[str, str]
    quantities: PageTable
    panels: list[Panel]

    @property
    def margins(self) -> list[Margin]:
        """The broken limits, or else the tightest, without the noise of rounding."""
        shown = (self.assessment.violations or self.assessment.tightest)[:_MOST_LIMITS]
        return [
            replace(m, value=m.limit, excess=0) if abs(m.share) <= TOLERANCE else m for m in shown
        ]


class ReportBuilder:
    """Makes the accounts of a study's designs."""

    def __init__(self, outcome: Outcome) -> None:
        self._outcome, self._problem = outcome, outcome.problem
        self._views: dict[int, Views] = {outcome.choice.id: outcome.views()}

    def sheet(self, id: int) -> DesignAccount:
        """Only the chosen design's figures are the reference engine's."""
        outcome, views = self._outcome, self._views_of(id)
        chosen, units = id == outcome.choice.id, UserUnits.of(views.map)
        assessment = (
            outcome.choice.assessment if chosen else self._problem.assess(outcome.design(id))
        )
        maps, sections = [], list[Plot]()
        if views.map:
            maps = self._atlas.maps(views.map, assessment)
            most = _MOST_SECTIONS if chosen else _MOST_FOR_OTHERS
            sections, left_out = long_sections(views.map, *_SECTION_SIZE, most)
            if left_out and chosen:
                caption = "These are the longest routes. For more, see sections.pdf."
                sections = [replace(section, caption=caption) for section in sections]
        charts = [sections] * bool(sections) + chart_panels(list(map(units.chart, views.charts)))
        values = assessment.metrics | assessment.objectives
        shown = {name: _shown(outcome, name, value, units) for name, value in values.items()}
        leading = ["cost"] * bool(values.get("cost")) + list(assessment.objectives)
        return DesignAccount(
            id,
            assessment,
            {name: shown[name] for name in leading},
            {name: text for name, text in shown.items() if name not in ("cost", *leading)},
            _totalled(units.columns(views.quantities)),
            [panel for panel in _arranged(maps, charts, has_front(outcome)) if panel],
        )

    def tables(self) -> dict[str, PageTable]:
        """The chosen design's own, such as its works, by title."""
        views = self._outcome.views()
        tables = UserUnits.of(views.map).tables(views.tables)
        return {title: PageTable.of(table) for title, table in tables.items()}

    def schedules(self) -> dict[str, PageTable]:
        """The chosen design, element by element."""
        network, tables = self._outcome.views().map, {}
        units = UserUnits.of(network)
        if network and network.is_sewer:
            tables["Manhole schedule"] = units.columns(node_schedule(network))
            tables["Pipe schedule"] = units.columns(pipe_schedule(network))
        design = units.design_table(self._problem.table(self._outcome.choice.design))
        tables["The chosen design, element by element"] = design
        return {title: PageTable.of(columns) for title, columns in tables.items()}

    @cached_property
    def _atlas(self) -> Atlas:
        """The ends of the front show which sizes there are."""
        values = self._outcome.pool.objectives
        ends = [*values.argmin(axis=0), *values.argmax(axis=0)] if values.shape[1] > 1 else []
        ids = self._outcome.ids[ends].tolist()
        self._views |= {id: self._views_of(id) for id in dict.fromkeys(ids)}
        return Atlas([views.map for views in self._views.values() if views.map])

    def _views_of(self, id: int) -> Views:
        return self._views.get(id) or self._outcome.views(id)


def _arranged(maps: list[Plot], charts: list[Panel], fronts: int) -> list[Panel]:
    """The page has two columns, in which a front takes one place."""
    stages = [[plot] for plot in maps if is_stage(plot)]
    pair = stages if len(stages) == 2 else []
    sizes = [
        plot for plot in maps[:2] if plot.title.startswith("Diameter (") and not is_stage(plot)
    ]
    values = [plot for plot in maps[len(sizes) :] if not (pair and is_stage(plot))]
    narrow = fronts + sum(panel[0].shape == "chart" for panel in charts)
    parted = narrow % 2 and not any(plot.large or plot.height > _TALL for plot in maps)
    return [*pair, sizes, *([values[:1], values[1:]] if parted else [values]), *charts]


def _shown(outcome: Outcome, name: str, value: float, units: UserUnits) -> str:
    metric = unit_of(outcome.problem, name)
    symbol, factor = units.unit(metric, "pressure" in name)
    return f"{show(value / unit(metric).factor * factor)} {symbol}".strip()


def _totalled(columns: Columns) -> PageTable:
    """With a last row of totals, for the columns that add up."""
    if not (sums := totals(columns)):
        return PageTable.of(columns)
    blanks = dict.fromkeys(columns, "") | {next(iter(columns)): "total"}
    return PageTable.of({h: [*columns[h], sums.get(h, blanks[h])] for h in columns}, total=True)


def chart_panels(charts: list[Chart]) -> list[Panel]:
    """Charts on the same axes share a panel."""
    panels: dict[tuple[str, str], Panel] = {}
    for chart in charts:
        panels.setdefault((chart.x_label, chart.y_label), []).append(_chart(chart))
    return list(panels.values())


def _chart(chart: Chart) -> Plot:
    front = [series for series in chart.series if not series.backdrop]
    lines = list(dict.fromkeys(series.name for series in front if series.style not in _PENS))
    marks: list[Mark] = []
    named: set[str] = set()
    below: Floats | float = 0.0
    for series in front:
        pen = _PENS.get(series.style) or category_pen(lines.index(series.name))
        x, y = np.asarray(series.x, float), np.asarray(series.y, float)
        if len(x) == 1:
            marks.append(Points(x, y, pen.colour, name=series.name, hover={chart.y_label: y}))
        elif series.style == "stacked":  # Like pumps side by side, which would hide each other.
            x, y = _points(series)
            band = np.r_[x, x[::-1]], np.r_[below + y, (below + 0 * y)[::-1]]
            edge = x, np.where(y > 0, below + y, np.nan), replace(pen, name=series.name)
            marks += [Area(*band, pen.colour, 0.45, series.name), Line(*edge, group=series.name)]
            below = below + y
        else:
            name = "" if series.name in named else series.name
            marks.append(Line(*_points(series), replace(pen, name=name), group=series.name))
        if any(series.tags):
            marks.append(Tags(x, y, series.tags, np.full(len(x), ABOVE)))
        named.add(series.name)
    behind = [series for series in chart.series if series.backdrop]
    return Plot(
        chart.title,
        Axis(chart.x_label),
        Axis(chart.y_label),
        [*map(_backdrop, behind), *_earthworks(chart), *marks],
        shape="wide" if any(series.style == "ground" for series in front) else "chart",
        y2=Axis(f"{behind[0].backdrop}, shaded") if behind else None,
    )


def _points(series: Series) -> tuple[Floats, Floats]:
    x, y = np.asarray(series.x, float), np.asarray(series.y, float)
    return (x.repeat(2)[1:], y.repeat(2)[:-1]) if series.style in _STEPPED else (x, y)


def _backdrop(series: Series) -> Area:
    x, y = _points(series)
    return Area(np.r_[x[0], x, x[-1]], np.r_[0, np.nan_to_num(y), 0], GREY, 0.14, second=True)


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
