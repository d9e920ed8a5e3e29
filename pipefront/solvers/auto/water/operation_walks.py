"""Annealing walks that may cross a limit, at a price which is learnt as they go."""

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.problems.memory import Memory
from pipefront.problems.problem import FAILED
from pipefront.problems.water.operation.structure import Operation
from pipefront.solvers.auto.search_space import SearchSpace
from pipefront.solvers.auto.water.operation_moves import Moves

_REPRICING = 0.15
_LEAST_PRICE, _MOST_PRICE = 0.03, 1e4


class Scorer:
    """Gives each point's objectives, and then its excess over each limit, in typical moves."""

    def __init__(self, space: SearchSpace) -> None:
        self.space, self.goals = space, len(space.referee.problem.objectives)
        self.typical = np.ones(self.goals + space.limits)
        self.memory = Memory()

    def __call__(self, points: Ints) -> Floats:
        return self.raw(points) / self.typical

    def raw(self, points: Ints) -> Floats:
        """Points that spell a known design cost no evaluation."""
        self.space.referee.check()
        designs = self.space.referee.problem.decode(self.space.to_genes(points))
        point_of = {design.tobytes(): point for design, point in zip(designs, points)}
        return self.memory.scores(
            designs, lambda new: self._simulate(np.array([point_of[d.tobytes()] for d in new]))
        )

    def measure(self, parents: Ints, children: Ints) -> None:
        """Take the typical size of a move's effects from these."""
        before, after = self.raw(parents), self.raw(children)
        change = np.abs(after - before)[np.maximum(before[:, 0], after[:, 0]) < FAILED]
        moved = change > 1e-6 * change.max(axis=0, initial=0)
        known = moved.any(axis=0)
        self.typical[known] = np.nanmedian(np.where(moved, change, np.nan)[:, known], axis=0)

    def _simulate(self, points: Ints) -> Floats:
        found, excess = self.space.probe(points)
        return np.hstack([found.objectives, np.nan_to_num(excess)])


class Walks:
    """Each step tries several changes of every walk, and takes the best that passes Metropolis."""

    def __init__(
        self,
        operation: Operation,
        moves: Moves,
        scorer: Scorer,
        points: Ints,
        weights: Floats,
        rng: np.random.Generator,
    ) -> None:
        self.operation, self.moves, self.scorer, self.rng = operation, moves, scorer, rng
        self.points, self.weights, self.scores = points, weights, scorer(points)
        self.price = np.ones(scorer.space.limits)
        self._both = points.copy()
        """Per walk, its last move together with the next best, to be tried in the coming step."""

    def __len__(self) -> int:
        return len(self.points)

    def step(self, tries: int, temperature: float, breaking: float) -> None:
        """`breaking` is the share of the walks that may stand beyond any one limit."""
        walk = np.repeat(np.arange(len(self)), tries)
        children, kinds = self.moves.children(self.points[walk])
        joined = np.flatnonzero((self._both != self.points).any(axis=1))
        children[joined * tries] = self._both[joined]
        scores = self.scorer(children)
        rise = self._energy(scores, self.weights[walk]) - self.energy()[walk]
        eased = rise - temperature * self.rng.exponential(size=len(walk))
        self.moves.learn(kinds, (eased < 0) & (np.abs(rise) > 1e-3 * temperature))
        order = np.argsort(eased.reshape(-1, tries), axis=1)[:, :2] + walk[::tries, None] * tries
        best, second = order[:, 0], order[:, -1]
        moved, gains = eased[best] < 0, (rise[second] < 0)[:, None]
        both = np.where(gains & (children[second] != self.points), children[second], children[best])
        self.points[moved], self.scores[moved] = children[best[moved]], scores[best[moved]]
        self._both = np.where(moved[:, None], self.operation.mended(both), self.points)
        beyond = (self.scores[:, self.scorer.goals :] > 0).mean(axis=0)
        self.price *= np.exp(_REPRICING * (beyond - breaking))
        self.price = self.price.clip(_LEAST_PRICE, _MOST_PRICE)

    def keep(self, walks: Ints) -> None:
        self.points, self.scores = self.points[walks], self.scores[walks]
        self.weights, self._both = self.weights[walks], self._both[walks]

    def energy(self) -> Floats:
        return self._energy(self.scores, self.weights)

    def _energy(self, scores: Floats, weights: Floats) -> Floats:
        values, excess = np.hsplit(scores, [self.scorer.goals])
        return (values * weights).sum(axis=1) + (excess.clip(0) * self.price).sum(axis=1)
