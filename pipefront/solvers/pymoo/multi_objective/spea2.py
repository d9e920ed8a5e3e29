"""SPEA2 (Zitzler, Laumanns and Thiele 2001)."""

from pymoo.algorithms.moo.spea2 import SPEA2

from pipefront.problems.problem import Problem
from pipefront.solvers.pymoo.operators import GeneticSolver


class Spea2(GeneticSolver):
    """pymoo's SPEA2: Pareto strength and density, for a front."""

    single_objective = False

    def algorithm(self, problem: Problem) -> SPEA2:
        return SPEA2(**self.operators(problem))
