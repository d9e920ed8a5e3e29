"""Annealing walks that may cross a limit, at a price which is learnt as they go."""

import numpy as np

from pipefront.arrays import Bools, Floats, Ints
from pipefront.problems.water.operation.structure import Operation
from pipefront.solvers.auto.water.operation.forecast import CLIFF, Forecast
from pipefront.solvers.auto.water.operation.merging import ROUNDING, Tried, energies, merge
from pipefront.solvers.auto.water.operation.moves import Moves
from pipefront.solvers.auto.water.operation.scorer import Scorer

_BREAKING, _REPRICING, _TIGHTENING = 0.5, 0.08, 0.15
_CLOSING = 0.75  # Of a round.
_FIRST_PRICES = 0.3, 10.0
_LEAST_PRICE, _MOST_PRICE = 0.05, 1e4
_RECENCY = 0.05  # The weight of the last step in a walk's standing.


class Walks:
    """Each step tries several moves of every walk, and takes all that pass Metropolis in turn.

    Where they lead is simulated with the next step's tries. If it is worse than their effects
    promised, the walk goes back to where the first of them led.
    """

    points: Ints
    scores: Floats
    """As promised, and not yet simulated."""
    weights: Floats
    """Each walk's, on the objectives."""
    standing: Floats
    """Each walk's energy of late."""

    def __init__(
        self,
        operation: Operation,
        scorer: Scorer,
        rng: np.random.Generator,
        blind_share: float,
        merged_moves: int,
    ) -> None:
        self.rng, self.scorer, self._merged_moves = rng, scorer, merged_moves
        self.moves, scores = Moves(operation, rng), scorer(operation.start()[None])
        self.forecast = Forecast(operation.counts, scores, scorer.goals, blind_share)
        self._own_price, self._strictness = np.ones(len(self.scorer.sizes)), 1.0

    @property
    def price(self) -> Floats:
        """(walks, scores): the weights, and then the price of each limit.

        A constraint has one price, or a new tank could dodge it by moving.
        """
        limits = self._own_price.repeat(self.scorer.sizes) * self._strictness
        return np.hstack([self.weights, np.tile(limits, (len(self), 1))])

    def begin(self, points: Ints, weights: Floats) -> None:
        """Start new walks, with the prices and the forecast that earlier ones have learnt."""
        self.points, self.weights, self.scores = points, weights, self.scorer(points)
        self._own_price, self._strictness = self._own_price.clip(*_FIRST_PRICES), 1.0
        self._sure_points, self._sure_scores = points.copy(), self.scores.copy()
        self.standing = self._energy(self.scores)
        self.forecast.restart(len(points))

    def __len__(self) -> int:
        return len(self.points)

    def step(self, tries: int, temperature: float, done: float) -> None:
        """`done` is the share of the round that lies behind."""
        walk = np.repeat(np.arange(len(self)), tries)
        leeway = temperature * self.rng.exponential(size=len(walk))
        children, kinds = self.forecast.promising(self.moves, self, leeway, temperature)
        children[::tries] = parents = self.points
        scores = self.scorer(children)
        found, energy = scores[::tries], self._energy(scores)
        surprise = energy[::tries] - self._energy(self.scores)
        arrived, lost = surprise <= leeway[::tries], (surprise > CLIFF)[walk]
        children[lost] = parents[walk[lost]]  # Moves from beyond a cliff teach nothing.
        self.forecast.learn(parents, found, children, scores)
        rise = energy - energy[::tries][walk]
        self.moves.learn(kinds, (rise < leeway) & (np.abs(rise) > 0.1 * temperature) & ~lost)
        self._sure_points[arrived], self._sure_scores[arrived] = parents[arrived], found[arrived]
        self.points, self.scores = self._sure_points.copy(), self._sure_scores.copy()
        self.standing += _RECENCY * (self._energy(self.scores) - self.standing)
        self._reprice(done)
        self._take(children, scores, leeway, arrived)

    def best(self) -> tuple[float, Ints]:
        """The least energy at which any walk is known to stand, and its point."""
        energy = self._energy(self._sure_scores)
        return energy.min(), self._sure_points[energy.argmin()].copy()

    def cull(self) -> None:
        """A copy of the leading walk takes the place of the last."""
        leader, laggard = self.standing.argmin(), self.standing.argmax()
        for each in self.points, self.scores, self._sure_points, self._sure_scores, self.standing:
            each[laggard] = each[leader]
        self.forecast.copy_walk(leader, laggard)

    def _take(self, children: Ints, scores: Floats, leeway: Floats, arrived: Bools) -> None:
        """Each walk's first child is the point from which the others were drawn."""
        each = zip(*(np.split(part, len(self)) for part in (children, scores, leeway)), self.price)
        for k, (points, own, allowed, price) in enumerate(each):
            tried = Tried(points, own - own[0], allowed, price, self.scorer.goals)
            first = merge(
                self.moves.layout, tried, self._merged_moves, self.points[k], self.scores[k]
            )
            if arrived[k]:
                self._sure_points[k], self._sure_scores[k] = points[first], own[first]

    def _reprice(self, done: float) -> None:
        """Ever fewer walks may break any one constraint. In the end, some must keep them all."""
        beyond = self.scores[:, self.scorer.goals :] > ROUNDING
        broken = np.logical_or.reduceat(beyond, self.scorer.firsts, axis=1).mean(axis=0)
        rises = _REPRICING * (broken - _BREAKING * (1 - 0.6 * done))
        self._own_price = (self._own_price * np.exp(rises)).clip(_LEAST_PRICE, _MOST_PRICE)
        short = 0.5 * (done > _CLOSING) - np.mean(~beyond.any(axis=1))
        self._strictness = float(np.clip(self._strictness * np.exp(_TIGHTENING * short), 1, 1e3))

    def _energy(self, scores: Floats) -> Floats:
        """Of as many rows for each walk."""
        return energies(scores, self.price, self.scorer.goals)
