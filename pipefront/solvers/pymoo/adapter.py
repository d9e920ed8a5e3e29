"""pymoo's algorithms as solvers.

An `ArrayAlgorithm` runs under pymoo's `minimize` like any other. As a solver it skips pymoo's
object per design, which costs many times more than a design's hydraulics.
"""

import math
import warnings
from abc import abstractmethod
from copy import deepcopy
from typing import Any

import numpy as np
from pydantic import Field
from pymoo.core.algorithm import Algorithm
from pymoo.core.population import Population
from pymoo.termination.max_gen import MaximumGenerationTermination
from pymoo.util.display.multi import MultiObjectiveOutput
from pymoo.util.display.single import SingleObjectiveOutput

from pipefront.arrays import Array
from pipefront.errors import InputError
from pipefront.problems.forms.genes import nearest_genes
from pipefront.problems.forms.pymoo import PymooProblem
from pipefront.problems.problem import Evaluation, Problem
from pipefront.solvers.referee import Referee
from pipefront.solvers.solver import Solver

_IDLE_STEPS = 1000
_SWEEP_GROWTH = 1.5
_UNCONSTRAINED = {"CMAES", "SimpleCMAES", "MOEAD"}
"""These refuse a constraint, or cannot tell one infeasible design from another."""


def progress(referee: Referee) -> float:
    """For an algorithm that closes in as its budget runs out: from 0 toward 1.

    An open budget has no known end, so this then rises over and over, in ever longer sweeps.
    """
    if referee.budget.open:
        return math.log(max(referee.evaluations, 1), _SWEEP_GROWTH) % 1
    return referee.progress


class _Horizon(MaximumGenerationTermination):
    """Tells an algorithm, such as RVEA, how long it has. Only the referee ends the run."""

    def __init__(self, referee: Referee) -> None:
        super().__init__(math.inf)
        self._progress = lambda: progress(referee)

    def _update(self, algorithm: Algorithm) -> float:
        share = min(max(self._progress(), 1e-6), 1 - 1e-6)
        self.n_max_gen = math.ceil(algorithm.n_gen / share)
        return share


class PymooSolver(Solver):
    """Steps a pymoo algorithm until the referee, or the algorithm itself, calls a halt."""

    @staticmethod
    def of(algorithm: Algorithm) -> "PymooSolver":
        """A solver that runs a fresh copy of any pymoo algorithm for each seed."""
        if not isinstance(algorithm, Algorithm):
            raise InputError(f"{algorithm!r:.60} is not a pymoo algorithm, such as GA().")
        if algorithm.is_initialized:
            raise InputError(f"this {type(algorithm).__name__} has already run. Pass a new one.")
        return _UserAlgorithm(given=deepcopy(algorithm))

    @abstractmethod
    def algorithm(self, problem: Problem) -> Algorithm:
        """The algorithm, not yet set up."""

    def form(self, referee: Referee) -> PymooProblem:
        return PymooProblem(referee.problem, referee.evaluate)

    def finished(self, algorithm: Algorithm) -> bool:
        return not algorithm.has_next()

    def prepared(self, referee: Referee, rng: np.random.Generator) -> Algorithm:
        # Copied, because pymoo's default operators are shared objects, and some keep state.
        algorithm = deepcopy(self.algorithm(referee.problem))
        seed = int(rng.integers(1, 2**31))
        algorithm.setup(self.form(referee), seed=seed, termination=_Horizon(referee))
        algorithm.save_history = False
        return algorithm

    def solve(self, referee: Referee, rng: np.random.Generator) -> None:
        algorithm, idle = self.prepared(referee, rng), 0
        filters = list(warnings.filters)
        try:
            with np.errstate(all="ignore"):  # pymoo divides by ranges that may be empty.
                while idle < _IDLE_STEPS and not self.finished(algorithm):
                    before = referee.evaluations
                    algorithm.next()
                    idle = 0 if referee.evaluations > before else idle + 1
                    referee.check()
        finally:
            _hear_warnings_again(filters)


def _hear_warnings_again(filters: list[Any]) -> None:
    """Some of pymoo's normalisations switch off every warning of the process."""
    silence = ("ignore", None, Warning, None, 0)
    if warnings.filters and warnings.filters[0] == silence and filters[:1] != [silence]:
        warnings.filters[:] = filters  # type: ignore[index]


class RealSolver(PymooSolver):
    """For algorithms that move through real numbers, where each option gets an equal interval."""

    def form(self, referee: Referee) -> PymooProblem:
        form = super().form(referee)
        form.xl, form.xu, form.vtype = form.xl - 0.5, referee.problem.options - 0.5, float
        return form


class _UserAlgorithm(PymooSolver):
    """A pymoo algorithm that was passed from Python."""

    given: Any = Field(exclude=True)

    def check(self, problem: Problem) -> None:
        count, name = len(problem.objectives), type(self.given).__name__
        families = {
            part for kind in type(self.given).__mro__ for part in kind.__module__.split(".")
        }
        if count > 1 and "soo" in families and "moo" not in families:
            raise InputError(f"{name} takes one objective, not {count}. Use NSGA2.")
        directions = getattr(self.given, "ref_dirs", None)
        if directions is not None and np.shape(directions)[1] != count:
            raise InputError(f"give {name} reference directions for {count} objectives.")

    def algorithm(self, problem: Problem) -> Algorithm:
        return self.given

    def form(self, referee: Referee) -> PymooProblem:
        ancestors = {kind.__name__ for kind in type(self.given).__mro__}
        return PymooProblem(referee.problem, referee.evaluate, bool(ancestors & _UNCONSTRAINED))


class ArrayAlgorithm(Algorithm):
    """Proposes rows of variables, then learns how they did."""

    problem: Any
    random_state: np.random.Generator
    best: Evaluation | None = None
    """The best rows so far. The `designs` of an evaluation are here the rows as proposed."""
    exhausted = False
    """Whether nothing is left to try."""

    def __init__(self, pop_size: int, several_objectives: bool = False, **kwargs: Any) -> None:
        output = MultiObjectiveOutput() if several_objectives else SingleObjectiveOutput()
        super().__init__(**{"output": output, **kwargs})
        self.pop_size = pop_size

    @abstractmethod
    def propose(self, progress: float) -> Array:
        """The next rows to evaluate, when this share of the search has passed."""

    @abstractmethod
    def learn(self, found: Evaluation) -> None:
        """Take in the results of the last proposal, and update `best`."""

    def _infill(self) -> Population:
        return Population.new(X=self.propose(self.termination.perc))

    def _advance(self, infills: Population, **kwargs: Any) -> None:
        self.pop = infills
        self.learn(Evaluation(*infills.get("X", "F", "cv")))
        if self.exhausted:
            self.termination.terminate()

    _initialize_infill, _initialize_advance = _infill, _advance

    def _set_optimum(self) -> None:
        assert self.best is not None
        best = self.best if self.problem.n_obj > 1 else self.best[:1]
        self.opt = Population.new(X=best.designs, F=best.objectives, CV=best.violation[:, None])


class ArraySolver(PymooSolver):
    def solve(self, referee: Referee, rng: np.random.Generator) -> None:
        algorithm, options = self.prepared(referee, rng), referee.problem.options
        while not algorithm.exhausted:
            rows = algorithm.propose(progress(referee))
            found = referee.evaluate(nearest_genes(rows, options))
            algorithm.learn(Evaluation(rows, found.objectives, found.violation))
