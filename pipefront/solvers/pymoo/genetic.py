"""Genetic algorithms on whole numbers, for one objective or a front. The manual gives sources."""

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
from pymoo.core.algorithm import Algorithm
from pymoo.core.mutation import Mutation
from pymoo.core.population import Population as Individuals
from pymoo.core.repair import Repair
from pymoo.operators.crossover.sbx import SBX, cross_sbx
from pymoo.operators.sampling.rnd import IntegerRandomSampling
from pymoo.operators.selection.tournament import TournamentSelection
from pymoo.util.ref_dirs.das_dennis import DasDennis

from pipefront.arrays import Array, Floats, Ints
from pipefront.problems.forms.genes import nearest_genes
from pipefront.problems.problem import Evaluation, Problem
from pipefront.settings import Count, Share
from pipefront.solvers.archive import front
from pipefront.solvers.novelty import Novelty, mutated
from pipefront.solvers.pymoo.adapter import ArrayAlgorithm, ArraySolver, PymooSolver
from pipefront.solvers.solver import Population, Size

_SPREAD = 3.0
"""η of simulated binary crossover. It is low, as whole numbers need long steps."""
_LOCAL_MATING = 0.9
_MOST_REPLACED = 2
"""A child takes over no more subproblems than this (Li and Zhang 2009)."""


def crossed(parents: Ints, options: Ints, chance: float, rng: np.random.Generator) -> Ints:
    """Two children for each pair of `parents`, which is (2, pairs, genes)."""
    each = np.ones((parents.shape[1], 1))
    mates = rng.random(each.shape) < chance
    bounds = np.zeros(len(options)), options - 1.0
    children = cross_sbx(1.0 * parents, *bounds, _SPREAD * each, mates, each / 2, random_state=rng)
    return nearest_genes(children.reshape(-1, len(options)), options)


class StepMutation(Mutation):
    def __init__(self, options: Ints, rate: float | None) -> None:
        super().__init__()
        self.options, self.rate = options, rate

    def _do(self, problem: Any, X: Array, *args: Any, random_state: Any, **kwargs: Any) -> Ints:
        return mutated(nearest_genes(X, self.options), self.options, random_state, self.rate)


class Renewal(Repair):
    """In place of pymoo's elimination of duplicates, which sees only the living designs."""

    def __init__(self, options: Ints) -> None:
        super().__init__(vtype=int)
        self.novelty = Novelty(options)

    def _do(self, problem: Any, X: Ints, *, random_state: Any, **kwargs: Any) -> Ints:
        return self.novelty.renewed(X, random_state)


class GeneticSolver(PymooSolver):
    population: Population = 100
    crossover: Share = 0.9
    """The probability that a pair of parents is crossed."""
    mutation: Share | None = None
    """The probability that a gene mutates. By default, one gene of each design does."""

    def operators(self, problem: Problem) -> dict[str, Any]:
        """The arguments that all of pymoo's genetic algorithms take."""
        return {
            "pop_size": self.population,
            "sampling": IntegerRandomSampling(),
            "crossover": SBX(prob=self.crossover, prob_var=1.0, eta=_SPREAD, vtype=float),
            "mutation": StepMutation(problem.options, self.mutation),
            "repair": Renewal(problem.options),
            "eliminate_duplicates": False,
        }

    def finished(self, algorithm: Algorithm) -> bool:
        return algorithm.repair.novelty.exhausted


class GeneticArrays(ArrayAlgorithm):
    """The steps of pymoo's `GA`, each on the whole population at once."""

    def __init__(self, options: Ints, settings: GeneticSolver, **kwargs: Any) -> None:
        super().__init__(settings.population, **kwargs)
        self.options, self.settings, self.novelty = options, settings, Novelty(options)

    def propose(self, progress: float) -> Ints:
        rng, options = self.random_state, self.options
        if self.best is None:
            genes = rng.integers(options, size=(self.pop_size, len(options)))
        else:
            # The population is sorted, so the lower of two places wins a binary tournament.
            winners = rng.integers(len(self.best), size=(2, 2, -(-self.pop_size // 2))).min(axis=0)
            genes = crossed(self.best.designs[winners], options, self.settings.crossover, rng)
            genes = mutated(genes[: self.pop_size], options, rng, self.settings.mutation)
        return self.novelty.renewed(genes, rng)

    def learn(self, found: Evaluation) -> None:
        rivals = found if self.best is None else Evaluation.join([self.best, found])
        self.best = rivals[rivals.ranking()[: self.pop_size]]
        self.exhausted = self.novelty.exhausted


class Ga(ArraySolver, GeneticSolver):
    """A genetic algorithm with pymoo's operators, for one objective."""

    multi_objective = False

    def algorithm(self, problem: Problem) -> GeneticArrays:
        return GeneticArrays(problem.options, self)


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

    def _do(self, problem: Any, pop: Individuals, n_survive: int, **kwargs: Any) -> Individuals:
        values = pop.get("F")
        span = np.ptp(values, axis=0)
        scaled = (values - values.min(axis=0)) / np.where(span > 0, span, 1)
        self.ideal = np.zeros(len(span))
        twins = Individuals.new(F=scaled, place=np.arange(len(pop)))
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
