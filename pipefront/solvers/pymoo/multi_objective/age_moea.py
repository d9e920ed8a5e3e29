"""AGE-MOEA (Panichella 2019)."""

from pymoo.algorithms.moo.age import AGEMOEA

from pipefront.problems.problem import Problem
from pipefront.solvers.pymoo.operators import GeneticSolver


class AgeMoea(GeneticSolver):
    """pymoo's AGE-MOEA: survival by the front's estimated shape."""

    single_objective = False

    def algorithm(self, problem: Problem) -> AGEMOEA:
        return AGEMOEA(**self.operators(problem))
