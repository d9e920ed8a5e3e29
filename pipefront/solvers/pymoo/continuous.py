"""Algorithms that move through real numbers: differential evolution (Storn and Price 1997),
the particle swarm (Kennedy and Eberhart 1995), and CMA-ES (Hansen 2016) with restarts.
"""

import warnings
from importlib import import_module
from typing import Annotated, Any

import numpy as np
from pydantic import Field
from pymoo.algorithms.soo.nonconvex.pso import PSO
from pymoo.operators.mutation.pm import mut_pm
from pymoo.operators.sampling.rnd import FloatRandomSampling

from pipefront.arrays import Floats, Ints
from pipefront.problems.problem import Evaluation, Problem
from pipefront.settings import Share
from pipefront.solvers.pymoo.adapter import ArrayAlgorithm, ArraySolver, RealSolver
from pipefront.solvers.solver import Population

# As in pymoo's DE, one trial in ten also gets a polynomial mutation.
_MUTATED, _MUTATION_SPREAD = 0.1, 20.0
Pull = Annotated[float, Field(ge=0, le=4)]
_MOST_CORRELATED = 200
"""With more variables than this, only their variances adapt (Ros and Hansen 2008)."""
_LARGEST_POPULATION = 2000


class DifferentialArrays(ArrayAlgorithm):
    """The steps of pymoo's DE/rand/1/bin, each on the whole population at once."""

    def __init__(self, pop_size: int, crossover: float, weight: float, **kwargs: Any) -> None:
        super().__init__(pop_size, **kwargs)
        self.crossover, self.weight = crossover, weight

    def propose(self, progress: float) -> Floats:
        rng, (low, high) = self.random_state, self.problem.bounds()
        if self.best is None:
            return rng.uniform(low, high, (self.pop_size, len(low)))
        targets = self.members.designs
        base, one, other = targets[_three_others(self.pop_size, rng)]
        donors = base + self.weight * (one - other)
        inside = donors.clip(low, high)
        # A donor beyond a bound falls back to somewhere between that bound and its base.
        donors = inside + (inside != donors) * rng.random(base.shape) * (base - inside)
        taken = rng.random(base.shape) < self.crossover
        taken[np.arange(len(base)), rng.integers(len(low), size=len(base))] = True
        return self._mutated(np.where(taken, donors, targets))

    def learn(self, found: Evaluation) -> None:
        if self.best is not None:
            old, rows = self.members, np.arange(len(found))
            cheaper = found.feasible & (found.objectives[:, 0] < old.objectives[:, 0])
            gains = cheaper | (found.violation < old.violation)
            found = Evaluation.join([old, found])[rows + gains * len(rows)]
        self.members: Evaluation = found
        self.best = found[found.ranking()[:1]]

    def _mutated(self, trials: Floats) -> Floats:
        rng, bounds = self.random_state, self.problem.bounds()
        if len(rows := np.flatnonzero(rng.random(len(trials)) < _MUTATED)):
            spread, rate = np.outer([_MUTATION_SPREAD, 1 / trials.shape[1]], np.ones(len(rows)))
            trials[rows] = mut_pm(trials[rows], *bounds, spread, rate, True, random_state=rng)
        return trials


def _three_others(size: int, rng: np.random.Generator) -> Ints:
    """(3, size): for each member, three others that all differ."""
    first, second, third = rng.integers([[size - 1], [size - 2], [size - 3]], size=(3, size))
    third += third >= second
    second += second >= first
    third += third >= first
    return (np.arange(size) + 1 + np.array([first, second, third])) % size


class De(ArraySolver, RealSolver):
    """Differential evolution with pymoo's operators, for one objective."""

    multi_objective = False

    population: Population = 50
    crossover: Share = 0.8
    """CR, the probability that a gene comes from the donor."""
    weight: Annotated[float, Field(gt=0, le=2)] = 0.6
    """F, the factor on the difference of two designs."""

    def algorithm(self, problem: Problem) -> DifferentialArrays:
        return DifferentialArrays(self.population, self.crossover, self.weight)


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


class RankedCmaes(ArrayAlgorithm):
    """Drives `cma`, the library behind pymoo's `CMAES`, by ranks in which feasible designs lead.

    pymoo's own class gives every infeasible design the same score, and so stops at once.
    """

    def __init__(self, pop_size: int, sigma: float, **kwargs: Any) -> None:
        super().__init__(pop_size, **kwargs)
        self.sigma, self.idle = sigma, 0
        self.strategy: Any = None
        self.record = np.inf, np.inf
        """The best score since the last start."""

    def propose(self, progress: float) -> Floats:
        low, high = self.problem.bounds()
        with warnings.catch_warnings(action="ignore"):
            self.strategy = self.strategy or self._start(high - low)
            self.points = self.strategy.ask()
        # The space is folded at the bounds, so that the strategy itself needs none.
        shares = 1 - np.abs(np.array(self.points)[:, : len(low)] % 2 - 1)
        return low + shares * (high - low)

    def learn(self, found: Evaluation) -> None:
        order = found.ranking()
        with warnings.catch_warnings(action="ignore"):
            self.strategy.tell(self.points, order.argsort().tolist())
        leader = found[order[:1]]
        self.idle += 1
        if self.idle == 1 or _score(leader) < self.record:
            self.idle, self.record = 1, _score(leader)
        if self.best is None or _score(leader) < _score(self.best):
            self.best = leader
        if self.idle > 20 + 30 * self.strategy.N / self.pop_size:
            # Start again with twice the population (Auger and Hansen 2005).
            self.strategy, self.idle = None, 0
            self.pop_size = max(min(2 * self.pop_size, _LARGEST_POPULATION), self.pop_size)

    def _start(self, counts: Floats) -> Any:
        rng = self.random_state
        counts = np.resize(counts, max(len(counts), 2))  # `cma` takes no single variable.
        options = {
            "popsize": self.pop_size,
            # A spread far below one option would never leave the present design.
            "minstd": np.minimum(0.2 / counts, self.sigma / 2),
            "CMA_diagonal": len(counts) > _MOST_CORRELATED,
            "randn": lambda *shape: rng.standard_normal(shape),
            "seed": np.nan,
            "verbose": -9,
        }
        start = rng.uniform(0.25, 0.75, len(counts))
        return import_module("cma").CMAEvolutionStrategy(start, self.sigma, options)


def _score(one: Evaluation) -> tuple[float, float]:
    return one.violation[0], one.objectives[0, 0]


class Cmaes(ArraySolver, RealSolver):
    """CMA-ES with restarts, for one objective."""

    multi_objective = False

    population: Population | None = None
    """At the first start. By default, 4 + 3 ln(variables)."""
    sigma: Annotated[float, Field(gt=0, le=1)] = 0.3
    """The first spread, as a share of each variable's range."""

    def check(self, problem: Problem) -> None:
        super().check(problem)
        with warnings.catch_warnings(action="ignore"):
            import_module("cma")  # Before any run's clock starts.

    def algorithm(self, problem: Problem) -> RankedCmaes:
        usual = 4 + int(3 * np.log(len(problem.options)))
        return RankedCmaes(self.population or usual, self.sigma)
