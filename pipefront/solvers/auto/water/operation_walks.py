"""Annealing walks that may cross a limit, at a price which is learnt as they go."""

import math

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.problems.memory import Memory
from pipefront.problems.problem import FAILED
from pipefront.problems.water.operation.structure import Operation
from pipefront.solvers.auto.search_space import SearchSpace
from pipefront.solvers.auto.water.operation_forecast import TOLL, Forecast
from pipefront.solvers.auto.water.operation_moves import Moves

_PATIENCE, _MOST_GIVEN_UP = 1.5, 0.8
_ROUNDING, _LEAST_MEASURED = 1e-6, 0.1
_BREAKING, _REPRICING, _TIGHTENING = 0.5, 0.08, 0.15
_CLOSING = 0.75  # Of a round.
_FIRST_PRICES = 0.3, 10.0
_LEAST_PRICE, _MOST_PRICE = 0.05, 1e4


class Scorer:
    """Gives each point's objectives, and then its excess over each limit, in typical moves."""

    def __init__(self, space: SearchSpace, operation: Operation) -> None:
        self.space, self.goals = space, len(space.referee.problem.objectives)
        problem = space.referee.problem
        kinds = (limit.gap.per for limit in problem.constraints)
        self.sizes = np.array([len(problem.elements[per]) if per else 1 for per in kinds], int)
        self.sizes = self.sizes[self.sizes > 0]
        """Per constraint, its limits."""
        self.firsts = np.cumsum(self.sizes) - self.sizes
        self.typical = np.ones(self.goals + space.limits)
        self.memory, self._limit_steps, self._patience = Memory(), operation.limit_steps, _PATIENCE
        self._limit_steps(self._patience)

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
        for patience in (self._patience, math.inf):
            self._limit_steps(patience)
            before, after = self.raw(parents), self.raw(children)
            change = np.abs(after - before)[np.maximum(before[:, 0], after[:, 0]) < FAILED]
            if len(change) >= _LEAST_MEASURED * len(parents):
                break
            self.memory = Memory()  # Too many were given up, so see them through.
        self._limit_steps(self._patience)
        edges = np.r_[1 : self.goals, self.firsts + self.goals]
        for typical, part in zip(np.split(self.typical, edges), np.hsplit(change, edges)):
            moved = part[part > 1e-6 * part.max(initial=0)]
            typical[:] = np.median(moved) if len(moved) else 1.0

    def _simulate(self, points: Ints) -> Floats:
        found, excess = self.space.probe(points)
        if len(points) > 8 and np.mean(found.violation >= FAILED) > _MOST_GIVEN_UP:
            self._patience *= 1.5  # Here it is usual to take many steps.
            self._limit_steps(self._patience)
        return np.hstack([found.objectives, np.nan_to_num(excess)])


class Walks:
    """Each step tries several changes of every walk, and takes the best that passes Metropolis."""

    points: Ints
    weights: Floats
    """Each walk's, on the objectives."""
    scores: Floats

    def __init__(self, operation: Operation, space: SearchSpace, rng: np.random.Generator) -> None:
        self.operation, self.rng = operation, rng
        self.moves, self.scorer = Moves(operation, rng), Scorer(space, operation)
        self.forecast = Forecast(
            operation.counts, self.scorer(operation.start()[None]), self.scorer.goals
        )
        self._own_price, self._strictness = np.ones(len(self.scorer.sizes)), 1.0

    @property
    def price(self) -> Floats:
        """Per limit. A constraint has one price, or a new tank could dodge it by moving."""
        return self._own_price.repeat(self.scorer.sizes) * self._strictness

    def begin(self, points: Ints, weights: Floats) -> None:
        """Start new walks, with the prices and the forecast that earlier ones have learnt."""
        self.points, self.weights, self.scores = points, weights, self.scorer(points)
        self._own_price, self._strictness = self._own_price.clip(*_FIRST_PRICES), 1.0
        self._both = points.copy()
        """Per walk, its last move together with the next best, to be tried in the coming step."""
        self.forecast.restart(len(points))

    def __len__(self) -> int:
        return len(self.points)

    def step(self, tries: int, temperature: float, done: float) -> None:
        """`done` is the share of the round that lies behind."""
        walk = np.repeat(np.arange(len(self)), tries)
        leeway = temperature * self.rng.exponential(size=len(walk))
        children, kinds = self.forecast.promising(self.moves, self, leeway, temperature)
        joined = np.flatnonzero((self._both != self.points).any(axis=1))
        children[joined * tries] = self._both[joined]
        scores = self.scorer(children)
        self.forecast.learn(self.points, self.scores, children, scores)
        rise = self._energy(scores, self.weights[walk]) - self.energy()[walk]
        eased = rise - leeway
        self.moves.learn(kinds, (eased < 0) & (np.abs(rise) > 0.1 * temperature))
        order = np.argsort(eased.reshape(-1, tries), axis=1)[:, :2] + walk[::tries, None] * tries
        best, second = order[:, 0], order[:, -1]
        moved, gains = eased[best] < 0, (rise[second] < 0)[:, None]
        both = np.where(gains & (children[second] != self.points), children[second], children[best])
        self.points[moved], self.scores[moved] = children[best[moved]], scores[best[moved]]
        self._both = np.where(moved[:, None], self.operation.mended(both), self.points)
        self._reprice(done)

    def _reprice(self, done: float) -> None:
        """Ever fewer walks may break any one constraint. In the end, some must keep them all."""
        beyond = self.scores[:, self.scorer.goals :] > _ROUNDING
        broken = np.logical_or.reduceat(beyond, self.scorer.firsts, axis=1).mean(axis=0)
        rises = _REPRICING * (broken - _BREAKING * (1 - 0.6 * done))
        self._own_price = (self._own_price * np.exp(rises)).clip(_LEAST_PRICE, _MOST_PRICE)
        short = 0.5 * (done > _CLOSING) - np.mean(~beyond.any(axis=1))
        self._strictness = float(np.clip(self._strictness * np.exp(_TIGHTENING * short), 1, 1e3))

    def keep(self, walks: Ints) -> None:
        self.points, self.scores = self.points[walks], self.scores[walks]
        self.weights, self._both = self.weights[walks], self._both[walks]
        self.forecast.keep(walks)

    def energy(self) -> Floats:
        return self._energy(self.scores, self.weights)

    def _energy(self, scores: Floats, weights: Floats) -> Floats:
        values, excess = np.hsplit(scores, [self.scorer.goals])
        return (values * weights).sum(axis=1) + (
            (excess + TOLL) * (excess > _ROUNDING) * self.price
        ).sum(axis=1)
