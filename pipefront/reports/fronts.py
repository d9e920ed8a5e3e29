"""Plots of the trade-off between objectives."""

from collections.abc import Collection, Iterator
from itertools import combinations

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.reports.plots import (
    ABOVE,
    BELOW,
    BLUE,
    GREY,
    RED,
    Axis,
    Line,
    Mark,
    Panel,
    Pen,
    Plot,
    Points,
    Shade,
    Symbol,
    Tags,
    strung,
)
from pipefront.reports.wording import cell, objective_labels, objective_values
from pipefront.solvers.archive import spread_out
from pipefront.studies.results.outcome import Outcome

MOST_POINTS = 4000
_MOST_LINES = 400


def has_front(outcome: Outcome) -> bool:
    return len(outcome.names) > 1 and bool(outcome.pool.feasible.any())


def ever_closer(outcome: Outcome) -> Iterator[int]:
    """The front's ids: the chosen one, then always the farthest from all before it."""
    scaled = _scaled(outcome.pool.objectives)
    row, gap = int(outcome.rows(outcome.choice.id)), np.full(len(scaled), np.inf)
    for _ in range(len(scaled)):
        yield int(outcome.ids[row])
        gap = np.minimum(gap, ((scaled - scaled[row]) ** 2).sum(axis=1))
        gap[row] = -1
        row = int(gap.argmax())


def plotted(outcome: Outcome, drawn: Collection[int], most: int = MOST_POINTS) -> Ints:
    """The ids of a spread of the front, with these among them."""
    return np.union1d(outcome.ids[spread_out(outcome.pool.objectives, most)], list(drawn))


def front_panels(outcome: Outcome, drawn: Collection[int] = ()) -> list[Panel]:
    """`drawn` are the ids of the designs that the page can show in full."""
    if not has_front(outcome):
        return []
    ids = plotted(outcome, [outcome.choice.id, *drawn])
    pairs = combinations(range(len(outcome.names)), 2)
    scatters = [_scatter(outcome, ids, drawn, *pair) for pair in pairs]
    return [scatters] if len(scatters) == 1 else [[_parallel(outcome, drawn)], scatters]


def _scatter(outcome: Outcome, ids: Ints, drawn: Collection[int], across: int, up: int) -> Plot:
    names, values = outcome.names, objective_values(outcome, outcome.pool.objectives)
    labels = objective_labels(outcome)
    third = next((k for k in range(len(names)) if k not in (across, up)), None)

    def points(
        ids: Ints, colour: str | Shade, size: float, name: str, symbol: Symbol = "circle"
    ) -> Points:
        x, y = values[outcome.rows(ids), across], values[outcome.rows(ids), up]
        return Points(x, y, colour, size, symbol, name, designs=ids)

    size = 7 if len(ids) < 300 else 5
    marks: list[Mark] = []
    if 0 < len(drawn) < len(ids):
        full = np.isin(ids, list(drawn))
        marks.append(points(ids[~full], "#9db4c8", 3.5, name="objectives only"))
        ids = ids[full]
    colour = BLUE if third is None else Shade.of(labels[third], values[outcome.rows(ids), third])
    marks.append(points(ids, colour, size, name="drawn in full" if marks else "front"))
    marks.append(points(np.array([outcome.choice.id]), RED, 17, "chosen", "star"))
    title = "Front" if third is None else f"Front: {names[up]} against {names[across]}"
    return Plot(title, Axis(labels[across]), Axis(labels[up]), marks, height=420)


def _parallel(outcome: Outcome, drawn: Collection[int]) -> Plot:
    """Each design is a line across the objectives' axes, which have their best at the top."""
    minimised, chosen = outcome.pool.objectives, outcome.choice.id
    ids = plotted(outcome, [chosen], _MOST_LINES)
    clickable = np.array(sorted(drawn) or [chosen])
    height, axes = 1 - _scaled(minimised), np.arange(len(outcome.names), dtype=float)
    ends = objective_values(outcome, np.array([minimised.min(axis=0), minimised.max(axis=0)]))
    opacity = float(np.clip(3 / np.sqrt(len(ids)), 0.15, 0.7))
    marks: list[Mark] = [
        Line(
            strung(np.tile(axes, (len(ids), 1))),
            strung(height[outcome.rows(ids)]),
            Pen(BLUE, 1),
            opacity,
        ),
        Line(strung(np.c_[axes, axes]), strung(np.tile([0, 1], (len(axes), 1))), Pen(GREY, 1)),
        Points(
            np.tile(axes, len(clickable)),
            height[outcome.rows(clickable)].ravel(),
            BLUE,
            4,
            designs=clickable.repeat(len(axes)),
        ),
        Line(axes, height[outcome.rows(chosen)], Pen(RED, 3, name="chosen")),
    ]
    for y, side, values in zip((1.01, -0.01), (ABOVE, BELOW), ends):
        texts = [cell(value) for value in values]
        marks.append(Tags(axes, np.full(len(axes), y), texts, np.full(len(axes), side), 12))
    spread = f" A spread of {len(ids):,} designs is shown." if len(ids) < len(height) else ""
    return Plot(
        "Parallel coordinates",
        Axis(names=objective_labels(outcome), limits=(-0.3, len(axes) - 0.7)),
        Axis(hidden=True, limits=(-0.12, 1.12)),
        marks,
        f"Each line is a design, and each axis has its best value at the top.{spread}",
        "wide",
    )


def _scaled(values: Floats) -> Floats:
    return (values - values.min(axis=0)) / np.maximum(np.ptp(values, axis=0), 1e-300)
