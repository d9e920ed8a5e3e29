"""Differential evolution (Storn and Price 1997)."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field
from pymoo.operators.mutation.pm import mut_pm

from pipefront.arrays import Floats, Ints
from pipefront.problems.problem import Evaluation, Problem
from pipefront.settings import Share
from pipefront.solvers.pymoo.adapter import RealSolver
from pipefront.solvers.pymoo.array_algorithm import ArrayAlgorithm, ArraySolver
from pipefront.solvers.solver import Population

# As in pymoo's DE, one trial in ten also gets a polynomial mutation.
_MUTATED, _MUTATION_SPREAD = 0.1, 20.0


class DifferentialArrays(ArrayAlgorithm):
    """The steps of pymoo's DE/rand/1/bin, each on the whole population at once."""

    def __init__(self, pop_size: int, crossover: float, weight: float, **kwargs: Any) -> None:
        super().__init__(pop_size, **kwargs)
        self.crossover, self.weight = crossover, weight

    def propose(self, progress: float) -> Floats:
        rng, (low, high) = self.random_state, self.problem.bounds()
        if self.best is None:
            return rng.uniform(low, high, (self.pop_size, len(low)))
        targets = self.members.designs
        base, one, other = targets[_three_others(self.pop_size, rng)]
        donors = base + self.weight * (one - other)
        inside = donors.clip(low, high)
        # A donor beyond a bound falls back to somewhere between that bound and its base.
        donors = inside + (inside != donors) * rng.random(base.shape) * (base - inside)
        taken = rng.random(base.shape) < self.crossover
        taken[np.arange(len(base)), rng.integers(len(low), size=len(base))] = True
        return self._mutated(np.where(taken, donors, targets))

    def learn(self, found: Evaluation) -> None:
        if self.best is not None:
            old, rows = self.members, np.arange(len(found))
            cheaper = found.feasible & (found.objectives[:, 0] < old.objectives[:, 0])
            gains = cheaper | (found.violation < old.violation)
            found = Evaluation.join([old, found])[rows + gains * len(rows)]
        self.members: Evaluation = found
        self.best = found[found.ranking()[:1]]

    def _mutated(self, trials: Floats) -> Floats:
        rng, bounds = self.random_state, self.problem.bounds()
        if len(rows := np.flatnonzero(rng.random(len(trials)) < _MUTATED)):
            spread, rate = np.outer([_MUTATION_SPREAD, 1 / trials.shape[1]], np.ones(len(rows)))
            trials[rows] = mut_pm(trials[rows], *bounds, spread, rate, True, random_state=rng)
        return trials


def _three_others(size: int, rng: np.random.Generator) -> Ints:
    """(3, size): for each member, three others that all differ."""
    first, second, third = rng.integers([[size - 1], [size - 2], [size - 3]], size=(3, size))
    third += third >= second
    second += second >= first
    third += third >= first
    return (np.arange(size) + 1 + np.array([first, second, third])) % size


class De(ArraySolver, RealSolver):
    """Differential evolution with pymoo's operators, for one objective."""

    multi_objective = False

    population: Population = 50
    crossover: Share = 0.8
    """CR, the probability that a gene comes from the donor."""
    weight: Annotated[float, Field(gt=0, le=2)] = 0.6
    """F, the factor on the difference of two designs."""

    def algorithm(self, problem: Problem) -> DifferentialArrays:
        return DifferentialArrays(self.population, self.crossover, self.weight)
