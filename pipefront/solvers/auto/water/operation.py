"""`auto` for a water system that has schedules, tanks, pumps or valves to decide."""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.errors import InputError
from pipefront.problems.problem import Problem
from pipefront.problems.water.operation.structure import HasOperation, Operation
from pipefront.solvers.auto.front_search import best_places, random_weights
from pipefront.solvers.auto.search_space import SearchSpace
from pipefront.solvers.auto.water.operation_walks import Walks
from pipefront.solvers.novelty import REMEMBERED
from pipefront.solvers.referee import Referee
from pipefront.solvers.solver import Solver

_BATCH, _FIRST_WALKS, _LAST_WALKS = 128, 8, 2
_HOT, _WARM, _COLD = 4.0, 1.5, 0.05  # In typical moves.
_FIRST_STEPS, _GROWTH, _CYCLE = 60, 3, 2
_LATE = 0.7  # Of the budget. A new start would no longer catch up.
_FRONT_WALKS, _SPREAD = 16, 2.0  # And the spread of their weights' logarithms.
_KEPT = 3
_STEPS_EACH = 8  # For each coordinate besides the pumps' days. Pipes and sites settle slowly.
_HASTE = 0.1
_SCATTER = 20  # Moves from the network as it stands to a new start.


class OperationSearch(Solver):
    """Rounds of annealing, ever longer, from new starts and from the best designs in turn."""

    def check(self, problem: Problem) -> None:
        if math.prod(problem.options.tolist()) <= REMEMBERED:
            raise InputError("there are few enough designs to try one by one.")

    def patience(self, problem: Problem) -> int:
        return 200_000

    def solve(self, referee: Referee, rng: np.random.Generator) -> None:
        assert isinstance(referee.problem, HasOperation)
        operation = referee.problem.operation()
        try:
            search = _Search(referee, operation, rng)
            first = _FIRST_STEPS + _STEPS_EACH * len(search.walks.moves.layout.free)
            for number in count():
                steps = first * _GROWTH ** (number // _CYCLE)
                search.anneal(steps, fresh=number % _CYCLE == 0 and referee.progress < _LATE)
        finally:
            operation.limit_steps(math.inf)


class _Search:
    def __init__(self, referee: Referee, operation: Operation, rng: np.random.Generator) -> None:
        self.referee, self.rng, self.operation = referee, rng, operation
        self.space = SearchSpace(referee, operation.counts, to_genes=operation.genes)
        self.walks = Walks(operation, self.space, rng)
        self.batch = int(np.clip(referee.evaluations_left / _FIRST_STEPS, 16, _BATCH))
        self.single = len(referee.problem.objectives) == 1
        self.ends: list[tuple[float, Ints]] = []
        """Where the best rounds have ended, which may be just beyond a limit."""
        self.space.probe(self.operation.mended(self.operation.counts[None] - 1))  # The most of all.
        parents = self._new_points(self.batch // 8).repeat(8, axis=0)
        self.walks.scorer.measure(parents, self.walks.moves.children(parents))

    def anneal(self, steps: int, fresh: bool) -> None:
        """With one objective, the walks that lag drop out, and the others take their tries."""
        walks, hot = self.walks, _HOT if fresh else _WARM
        first = min(_FIRST_WALKS if self.single else _FRONT_WALKS, self.batch // 4)
        walks.begin(*self._starts(first, fresh))
        for done in self._shares(steps):
            left = round(first * (_LAST_WALKS / first) ** done)
            if self.single and left < len(walks):
                walks.keep(np.argsort(walks.energy())[:left])
            walks.step(self.batch // len(walks), hot * (_COLD / hot) ** done, done)
        end = walks.energy().min(), walks.points[walks.energy().argmin()]
        self.ends = sorted([*self.ends, end], key=lambda end: end[0])[:_KEPT]

    def _shares(self, steps: int) -> Iterator[float]:
        """How much of a round is done at each step. It hurries so as to end with the budget."""
        referee, began = self.referee, self.referee.progress
        for step in range(steps):
            spent = (referee.progress - began) / (1 - began + 1e-12)
            # Under an open budget a quick round ignores the clock, so a seed gives one result.
            yield max(step / steps, 0 if referee.budget.open and spent < _HASTE else spent)

    def _starts(self, count: int, fresh: bool) -> tuple[Ints, Floats]:
        """Each walk's point, and its weights on the objectives."""
        archive, scorer = self.space.archive, self.walks.scorer
        weights = random_weights(self.space, count, self.rng)
        points = archive.store[archive.slots[best_places(self.space, weights)]]
        weights *= scorer.typical[: scorer.goals]
        if fresh:
            points, weights = self._new_points(count), self.rng.lognormal(0, _SPREAD, weights.shape)
        elif self.single:
            points[1:] = np.resize([point for _, point in self.ends], points[1:].shape)
        return points, weights / weights.sum(axis=1, keepdims=True)

    def _new_points(self, walks: int) -> Ints:
        points = np.tile(self.operation.start(), (walks, 1))
        for _ in range(_SCATTER):
            points[1:] = self.walks.moves.children(points[1:])
        return points
