"""`report.html`: one page that holds all it needs."""

import time
from collections import Counter
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup

from pipefront.errors import listing
from pipefront.networks.files.text import decode
from pipefront.reports import fronts, overview, search
from pipefront.reports.designs import ReportBuilder, Sheet
from pipefront.reports.payload import Payload
from pipefront.reports.suite import suite_panels
from pipefront.reports.wording import (
    PageTable,
    budget_text,
    capital,
    cell,
    cells,
    counted,
    measures,
    objective_labels,
    objective_values,
    title_of,
    verifiers,
)
from pipefront.studies.results.outcome import Outcome, suite_of
from pipefront.studies.scenarios import slug

_DESIGN_BYTES = 4_000_000
_DESIGN_SECONDS = 2.5
_LONGEST_WAIT = 15  # By the clock, because SWMM's time is spent in other processes.
_FEWEST_DESIGNS = 5


def report_page(outcome: Outcome) -> bytes:
    builder, payload = ReportBuilder(outcome), Payload()
    chosen = builder.sheet(outcome.choice.id)
    payload.add(f"design-{chosen.id}", {"panels": chosen.panels})
    drawn = _add_front(payload, outcome, builder) if fronts.has_front(outcome) else []
    payload.add("search", search.search_panels(outcome), figures=6)
    runs = outcome.run_table()
    return _page(
        "report.html",
        payload,
        outcome,
        outcome=outcome,
        chosen=chosen,
        drawn=drawn,
        most_points=fronts.MOST_POINTS,
        tables=builder.tables(),
        schedules=builder.schedules(),
        score=search.score_label(outcome),
        statistics=search.statistics_table(outcome),
        tests=search.tests_table(outcome),
        failures=Counter((run.solver, run.error) for run in outcome.runs if run.error),
        runs=PageTable.of({name: runs[name] for name in runs if name != "error"}),
    )


def overview_page(outcomes: Mapping[str, Outcome]) -> bytes:
    """The scenarios side by side, each with a link to the report in its subfolder."""
    payload, first = Payload(), next(iter(outcomes.values()))
    payload.add("scenarios", overview.comparison_panels(outcomes), figures=6)
    payload.add("maps", overview.map_panels(outcomes))
    if suite := suite_of(outcomes):
        payload.add("suite", suite_panels(suite), figures=6)
    content = {"outcomes": outcomes, "measures": measures(outcomes), "suite": suite}
    return _page("overview.html", payload, first, **content)


def _add_front(payload: Payload, outcome: Outcome, builder: ReportBuilder) -> list[int]:
    """Add the front, and as many of its designs as room and time allow. Returns their ids."""
    order = fronts.ever_closer(outcome)
    drawn, deadline = [next(order)], time.process_time() + _DESIGN_SECONDS
    latest = time.monotonic() + _LONGEST_WAIT
    for id in order:
        spent = payload.size > _DESIGN_BYTES or time.process_time() > deadline
        if (spent and len(drawn) >= _FEWEST_DESIGNS) or time.monotonic() > latest:
            break
        sheet = builder.sheet(id)
        payload.add(f"design-{id}", {"panels": sheet.panels, "account": _account(sheet)})
        drawn.append(id)
    ids = fronts.plotted(outcome, drawn)
    values = objective_values(outcome, outcome.pool.objectives[outcome.rows(ids)])
    front = {"ids": ids, "drawn": np.array(drawn), "values": list(values.T)}
    signs = [objective.sign for objective in outcome.problem.objectives]
    payload.add("designs", front | {"names": objective_labels(outcome), "signs": signs}, figures=8)
    payload.add("front", fronts.front_panels(outcome, drawn))
    return drawn


def _account(sheet: Sheet) -> str:
    parts: Any = _templates().get_template("parts.html").module
    return str(parts.account(sheet))


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("pipefront.reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {
        f.__name__: f
        for f in (capital, cell, cells, counted, listing, slug, budget_text, verifiers)
    }
    return templates


def _page(template: str, payload: Payload, of: Outcome, **content: Any) -> bytes:
    from plotly.offline import get_plotlyjs

    assets = Path(__file__).with_name("templates")
    inline = {path.name: Markup(path.read_text("utf-8")) for path in assets.glob("*.*s")}
    inline |= {"plotly": Markup(get_plotlyjs()), "payload": payload.script()}
    document = of.plan.document
    content |= {"title": title_of(of), "study": decode(document.content, "study")[0]}
    page = _templates().get_template(template).render(inline=inline, **content)
    return page.encode(errors="replace")
