"""Differential evolution on whole arrays, for any problem."""

import numpy as np

from pipefront.solvers.referee import Referee
from pipefront.solvers.solver import Solver


class Evolution(Solver):
    def solve(self, referee: Referee, rng: np.random.Generator) -> None:
        problem, size = referee.problem, 100
        genes = problem.sample(size, rng)
        found = referee.evaluate(genes)
        weights = rng.dirichlet(np.ones(len(problem.objectives)), size)
        while True:
            a, b, c = genes[rng.integers(size, size=(3, size))]
            donor = np.rint(a + 0.6 * (b - c) + rng.normal(0, 0.2, a.shape)).astype(int)
            trial = np.where(rng.random(a.shape) < 0.5, donor.clip(0, problem.options - 1), genes)
            tried = referee.evaluate(trial)
            gain = (
                weights * (found.objectives - tried.objectives) / (found.objectives.std(0) + 1e-12)
            ).sum(1)
            better = (tried.violation < found.violation) | (tried.feasible & (gain >= 0))
            genes[better] = trial[better]
            found.objectives[better], found.violation[better] = (
                tried.objectives[better],
                tried.violation[better],
            )
