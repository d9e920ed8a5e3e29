"""NSGA-II (Deb et al. 2002), from DEAP's parts."""

import numpy as np

from pipefront.arrays import Ints
from pipefront.problems.forms.deap import Individual, fitness_values
from pipefront.settings import Share
from pipefront.solvers.deap.seeding import SeededDeap
from pipefront.solvers.novelty import Novelty, mutated
from pipefront.solvers.referee import Referee
from pipefront.solvers.solver import Population, Solver


class DeapNsga2(Solver):
    """DEAP's NSGA-II, for a front."""

    single_objective = False

    population: Population = 100
    crossover: Share = 0.9
    """The probability that a pair of parents is crossed."""
    mutation: Share | None = None
    """The probability that a gene mutates. By default, one gene of each design does."""

    def solve(self, referee: Referee, rng: np.random.Generator) -> None:
        problem, deap = referee.problem, SeededDeap(rng)
        novelty, genes = Novelty(problem.options), problem.sample(self.population, rng)
        pack: list[Individual] = []
        while not novelty.exhausted:
            pack += _evaluated(novelty.renewed(genes, rng), referee)
            pack = deap.emo.selNSGA2(pack, self.population, nd="log")
            genes = mutated(self._children(deap, pack), problem.options, rng, self.mutation)

    def _children(self, deap: SeededDeap, pack: list[Individual]) -> Ints:
        children: list[list[int]] = []
        while len(children) < len(pack):  # DEAP's tournament picks in fours.
            children += map(list, deap.emo.selTournamentDCD(pack, len(pack) // 4 * 4))
        for one, other in zip(children[: len(pack) : 2], children[1::2]):
            if deap.random.random() < self.crossover:
                deap.crossover.cxUniform(one, other, 0.5)
        return np.array(children[: len(pack)])


def _evaluated(genes: Ints, referee: Referee) -> list[Individual]:
    values = fitness_values(referee.evaluate(genes))
    pack = [Individual(row, values.shape[1]) for row in genes.tolist()]
    for individual, row in zip(pack, values.tolist()):
        individual.fitness.values = row
    return pack
