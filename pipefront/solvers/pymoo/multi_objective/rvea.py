"""RVEA, the reference vector guided evolutionary algorithm (Cheng et al. 2016)."""

from typing import Any

import numpy as np
from pymoo.algorithms.moo.rvea import RVEA, APDSurvival
from pymoo.core.population import Population

from pipefront.problems.problem import Problem
from pipefront.solvers.pymoo.multi_objective.directions import even_directions
from pipefront.solvers.pymoo.operators import GeneticSolver


class ScaledSurvival(APDSurvival):
    """Measures angles between scaled objectives: beside a cost, an index would not count."""

    def _do(self, problem: Any, pop: Population, n_survive: int, **kwargs: Any) -> Population:
        values = pop.get("F")
        span = np.ptp(values, axis=0)
        scaled = (values - values.min(axis=0)) / np.where(span > 0, span, 1)
        self.ideal = np.zeros(len(span))
        twins = Population.new(F=scaled, place=np.arange(len(pop)))
        return pop[super()._do(problem, twins, n_survive, **kwargs).get("place")]


class Rvea(GeneticSolver):
    """pymoo's RVEA: survival by angle and distance to reference directions, for a front."""

    single_objective = False

    def algorithm(self, problem: Problem) -> RVEA:
        directions = even_directions(len(problem.objectives), self.population)
        survival = ScaledSurvival(directions)
        return RVEA(directions, adapt_freq=None, survival=survival, **self.operators(problem))
