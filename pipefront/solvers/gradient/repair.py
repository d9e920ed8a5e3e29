"""Mend a rounded design, and then trim it, by steps of one gene."""

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.problems.problem import Evaluation
from pipefront.solvers.referee import Referee

_MOST_STEPS = 400


def repair(
    referee: Referee,
    genes: Ints,
    objective: int = 0,
    ceilings: Floats | None = None,
    lowest: Ints | int = 0,
) -> None:
    """Step toward feasibility as cheaply as possible, and then for as long as the objective falls.

    Objectives above their `ceilings` count as violations. No gene goes below `lowest`.
    """

    def judge(rows: Ints) -> tuple[Floats, Floats]:
        found = referee.evaluate(rows)
        return found.objectives[:, objective], _violation(found, ceilings)

    (value,), (violation,) = judge(genes[None])
    for _ in range(_MOST_STEPS):
        rows = _neighbours(genes, lowest, referee.problem.options)
        values, violations = judge(rows)
        if violation and violations.all():
            gains = np.flatnonzero(violations < violation)
            price = (values[gains] - value) / (violation - violations[gains])
            choices = gains[np.argsort(price, kind="stable")]
        else:
            gains = np.flatnonzero((violations == 0) & ((values < value) | (violation > 0)))
            choices = gains[np.argsort(values[gains], kind="stable")]
        if not len(choices):
            return
        genes, value, violation = rows[choices[0]], values[choices[0]], violations[choices[0]]


def _neighbours(genes: Ints, lowest: Ints | int, options: Ints) -> Ints:
    steps = np.eye(len(genes), dtype=int)
    return genes + np.vstack([steps[genes < options - 1], -steps[genes > lowest]])


def _violation(found: Evaluation, ceilings: Floats | None) -> Floats:
    if ceilings is None:
        return found.violation
    scale = np.where(np.isfinite(ceilings) & (ceilings != 0), np.abs(ceilings), 1.0)
    return found.violation + (np.maximum(found.objectives - ceilings, 0) / scale).sum(axis=1)
