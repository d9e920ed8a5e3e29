"""Plots of how solvers fare across all of a study's scenarios."""

import numpy as np

from pipefront.arrays import Floats
from pipefront.reports.plots import (
    ABOVE,
    INK,
    PALE,
    Axis,
    Line,
    Mark,
    Panel,
    Pen,
    Plot,
    Points,
    Tags,
    category_pen,
)
from pipefront.studies.statistics.comparison import Effort
from pipefront.studies.statistics.suite import TARGET_GAPS, Suite

_LEFT = 4


def suite_panels(suite: Suite) -> list[Panel]:
    if not suite:
        return []
    return [[_differences(suite)], [_targets(suite, "evaluations")], [_targets(suite, "seconds")]]


def cliques(ranks: Floats, difference: float) -> list[tuple[int, int]]:
    """The first and last of each longest run of sorted ranks that lie within the difference."""
    ends = np.searchsorted(ranks, ranks + difference, "right") - 1
    return [(k, int(end)) for k, end in enumerate(ends) if end > max(k, ends[k - 1] if k else 0)]


def _differences(suite: Suite) -> Plot:
    """Demšar's critical-difference diagram, with a row a solver so that names never clash."""
    names, ranks = suite.table.values()
    difference, count = suite.friedman["critical_difference"], len(names)
    groups = cliques(ranks, difference)
    top = count - 0.4 + 0.3 * len(groups)
    marks: list[Mark] = []
    for row, name, rank in zip(np.arange(count)[::-1] * 1.0, names, ranks):
        x, y = np.array([rank]), np.array([row])
        marks += [
            Line(x.repeat(2), np.array([row, top]), Pen(PALE, 1)),
            Points(x, y, category_pen(suite.solvers.index(name)).colour, 11),
            Tags(x - 0.01 * count, y, [f"{rank:.2f}"], np.array([_LEFT]), 11),
        ]
    for number, (first, last) in enumerate(groups):
        ends = np.array([ranks[first] - 0.04, ranks[last] + 0.04])
        marks.append(Line(ends, np.full(2, top - 0.15 - 0.3 * number), Pen(INK, 4)))
    ruler, height = np.array([1, 1 + difference]), np.full(2, top + 0.5)
    label = f"critical difference {difference:.2f}"
    marks += [
        Line(ruler.repeat(3), height.repeat(3) + 0.1 * np.array([1, -1, 0, 0, 1, -1]), Pen(INK, 1)),
        Tags(ruler.mean(keepdims=True), height[:1], [label], np.array([ABOVE]), 11),
    ]
    return Plot(
        "Mean ranks",
        Axis(
            "mean rank (1 is best)", limits=(1 - 0.13 * count, max(count, ruler[1]) + 0.1 * count)
        ),
        Axis(names=names[::-1], limits=(-0.6, top + 1.2)),
        marks,
        "A thick bar joins solvers that Nemenyi's test cannot tell apart.",
        height=max(340, 120 + 30 * count),
    )


def _targets(suite: Suite, against: Effort) -> Plot:
    marks: list[Mark] = []
    for number, solver in enumerate(suite.solvers):
        efforts, shares = suite.targets_reached(solver, against)
        if len(efforts):
            end = max(getattr(run, against) for c in suite.comparisons for run in c.runs[solver])
            x = np.append(efforts.repeat(2), end).clip(1e-4)
            marks.append(
                Line(x, 100 * np.append(0, shares.repeat(2)), category_pen(number, solver))
            )
    return Plot(
        f"Targets reached by {against}",
        Axis(against, log=True),
        Axis("targets reached (%)", limits=(0, 102)),
        marks,
        f"Over all runs. Each scenario has {len(TARGET_GAPS)} targets, from its best result to "
        f"{TARGET_GAPS[-1]:.0%} short of it.",
    )
