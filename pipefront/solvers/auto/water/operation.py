"""`auto` for a water system that has schedules, tanks, pumps or valves to decide."""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.errors import InputError
from pipefront.problems.problem import Problem
from pipefront.problems.water.operation.structure import HasOperation
from pipefront.solvers.auto.front_search import best_places, random_weights
from pipefront.solvers.auto.search_space import SearchSpace
from pipefront.solvers.auto.water.operation_moves import Moves
from pipefront.solvers.auto.water.operation_walks import Scorer, Walks
from pipefront.solvers.novelty import REMEMBERED
from pipefront.solvers.referee import Referee
from pipefront.solvers.solver import Solver

_BATCH, _FIRST_WALKS, _LAST_WALKS = 128, 16, 2
_HOT, _WARM, _COLD = 1.0, 0.3, 0.02  # In typical moves.
_FIRST_STEPS, _GROWTH = 60, 2
_BREAKING = 0.3
_SCATTER = 20  # Moves from the network as it stands to a new start.


class OperationSearch(Solver):
    """Rounds of annealing, ever longer, from new starts and from the best designs in turn."""

    def check(self, problem: Problem) -> None:
        if math.prod(problem.options.tolist()) <= REMEMBERED:
            raise InputError("there are few enough designs to try one by one.")

    def patience(self, problem: Problem) -> int:
        return 200_000

    def solve(self, referee: Referee, rng: np.random.Generator) -> None:
        search = _Search(referee, rng)
        for number in count():
            before, steps = referee.evaluations, _FIRST_STEPS * _GROWTH ** (number // 2)
            search.anneal(steps, fresh=number % 2 == 0)
            if referee.evaluations == before:
                return


class _Search:
    def __init__(self, referee: Referee, rng: np.random.Generator) -> None:
        assert isinstance(referee.problem, HasOperation)
        self.referee, self.rng, self.operation = referee, rng, referee.problem.operation()
        self.space = SearchSpace(referee, self.operation.counts, to_genes=self.operation.genes)
        self.moves, self.scorer = Moves(self.operation, rng), Scorer(self.space)
        self.batch = int(np.clip(referee.evaluations_left / _FIRST_STEPS, 16, _BATCH))
        self.single = len(referee.problem.objectives) == 1
        parents = self._new_points(self.batch // 8).repeat(8, axis=0)
        self.scorer.measure(parents, self.moves.children(parents)[0])

    def anneal(self, steps: int, fresh: bool) -> None:
        """With one objective, the walks that lag drop out, and the others take their tries."""
        first = min(_FIRST_WALKS, self.batch // 4)
        starts = self._starts(first, fresh)
        walks = Walks(self.operation, self.moves, self.scorer, *starts, self.rng)
        hot = _HOT if fresh else _WARM
        for done in self._shares(steps):
            left = round(first * (_LAST_WALKS / first) ** done)
            if self.single and left < len(walks):
                walks.keep(np.argsort(walks.energy())[:left])
            temperature = hot * (_COLD / hot) ** done
            walks.step(self.batch // len(walks), temperature, _BREAKING * (1 - 0.7 * done))

    def _shares(self, steps: int) -> Iterator[float]:
        """How much of a round is done at each step. It hurries so as to end with the budget."""
        referee, began = self.referee, self.referee.progress
        for step in range(steps):
            spent = 0 if referee.budget.open else (referee.progress - began) / (1 - began + 1e-12)
            yield max(step / steps, spent)

    def _starts(self, walks: int, fresh: bool) -> tuple[Ints, Floats]:
        """Each walk's point, and its weights on the objectives."""
        archive, typical = self.space.archive, self.scorer.typical[: self.scorer.goals]
        weights = random_weights(self.space, walks, self.rng)
        best = archive.store[archive.slots[best_places(self.space, weights)]]
        if fresh:
            weights = self.rng.lognormal(0, 1, weights.shape) / typical
        weights *= typical
        return self._new_points(walks) if fresh else best, weights / weights.sum(axis=1)[:, None]

    def _new_points(self, walks: int) -> Ints:
        points = np.tile(self.operation.start(), (walks, 1))
        for _ in range(_SCATTER):
            points[1:] = self.moves.children(points[1:])[0]
        return points
