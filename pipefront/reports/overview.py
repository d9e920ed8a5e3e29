"""The scenarios of a study, side by side."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pipefront.reports.drawings.maps import Atlas
from pipefront.reports.fronts import has_front
from pipefront.reports.plots import RIGHT, Area, Axis, Mark, Panel, Plot, Points, Tags, category_pen
from pipefront.reports.wording import cells, measures, objective_labels, objective_values
from pipefront.solvers.archive import spread_out
from pipefront.studies.results.outcome import Outcome

Outcomes = Mapping[str, Outcome]
_MOST_POINTS = 500


def comparison_panels(outcomes: Outcomes) -> list[Panel]:
    bars = [_bars(outcomes, label, values) for label, values in measures(outcomes).items()]
    pairs = [tuple(objective_labels(o)[:2]) for o in outcomes.values() if has_front(o)]
    fronts = [_fronts(outcomes, *pair) for pair in dict.fromkeys(pairs)]
    return [panel for panel in (bars, fronts) if panel]


def map_panels(outcomes: Outcomes) -> list[Panel]:
    """Each scenario's chosen design, with one colour for a size in all."""
    views = {name: o.views() for name, o in outcomes.items()}
    networks = {name: view.map for name, view in views.items() if view.map}
    atlas = Atlas(list(networks.values()))
    return [
        [
            replace(plot, title=f"{name}: {plot.title}")
            for plot in atlas.maps(network, outcomes[name].choice.assessment)
        ]
        for name, network in networks.items()
    ]


def _bars(outcomes: Outcomes, label: str, values: list[float]) -> Plot:
    marks: list[Mark] = []
    for number, (value, text) in enumerate(zip(values, cells(values))):
        if np.isfinite(value):
            row, colour = len(values) - 1.0 - number, category_pen(number).colour
            x, y = value * np.array([0, 1, 1, 0]), row + 0.3 * np.array([-1, -1, 1, 1])
            end = Tags(np.array([max(value, 0)]), np.array([row]), [text], np.array([RIGHT]), 12)
            marks += [Area(x, y, colour, 0.8), end]
    low, high = min(np.nanmin(values), 0), max(np.nanmax(values), 0)
    names = [name if o.choice.verified else f"{name} (infeasible)" for name, o in outcomes.items()]
    x_axis = Axis(label, limits=(low, high + 0.2 * (high - low or 1)))
    y_axis = Axis(names=names[::-1], limits=(-0.6, len(names) - 0.4))
    return Plot(label, x_axis, y_axis, marks, height=max(260, 90 + 40 * len(names)))


def _fronts(outcomes: Outcomes, across: str, up: str) -> Plot:
    """The fronts of the scenarios whose first objectives are these, on one pair of axes."""
    marks: list[Mark] = []
    for number, (name, outcome) in enumerate(outcomes.items()):
        if has_front(outcome) and objective_labels(outcome)[:2] == [across, up]:
            values, colour = outcome.pool.objectives, category_pen(number).colour
            rows = np.append(spread_out(values, _MOST_POINTS), outcome.rows(outcome.choice.id))
            x, y = objective_values(outcome, values[rows]).T[:2]
            marks.append(Points(x, y, colour, 5, name=name, hover={across: x, up: y}))
            marks.append(Points(x[-1:], y[-1:], colour, 17, "star"))
    caption = "A star marks each scenario's chosen design."
    return Plot(f"Fronts: {up} against {across}", Axis(across), Axis(up), marks, caption)
