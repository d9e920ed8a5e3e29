"""SMS-EMOA (Beume, Naujoks and Emmerich 2007)."""

from pymoo.algorithms.moo.sms import SMSEMOA

from pipefront.problems.problem import Problem
from pipefront.solvers.pymoo.operators import GeneticSolver


class SmsEmoa(GeneticSolver):
    """pymoo's SMS-EMOA: survival by share of the hypervolume, for a front."""

    single_objective = False

    def algorithm(self, problem: Problem) -> SMSEMOA:
        return SMSEMOA(**self.operators(problem))
