"""Particle swarm optimisation (Kennedy and Eberhart 1995)."""

from typing import Annotated

from pydantic import Field
from pymoo.algorithms.soo.nonconvex.pso import PSO
from pymoo.operators.sampling.rnd import FloatRandomSampling

from pipefront.problems.problem import Problem
from pipefront.settings import Share
from pipefront.solvers.pymoo.adapter import RealSolver
from pipefront.solvers.solver import Population

Pull = Annotated[float, Field(ge=0, le=4)]


class Pso(RealSolver):
    """pymoo's particle swarm, for one objective."""

    multi_objective = False

    population: Population = 100
    inertia: Share = 0.6
    """The share of its velocity that a particle keeps."""
    cognitive: Pull = 2.0
    """The pull toward a particle's own best design."""
    social: Pull = 2.0
    """The pull toward the swarm's best design."""

    def algorithm(self, problem: Problem) -> PSO:
        return PSO(
            self.population,
            FloatRandomSampling(),
            w=self.inertia,
            c1=self.cognitive,
            c2=self.social,
            adaptive=False,
        )
