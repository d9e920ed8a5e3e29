"""How the solvers fared: convergence, the spread between seeds, and the statistics."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from pipefront.arrays import Floats
from pipefront.reports.plots import (
    GREY,
    INK,
    Area,
    Axis,
    Hover,
    Line,
    Mark,
    Panel,
    Pen,
    Plot,
    Points,
    category_pen,
    strung,
)
from pipefront.reports.wording import PageTable, objective_labels, objective_values
from pipefront.solvers.archive import spread_out
from pipefront.studies.results.outcome import Outcome

_SURFACE_STEPS = 400
_HEADINGS = {
    "iqr": "IQR",
    "evaluations_to_target": "evaluations to target",
    "seconds_to_target": "seconds to target",
    "igd_plus": "IGD+",
    "epsilon": "ε",
}


def search_panels(outcome: Outcome) -> list[Panel]:
    scores = outcome.comparison.scores.values()
    if not any(np.isfinite(own).any() for own in scores):
        return []
    panels = [[_convergence(outcome, "evaluations"), _convergence(outcome, "seconds")]]
    if sum(map(len, scores)) > 1:
        panels += [[_boxes(outcome)], [_surfaces(outcome, k) for k in range(1, len(outcome.names))]]
    return [panel for panel in panels if panel]


def statistics_table(outcome: Outcome) -> PageTable:
    columns = dict(outcome.comparison.statistics)
    for name in columns.keys() & {"best", "median", "worst"}:
        columns[name] = _score_values(outcome, columns[name])
    for name in columns.keys() & {"iqr"}:
        columns[name] = np.abs(_score_values(outcome, columns[name]))
    for name in columns.keys() & {"feasible", "success"}:
        columns[name] = [f"{share:.0%}" for share in columns[name]]
    for name in columns.keys() & {"evaluations", "evaluations_to_target"}:
        columns[name] = np.rint(columns[name])
    spare = ["mean", "std"] if any(columns.get("failed", [])) else ["mean", "std", "failed"]
    shown = {_HEADINGS.get(name, name): columns[name] for name in columns if name not in spare}
    return PageTable.of(shown, numeric=["feasible", "success"])


def tests_table(outcome: Outcome) -> PageTable:
    tests = outcome.comparison.tests
    columns = {name: tests[name] for name in ("solver", "against", "verdict", "effect")}
    columns["A₁₂"] = [f"{a12:.2f}" for a12 in tests["a12"]]
    columns["p (Holm)"] = [f"{p:.3f}" if p >= 0.001 else "< 0.001" for p in tests["p_holm"]]
    if "verdict_by_seconds" in tests:
        columns["verdict by seconds"] = tests["verdict_by_seconds"]
    return PageTable.of(columns, numeric=["A₁₂", "p (Holm)"])


def score_label(outcome: Outcome) -> str:
    return objective_labels(outcome)[0] if outcome.comparison.single else "hypervolume ratio"


def attainment(fronts: Sequence[Floats], grid: Floats) -> Floats:
    """(3, grid): the second objective that a quarter, half and three quarters of runs attain
    with the first no worse than the grid's. All is minimised, and NaN where too few runs get there.
    """
    reached = np.empty((len(fronts), len(grid)))
    for row, front in zip(reached, fronts):
        first, second = front[np.argsort(front[:, 0])].T
        best = np.minimum.accumulate(np.append(np.inf, second))
        row[:] = best[np.searchsorted(first, grid, "right")]
    levels = np.quantile(reached, [0.25, 0.5, 0.75], axis=0, method="inverted_cdf")
    return np.where(np.isfinite(levels), levels, np.nan)


def _score_values(outcome: Outcome, scores: Sequence[float] | Floats) -> Floats:
    """In the unit of their label."""
    if not outcome.comparison.single:
        return np.asarray(scores)
    return objective_values(outcome, outcome.comparison.sign * np.asarray(scores))


def _pens(outcome: Outcome) -> dict[str, Pen]:
    return {solver: category_pen(k, solver) for k, solver in enumerate(outcome.comparison.runs)}


def _banded(x: Floats, quartiles: Floats, pen: Pen) -> list[Mark]:
    """A median in steps, on the band between its quartiles."""
    reached = np.isfinite(quartiles).any(axis=0)
    x, quartiles = x[reached], quartiles[:, reached]
    x, (low, median, high) = x.repeat(2)[1:], quartiles.repeat(2, axis=1)[:, :-1]
    both, known = np.isfinite(low + high), np.flatnonzero(np.isfinite(median))
    marks: list[Mark] = [Line(x, median, pen)]
    if len(known) and not np.ptp(x[known]):  # Such as an exact solver's one answer.
        marks.append(Points(x[known[:1]], median[known[:1]], pen.colour))
    if (low != high)[both].any():
        outline = np.r_[x[both], x[both][::-1]], np.r_[low[both], high[both][::-1]]
        marks.insert(0, Area(*outline, pen.colour, group=pen.name))
    return marks


def _convergence(outcome: Outcome, against: Literal["evaluations", "seconds"]) -> Plot:
    table = {name: np.array(c) for name, c in outcome.comparison.convergence(against).items()}
    quartiles = np.array([_score_values(outcome, table[name]) for name in ("q1", "median", "q3")])
    marks: list[Mark] = []
    for solver, pen in _pens(outcome).items():
        if (own := table["solver"] == solver).any():
            marks += _banded(table[against][own].astype(float), quartiles[:, own], pen)
    several = any(len(runs) > 1 for runs in outcome.comparison.runs.values())
    when = table[against][np.isfinite(quartiles).any(axis=0)]
    return Plot(
        f"Convergence by {against}",
        Axis(against, log=bool(len(when) and when.max() > 30 * when.min())),
        Axis(score_label(outcome), limits=_closing_range(outcome, quartiles)),
        marks,
        "The median over seeds, with a band between the quartiles." if several else "",
        height=400,
    )


def _closing_range(outcome: Outcome, quartiles: Floats) -> tuple[float, float] | None:
    """Leaves out the first, poor designs where they would squash all that matters."""
    sign, scores = outcome.comparison.sign, np.concatenate([*outcome.comparison.scores.values()])
    ends, seen = sign * _score_values(outcome, scores[np.isfinite(scores)]), sign * quartiles
    best = float(ends.min())
    reach = max(2 * float(np.ptp(ends)), 0.4 * abs(best))
    if not outcome.comparison.single or not reach or not (seen > best + reach).any():
        return None
    low, high = sorted([sign * (best - 0.04 * reach), sign * (best + reach)])
    return low, high


def _boxes(outcome: Outcome) -> Plot:
    comparison, marks, names = outcome.comparison, list[Mark](), []
    for row, (solver, pen) in enumerate(reversed(_pens(outcome).items())):
        scores = _score_values(outcome, comparison.scores[solver])
        found = np.isfinite(scores)
        names.append(solver if found.all() else f"{solver} ({found.sum()}/{len(found)} feasible)")
        if found.any():
            seeds = [str(run.seed) for run, ok in zip(comparison.runs[solver], found) if ok]
            scatter = row + 0.36 * ((0.5 + 0.618 * np.arange(len(seeds))) % 1 - 0.5)
            hover: Hover = {"seed": seeds, score_label(outcome): scores[found]}
            size = 6 if len(seeds) < 50 else 3.5
            marks += _box(scores[found], row, pen.colour)
            marks.append(Points(scores[found], scatter, pen.colour, size, hover=hover))
    return Plot(
        "Result of each run",
        Axis(score_label(outcome)),
        Axis(names=names, limits=(-0.6, len(names) - 0.4)),
        marks,
        "A dot is a run. A box spans the quartiles, and its whiskers the best and worst.",
        height=max(400, 30 * len(names)),
    )


def _box(scores: Floats, row: int, colour: str) -> list[Mark]:
    low, q1, median, q3, high = np.quantile(scores, [0, 0.25, 0.5, 0.75, 1])
    x, y = np.array([q1, q3, q3, q1, q1]), row + 0.27 * np.array([-1, -1, 1, 1, -1])
    return [
        Area(x, y, colour),
        Line(x, y, Pen(colour, 1.2)),
        Line(strung(np.array([[low, q1], [q3, high]])), np.full(6, row), Pen(colour, 1.2)),
        Line(np.full(2, median), y[1:3], Pen(INK, 2)),
    ]


def _surfaces(outcome: Outcome, column: int) -> Plot:
    """For the first objective against another, with any others left free."""
    comparison, pair, labels = outcome.comparison, [0, column], objective_labels(outcome)
    across, up = objective_values(outcome, np.ones(len(labels)))[pair]
    marks: list[Mark] = []
    for solver, pen in _pens(outcome).items():
        fronts = [comparison.front(run)[:, pair] for run in comparison.runs[solver]]
        if len(grid := np.unique(np.concatenate(fronts)[:, 0])):
            grid = grid[np.unique(np.linspace(0, len(grid) - 1, _SURFACE_STEPS).astype(int))]
            marks += _banded(across * grid, up * attainment(fronts, grid), pen)
    if (reference := outcome.plan.reference_front) is not None:
        x, y = (reference[spread_out(reference, _SURFACE_STEPS)][:, pair] * [across, up]).T
        marks.insert(0, Points(x, y, GREY, 3, name="reference front"))
    return Plot(
        "Attainment surfaces" + (f": {outcome.names[column]}" if len(labels) > 2 else ""),
        Axis(labels[0]),
        Axis(labels[column]),
        marks,
        "Half of a solver's runs reach its line. The band spans a quarter to three quarters.",
        height=400,
    )
