"""A genetic algorithm in which parents and children compete to survive."""

from pymoo.algorithms.soo.nonconvex.ga import GA

from pipefront.problems.problem import Problem
from pipefront.solvers.pymoo.operators import GeneticSolver


class Ga(GeneticSolver):
    """pymoo's genetic algorithm, for one objective."""

    multi_objective = False

    def algorithm(self, problem: Problem) -> GA:
        return GA(**self.operators(problem))
