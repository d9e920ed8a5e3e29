"""A genetic algorithm in which parents and children compete to survive."""

from typing import Any

from pipefront.arrays import Ints
from pipefront.problems.problem import Evaluation, Problem
from pipefront.solvers.novelty import Novelty, mutated
from pipefront.solvers.pymoo.array_algorithm import ArrayAlgorithm, ArraySolver
from pipefront.solvers.pymoo.operators import GeneticSolver, crossed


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
