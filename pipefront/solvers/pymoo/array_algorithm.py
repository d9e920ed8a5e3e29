"""pymoo algorithms that think in whole arrays.

They run under pymoo's `minimize` like any other. As solvers they skip pymoo's object per design,
which costs many times more than a design's hydraulics.
"""

from abc import abstractmethod
from typing import Any

import numpy as np
from pymoo.core.algorithm import Algorithm
from pymoo.core.population import Population
from pymoo.util.display.multi import MultiObjectiveOutput
from pymoo.util.display.single import SingleObjectiveOutput

from pipefront.arrays import Array
from pipefront.problems.forms.genes import nearest_genes
from pipefront.problems.problem import Evaluation
from pipefront.solvers.pymoo.adapter import PymooSolver, progress
from pipefront.solvers.referee import Referee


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
