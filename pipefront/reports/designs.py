"""What the report shows of a design, whatever its kind: limits, quantities, maps and charts."""

from dataclasses import dataclass, replace
from functools import cached_property

from pipefront.networks.units import unit
from pipefront.problems.assessment import TOLERANCE, Assessment, Margin, show
from pipefront.problems.views import Views
from pipefront.reports.drawings.charts import chart_panels
from pipefront.reports.drawings.maps import Atlas, is_stage
from pipefront.reports.drawings.schedules import Columns, node_schedule, pipe_schedule, totals
from pipefront.reports.drawings.sections import long_sections
from pipefront.reports.drawings.user_units import UserUnits
from pipefront.reports.fronts import has_front
from pipefront.reports.plots import Panel, Plot
from pipefront.reports.wording import PageTable, unit_of
from pipefront.studies.results.outcome import Outcome

_MOST_LIMITS = 10
_TALL = 600
"""A map of more pixels than this would dwarf a chart beside it."""
_SECTION_SIZE = 290, 90
"""A section's width, and the height of its levels, in millimetres. They suit a screen."""
_MOST_SECTIONS, _MOST_FOR_OTHERS = 60, 3


@dataclass(frozen=True)
class Sheet:
    """One design."""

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
    """Makes the sheets of a study's designs."""

    def __init__(self, outcome: Outcome) -> None:
        self._outcome, self._problem = outcome, outcome.problem
        self._views: dict[int, Views] = {outcome.choice.id: outcome.views()}

    def sheet(self, id: int) -> Sheet:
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
        return Sheet(
            id,
            assessment,
            _headline(outcome, assessment, units),
            _metrics(outcome, assessment, units),
            _totalled(units.columns(views.quantities)),
            [panel for panel in _arranged(maps, charts, has_front(outcome)) if panel],
        )

    def tables(self) -> dict[str, PageTable]:
        """The chosen design's own, such as its works, by title."""
        views = self._outcome.views()
        units = UserUnits.of(views.map)
        return {title: PageTable.of(units.columns(table)) for title, table in views.tables.items()}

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


def _headline(outcome: Outcome, assessment: Assessment, units: UserUnits) -> dict[str, str]:
    """The cost and the objectives, each with its unit."""
    cost = {name: value for name, value in assessment.metrics.items() if name == "cost" and value}
    values = cost | assessment.objectives
    return {name: _shown(outcome, name, value, units) for name, value in values.items()}


def _metrics(outcome: Outcome, assessment: Assessment, units: UserUnits) -> dict[str, str]:
    """Those that the headline leaves out."""
    return {
        name: _shown(outcome, name, value, units)
        for name, value in assessment.metrics.items()
        if name != "cost" and name not in assessment.objectives
    }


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
