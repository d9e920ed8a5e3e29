"""One run of one solver with one seed."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pipefront.arrays import Floats
from pipefront.problems.problem import Evaluation, Problem
from pipefront.solvers.referee import Budget, BudgetSpent, Referee
from pipefront.studies.formulation import Entrant


@dataclass(frozen=True)
class Run:
    solver: str
    seed: int
    evaluations: int
    seconds: float
    kept: Evaluation
    """The referee's archive, best first."""
    trace: Floats
    """As `Referee.trace` gives it."""
    notes: dict[str, Any] = field(default_factory=dict)

    @property
    def feasible(self) -> bool:
        return bool(self.kept.feasible.any())


def perform(
    problem: Problem,
    entrant: Entrant,
    seed: int,
    budget: Budget,
    watch: Callable[[Referee], None] | None = None,
) -> Run:
    referee = Referee(problem, budget, entrant.solver.patience(problem), watch)
    with suppress(BudgetSpent):
        entrant.solver.solve(referee, np.random.default_rng(seed))
    kept = referee.best or problem.evaluate(problem.sample(0))
    return Run(
        entrant.label,
        seed,
        referee.evaluations,
        referee.seconds,
        kept,
        referee.trace(),
        referee.notes,
    )
