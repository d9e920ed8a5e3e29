"""Differential evolution (Storn and Price 1997)."""

from typing import Annotated

from pydantic import Field
from pymoo.algorithms.soo.nonconvex.de import DE

from pipefront.problems.problem import Problem
from pipefront.settings import Share
from pipefront.solvers.pymoo.adapter import RealSolver
from pipefront.solvers.solver import Population


class De(RealSolver):
    """pymoo's differential evolution, for one objective."""

    multi_objective = False

    population: Population = 50
    crossover: Share = 0.8
    """CR, the probability that a gene comes from the donor."""
    weight: Annotated[float, Field(gt=0, le=2)] = 0.6
    """F, the factor on the difference of two designs."""

    def algorithm(self, problem: Problem) -> DE:
        return DE(self.population, variant="DE/rand/1/bin", CR=self.crossover, F=self.weight)
