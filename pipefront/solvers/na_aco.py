"""Non-dominated archiving ant colonies (Afshar, Sharifi and Jalali 2009)."""

from typing import Any

import numpy as np

from pipefront.arrays import Ints
from pipefront.problems.problem import Evaluation, Problem
from pipefront.settings import Count
from pipefront.solvers.aco import Persistence
from pipefront.solvers.ants import AntAlgorithm
from pipefront.solvers.archive import Archive
from pipefront.solvers.pheromone import Pheromone
from pipefront.solvers.pymoo_arrays import ArraySolver
from pipefront.solvers.pymoo_solver import Population


class ArchivingColonies(AntAlgorithm):
    """A colony for each objective. Each learns from the designs that the one before it built.

    After a cycle of `exchanges` rounds, the pheromone restarts from `guides` designs that are
    neighbours on the archived front.
    """

    def __init__(
        self,
        pop_size: int = 30,
        exchanges: int = 2,
        persistence: float = 0.7,
        guides: int = 5,
        **kwargs: Any,
    ) -> None:
        super().__init__(pop_size, several_objectives=True, **kwargs)
        self.exchanges, self.persistence, self.guides = exchanges, persistence, guides

    def _setup(self, problem: Any, **kwargs: Any) -> None:
        super()._setup(problem)
        self.colonies = [Pheromone(self.options, self.persistence) for _ in range(problem.n_obj)]
        self.front, self.turn = Archive(), 0

    def propose(self, progress: float) -> Ints:
        colony = self.colonies[self.turn % len(self.colonies)]
        return self.untried(colony.walk(self.pop_size, self.random_state))

    def learn(self, found: Evaluation) -> None:
        self.front.add(found)
        self.best = self.front.kept
        self.turn += 1
        if self.turn % (self.exchanges * len(self.colonies)):
            objective = self.turn % len(self.colonies)
            genes = found.designs[found.ranking(objective)] - self.low
            self.colonies[objective].update(genes[:1], np.ones(1), genes)
        else:
            guides = self._guides()
            for colony in self.colonies:
                colony.restart(guides)

    def _guides(self) -> Ints:
        """A stretch of the front. Designs from all over it would blend into one that suits none."""
        assert self.best is not None
        values = self.best.objectives
        scaled = (values - values.min(axis=0)) / np.maximum(np.ptp(values, axis=0), 1e-300)
        centre = scaled[self.random_state.integers(len(scaled))]
        nearest = np.abs(scaled - centre).sum(axis=1).argsort(kind="stable")[: self.guides]
        return self.best.designs[nearest] - self.low


class NaAco(ArraySolver):
    """Non-dominated archiving ant colonies, one for each objective, for a front."""

    single_objective = False

    population: Population = 30
    """Ants in each colony."""
    exchanges: Count = 2
    """Rounds of all the colonies between restarts from the archive."""
    persistence: Persistence = 0.7
    """ρ, the share of the pheromone that outlasts an exchange."""
    guides: Count = 5
    """How many neighbouring designs of the archive the pheromone restarts from."""

    def algorithm(self, problem: Problem) -> ArchivingColonies:
        return ArchivingColonies(self.population, self.exchanges, self.persistence, self.guides)
