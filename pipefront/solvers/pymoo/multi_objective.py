"""Evolutionary algorithms that find a front. The manual gives the source of each."""

from math import comb
from typing import Annotated, Any

import numpy as np
from pydantic import Field
from pymoo.algorithms.moo.age import AGEMOEA
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.algorithms.moo.rvea import RVEA, APDSurvival
from pymoo.algorithms.moo.sms import SMSEMOA
from pymoo.algorithms.moo.spea2 import SPEA2
from pymoo.core.population import Population
from pymoo.operators.selection.tournament import TournamentSelection
from pymoo.util.ref_dirs.das_dennis import DasDennis

from pipefront.arrays import Floats, Ints
from pipefront.problems.problem import Evaluation, Problem
from pipefront.settings import Count
from pipefront.solvers.archive import front
from pipefront.solvers.novelty import Novelty, mutated
from pipefront.solvers.pymoo.adapter import ArrayAlgorithm, ArraySolver
from pipefront.solvers.pymoo.genetic import GeneticSolver, crossed
from pipefront.solvers.solver import Size

_LOCAL_MATING = 0.9
_MOST_REPLACED = 2
"""A child takes over no more subproblems than this (Li and Zhang 2009)."""


def even_directions(objectives: int, most: int) -> Floats:
    """The finest even grid of directions (Das and Dennis 1998) that has no more than `most`."""
    divisions = 1
    while comb(divisions + objectives, objectives - 1) <= most:
        divisions += 1
    return DasDennis(divisions, objectives).next()[:most]


class FrontSolver(GeneticSolver):
    single_objective = False

    # Most of these compare every design with every other, in one array.
    population: Annotated[Count, Field(ge=4, le=5000)] = 100


class Nsga2(FrontSolver):
    """pymoo's NSGA-II: non-dominated sorting and crowding, for a front."""

    def algorithm(self, problem: Problem) -> NSGA2:
        return NSGA2(**self.operators(problem))


class Nsga3(FrontSolver):
    """pymoo's NSGA-III: reference directions, for a front of three or more objectives."""

    def algorithm(self, problem: Problem) -> NSGA3:
        return NSGA3(
            even_directions(len(problem.objectives), self.population),
            selection=TournamentSelection(_less_violation),
            **self.operators(problem),
        )


def _less_violation(pop: Any, pairs: Ints, **kwargs: Any) -> Ints:
    """The winner of each random pair. pymoo's own rule breaks ties without the run's seed."""
    return pairs[np.arange(len(pairs)), pop.get("cv")[pairs].argmin(axis=1)]


class Spea2(FrontSolver):
    """pymoo's SPEA2: Pareto strength and density, for a front."""

    def algorithm(self, problem: Problem) -> SPEA2:
        return SPEA2(**self.operators(problem))


class SmsEmoa(FrontSolver):
    """pymoo's SMS-EMOA: survival by share of the hypervolume, for a front."""

    def algorithm(self, problem: Problem) -> SMSEMOA:
        return SMSEMOA(**self.operators(problem))


class AgeMoea(FrontSolver):
    """pymoo's AGE-MOEA: survival by the front's estimated shape."""

    def algorithm(self, problem: Problem) -> AGEMOEA:
        return AGEMOEA(**self.operators(problem))


class ScaledSurvival(APDSurvival):
    """Measures angles between scaled objectives: beside a cost, an index would not count."""

    def _do(self, problem: Any, pop: Population, n_survive: int, **kwargs: Any) -> Population:
        values = pop.get("F")
        span = np.ptp(values, axis=0)
        scaled = (values - values.min(axis=0)) / np.where(span > 0, span, 1)
        self.ideal = np.zeros(len(span))
        twins = Population.new(F=scaled, place=np.arange(len(pop)))
        return pop[super()._do(problem, twins, n_survive, **kwargs).get("place")]


class Rvea(FrontSolver):
    """pymoo's RVEA: survival by angle and distance to reference directions, for a front."""

    def algorithm(self, problem: Problem) -> RVEA:
        directions = even_directions(len(problem.objectives), self.population)
        survival = ScaledSurvival(directions)
        return RVEA(directions, adapt_freq=None, survival=survival, **self.operators(problem))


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


class Moead(ArraySolver, FrontSolver):
    """MOEA/D: a weighted subproblem for each direction, for a front."""

    neighbours: Size = 20
    """How many of the nearest directions share parents and children."""

    def algorithm(self, problem: Problem) -> Decomposition:
        return Decomposition(problem.options, len(problem.objectives), self)
