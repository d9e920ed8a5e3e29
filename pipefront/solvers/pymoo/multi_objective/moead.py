"""MOEA/D (Zhang and Li 2007), in which a feasible design always beats an infeasible one."""

from typing import Any

import numpy as np

from pipefront.arrays import Ints
from pipefront.problems.problem import Evaluation, Problem
from pipefront.settings import Count
from pipefront.solvers.archive import front
from pipefront.solvers.novelty import Novelty, mutated
from pipefront.solvers.pymoo.array_algorithm import ArrayAlgorithm, ArraySolver
from pipefront.solvers.pymoo.multi_objective.directions import even_directions
from pipefront.solvers.pymoo.operators import GeneticSolver, crossed

_LOCAL_MATING = 0.9
_MOST_REPLACED = 2
"""A child takes over no more subproblems than this (Li and Zhang 2009)."""


class Decomposition(ArrayAlgorithm):
    """A Tchebycheff subproblem for each direction. pymoo's `MOEAD` takes no constraint."""

    def __init__(self, options: Ints, objectives: int, settings: "Moead", **kwargs: Any) -> None:
        self.weights = even_directions(objectives, settings.population).clip(1e-4)
        super().__init__(len(self.weights), several_objectives=True, **kwargs)
        self.options, self.settings, self.novelty = options, settings, Novelty(options)
        gaps = (np.linalg.norm(self.weights - own, axis=1) for own in self.weights)
        self.near = np.array([gap.argsort(kind="stable")[: settings.neighbours] for gap in gaps])

    def propose(self, progress: float) -> Ints:
        rng, options, size = self.random_state, self.options, self.pop_size
        if self.best is None:
            return self.novelty.renewed(rng.integers(options, size=(size, len(options))), rng)
        local = self.near[np.arange(size), rng.integers(self.near.shape[1], size=(2, size))]
        mates = np.where(
            rng.random(size) < _LOCAL_MATING, local, rng.integers(size, size=(2, size))
        )
        genes = crossed(self.members.designs[mates], options, self.settings.crossover, rng)[:size]
        return self.novelty.renewed(mutated(genes, options, rng, self.settings.mutation), rng)

    def learn(self, found: Evaluation) -> None:
        if self.best is not None:
            rivals = Evaluation.join([self.members, found])
            found = rivals[self._holders(rivals)]
        self.members: Evaluation = found
        leading = found[found.violation == found.violation.min()]
        self.best, self.exhausted = leading[front(leading.objectives)], self.novelty.exhausted

    def _holders(self, rivals: Evaluation) -> Ints:
        """Of the members and then their children, the one that holds each subproblem."""
        leading = rivals.objectives[rivals.violation == rivals.violation.min()]
        span = np.ptp(leading[front(leading)], axis=0)
        scaled = (rivals.objectives - leading.min(axis=0)) / np.where(span > 0, span, 1)
        holders = np.arange(self.pop_size)
        for place in self.random_state.permutation(self.pop_size):
            near, child = self.near[place], self.pop_size + place
            weights, held = self.weights[near], holders[near]
            nearer = (weights * scaled[child]).max(axis=1) < (weights * scaled[held]).max(axis=1)
            gap = rivals.violation[child] - rivals.violation[held]
            holders[near[np.where(gap == 0, nearer, gap < 0)][:_MOST_REPLACED]] = child
        return holders


class Moead(ArraySolver, GeneticSolver):
    """MOEA/D: a weighted subproblem for each direction, for a front."""

    single_objective = False

    neighbours: Count = 20
    """How many of the nearest directions share parents and children."""

    def algorithm(self, problem: Problem) -> Decomposition:
        return Decomposition(problem.options, len(problem.objectives), self)
