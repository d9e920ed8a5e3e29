"""The scores of points, on a scale that lets objectives and limits be added up."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.problems.memory import Memory
from pipefront.problems.problem import FAILED
from pipefront.problems.water.operation.structure import Operation
from pipefront.solvers.auto.search_space import SearchSpace

_MOST_GIVEN_UP = 0.8  # Of a batch, before the step limit is raised.
_LEAST_MEASURED = 0.1  # Of the first moves, before the step limit is lifted for them.


class Scorer:
    """Gives each point's objectives, and then its excess over each limit, in typical moves."""

    def __init__(self, space: SearchSpace, operation: Operation, step_limit: float) -> None:
        self.space, self.goals = space, len(space.referee.problem.objectives)
        problem = space.referee.problem
        kinds = (limit.gap.per for limit in problem.constraints)
        self.sizes = np.array([len(problem.elements[per]) if per else 1 for per in kinds], int)
        self.sizes = self.sizes[self.sizes > 0]
        """Per constraint, its limits."""
        self.firsts = np.cumsum(self.sizes) - self.sizes
        self.typical = np.ones(self.goals + space.limits)
        self.memory, self._operation, self._step_limit = Memory(), operation, step_limit

    @contextmanager
    def relaxed(self) -> Iterator[None]:
        """Inside, the simulation is relaxed and has the step limit."""
        self._operation.relax(self._step_limit)
        try:
            yield
        finally:
            self._operation.restore()

    def __call__(self, points: Ints) -> Floats:
        return self.raw(points) / self.typical

    def raw(self, points: Ints) -> Floats:
        """A known design is not simulated again. Some count all the same, so that a run ends."""
        referee, before = self.space.referee, self.memory.simulated
        designs = referee.problem.decode(self.space.to_genes(points))
        point_of = {design.tobytes(): point for design, point in zip(designs, points)}
        scores = self.memory.scores(
            designs, lambda new: self._simulate(np.array([point_of[d.tobytes()] for d in new]))
        )
        referee.charge(max(len(points) // 2 - (self.memory.simulated - before), 0))
        return scores

    def measure(self, parents: Ints, children: Ints) -> None:
        """Take the typical size of a move's effects from these."""
        for step_limit in (self._step_limit, math.inf):
            self._operation.relax(step_limit)
            before, after = self.raw(parents), self.raw(children)
            change = np.abs(after - before)[np.maximum(before[:, 0], after[:, 0]) < FAILED]
            if len(change) >= _LEAST_MEASURED * len(parents):
                break
            self.memory = Memory()  # Too many were given up, so see them through.
        self._operation.relax(self._step_limit)
        edges = np.r_[1 : self.goals, self.firsts + self.goals]
        for typical, part in zip(np.split(self.typical, edges), np.hsplit(change, edges)):
            moved = part[part > 1e-6 * part.max(initial=0)]
            typical[:] = np.median(moved) if len(moved) else 1.0

    def _simulate(self, points: Ints) -> Floats:
        found, excess = self.space.probe(points)
        if len(points) > 8 and np.mean(found.violation >= FAILED) > _MOST_GIVEN_UP:
            self._step_limit *= 1.5  # Here it is usual to take many steps.
            self._operation.relax(self._step_limit)
        return np.hstack([found.objectives, np.nan_to_num(excess)])
