"""NSGA-III (Deb and Jain 2014)."""

from math import comb
from typing import Any

import numpy as np
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.operators.selection.tournament import TournamentSelection
from pymoo.util.ref_dirs.das_dennis import DasDennis

from pipefront.arrays import Floats, Ints
from pipefront.problems.problem import Problem
from pipefront.solvers.pymoo.operators import GeneticSolver


class Nsga3(GeneticSolver):
    """pymoo's NSGA-III: reference directions, for a front of three or more objectives."""

    single_objective = False

    def algorithm(self, problem: Problem) -> NSGA3:
        return NSGA3(
            _directions(len(problem.objectives), self.population),
            selection=TournamentSelection(_less_violation),
            **self.operators(problem),
        )


def _directions(objectives: int, most: int) -> Floats:
    """The finest even lattice of directions (Das and Dennis 1998) that has no more than `most`."""
    divisions = 1
    while comb(divisions + objectives, objectives - 1) <= most:
        divisions += 1
    return DasDennis(divisions, objectives).next()[:most]


def _less_violation(pop: Any, pairs: Ints, **kwargs: Any) -> Ints:
    """The winner of each random pair. pymoo's own rule breaks ties without the run's seed."""
    return pairs[np.arange(len(pairs)), pop.get("cv")[pairs].argmin(axis=1)]
