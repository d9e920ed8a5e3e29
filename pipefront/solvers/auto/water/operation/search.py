"""Rounds of annealing on a water system."""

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
from pipefront.solvers.auto.water.operation.walks import Walks
from pipefront.solvers.novelty import REMEMBERED
from pipefront.solvers.referee import Referee
from pipefront.solvers.solver import Solver

_BATCH, _WALKS = 128, 8
_HOT, _WARM, _COLD, _FROZEN = 2.0, 1.0, 0.08, 0.005  # In typical moves.
_QUENCH, _FIRST_CULL, _CULLING = 0.9, 0.35, 0.04  # Of a round.
_FIRST_STEPS, _GROWTH, _CYCLE = 60, 3, 2
_LONG = 0.1  # Of what is left of a budget. A round that needs more does better to take it all.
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
            operation.relent()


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
        """With one objective, the walks that lag give way to copies of the leader."""
        walks, due = self.walks, _FIRST_CULL if self.single else math.inf
        number = min(_WALKS if self.single else _FRONT_WALKS, self.batch // 4)
        walks.begin(*self._starts(number, fresh))
        temperatures = np.log([_HOT if fresh else _WARM, _COLD, _FROZEN])
        for done in self._shares(steps, fresh):
            if done > due:
                walks.cull()
                due += _CULLING
            temperature = math.exp(np.interp(done, [0, _QUENCH, 1], temperatures))
            walks.step(self.batch // number, temperature, done)
        self.ends = sorted([*self.ends, walks.best()], key=lambda end: end[0])[:_KEPT]

    def _shares(self, steps: int, fresh: bool) -> Iterator[float]:
        """How much of a round is done at each step. The last round ends with the budget."""
        referee, began = self.referee, self.referee.progress
        need = steps * self.batch * began / referee.evaluations
        last = fresh and not referee.budget.open and need > _LONG * (1 - began)
        for step in count() if last else range(steps):
            spent = (referee.progress - began) / (1 - began + 1e-12)
            # Under an open budget a quick round ignores the clock, so a seed gives one result.
            ignored = referee.budget.open and spent < _HASTE
            yield spent if last else max(step / steps, 0 if ignored else spent)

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
