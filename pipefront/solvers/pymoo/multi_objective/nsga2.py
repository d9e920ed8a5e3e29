"""NSGA-II (Deb et al. 2002)."""

from pymoo.algorithms.moo.nsga2 import NSGA2

from pipefront.problems.problem import Problem
from pipefront.solvers.pymoo.operators import GeneticSolver


class Nsga2(GeneticSolver):
    """pymoo's NSGA-II: non-dominated sorting and crowding, for a front."""

    single_objective = False

    def algorithm(self, problem: Problem) -> NSGA2:
        return NSGA2(**self.operators(problem))
