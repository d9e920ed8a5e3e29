"""NSGA-III (Deb and Jain 2014)."""

from typing import Any

import numpy as np
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.operators.selection.tournament import TournamentSelection

from pipefront.arrays import Ints
from pipefront.problems.problem import Problem
from pipefront.solvers.pymoo.multi_objective.directions import even_directions
from pipefront.solvers.pymoo.operators import GeneticSolver


class Nsga3(GeneticSolver):
    """pymoo's NSGA-III: reference directions, for a front of three or more objectives."""

    single_objective = False

    def algorithm(self, problem: Problem) -> NSGA3:
        return NSGA3(
            even_directions(len(problem.objectives), self.population),
            selection=TournamentSelection(_less_violation),
            **self.operators(problem),
        )


def _less_violation(pop: Any, pairs: Ints, **kwargs: Any) -> Ints:
    """The winner of each random pair. pymoo's own rule breaks ties without the run's seed."""
    return pairs[np.arange(len(pairs)), pop.get("cv")[pairs].argmin(axis=1)]
