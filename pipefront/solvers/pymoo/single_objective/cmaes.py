"""The covariance matrix adaptation evolution strategy (Hansen 2016), with restarts."""

import warnings
from importlib import import_module
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from pipefront.arrays import Floats
from pipefront.problems.problem import Evaluation, Problem
from pipefront.solvers.pymoo.adapter import RealSolver
from pipefront.solvers.pymoo.array_algorithm import ArrayAlgorithm, ArraySolver
from pipefront.solvers.solver import Population

_MOST_CORRELATED = 200
"""With more variables than this, only their variances adapt (Ros and Hansen 2008)."""
_LARGEST_POPULATION = 2000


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
