"""Genetic algorithms on whole numbers: their operators, and the one for a single objective."""

from typing import Any

import numpy as np
from pymoo.core.algorithm import Algorithm
from pymoo.core.mutation import Mutation
from pymoo.core.repair import Repair
from pymoo.operators.crossover.sbx import SBX, cross_sbx
from pymoo.operators.sampling.rnd import IntegerRandomSampling

from pipefront.arrays import Array, Ints
from pipefront.problems.forms.genes import nearest_genes
from pipefront.problems.problem import Evaluation, Problem
from pipefront.settings import Share
from pipefront.solvers.novelty import Novelty, mutated
from pipefront.solvers.pymoo.adapter import ArrayAlgorithm, ArraySolver, PymooSolver
from pipefront.solvers.solver import Population

_SPREAD = 3.0
"""η of simulated binary crossover. It is low, as whole numbers need long steps."""


def crossed(parents: Ints, options: Ints, chance: float, rng: np.random.Generator) -> Ints:
    """Two children for each pair of `parents`, which is (2, pairs, genes)."""
    each = np.ones((parents.shape[1], 1))
    mates = rng.random(each.shape) < chance
    bounds = np.zeros(len(options)), options - 1.0
    children = cross_sbx(1.0 * parents, *bounds, _SPREAD * each, mates, each / 2, random_state=rng)
    return nearest_genes(children.reshape(-1, len(options)), options)


class StepMutation(Mutation):
    def __init__(self, options: Ints, rate: float | None) -> None:
        super().__init__()
        self.options, self.rate = options, rate

    def _do(self, problem: Any, X: Array, *args: Any, random_state: Any, **kwargs: Any) -> Ints:
        return mutated(nearest_genes(X, self.options), self.options, random_state, self.rate)


class Renewal(Repair):
    """In place of pymoo's elimination of duplicates, which sees only the living designs."""

    def __init__(self, options: Ints) -> None:
        super().__init__(vtype=int)
        self.novelty = Novelty(options)

    def _do(self, problem: Any, X: Ints, *, random_state: Any, **kwargs: Any) -> Ints:
        return self.novelty.renewed(X, random_state)


class GeneticSolver(PymooSolver):
    population: Population = 100
    crossover: Share = 0.9
    """The probability that a pair of parents is crossed."""
    mutation: Share | None = None
    """The probability that a gene mutates. By default, one gene of each design does."""

    def operators(self, problem: Problem) -> dict[str, Any]:
        """The arguments that all of pymoo's genetic algorithms take."""
        return {
            "pop_size": self.population,
            "sampling": IntegerRandomSampling(),
            "crossover": SBX(prob=self.crossover, prob_var=1.0, eta=_SPREAD, vtype=float),
            "mutation": StepMutation(problem.options, self.mutation),
            "repair": Renewal(problem.options),
            "eliminate_duplicates": False,
        }

    def finished(self, algorithm: Algorithm) -> bool:
        return algorithm.repair.novelty.exhausted


class GeneticArrays(ArrayAlgorithm):
    """The steps of pymoo's `GA`, each on the whole population at once."""

    def __init__(self, options: Ints, settings: GeneticSolver, **kwargs: Any) -> None:
        super().__init__(settings.population, **kwargs)
        self.options, self.settings, self.novelty = options, settings, Novelty(options)

    def propose(self, progress: float) -> Ints:
        rng, options = self.random_state, self.options
        if self.best is None:
            genes = rng.integers(options, size=(self.pop_size, len(options)))
        else:
            # The population is sorted, so the lower of two places wins a binary tournament.
            winners = rng.integers(len(self.best), size=(2, 2, -(-self.pop_size // 2))).min(axis=0)
            genes = crossed(self.best.designs[winners], options, self.settings.crossover, rng)
            genes = mutated(genes[: self.pop_size], options, rng, self.settings.mutation)
        return self.novelty.renewed(genes, rng)

    def learn(self, found: Evaluation) -> None:
        rivals = found if self.best is None else Evaluation.join([self.best, found])
        self.best = rivals[rivals.ranking()[: self.pop_size]]
        self.exhausted = self.novelty.exhausted


class Ga(ArraySolver, GeneticSolver):
    """A genetic algorithm with pymoo's operators, for one objective."""

    multi_objective = False

    def algorithm(self, problem: Problem) -> GeneticArrays:
        return GeneticArrays(problem.options, self)
