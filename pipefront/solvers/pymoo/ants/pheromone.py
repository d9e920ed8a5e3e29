"""The trails of a max-min ant system (Stützle and Hoos 2000)."""

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.solvers.novelty import usual_rate

_DISTINCT = 16
"""Up to this many options, each is a choice of its own. More are taken for points on a scale."""


class Pheromone:
    """A trail for each option of each variable, all in one flat array, as shares of the ceiling.

    The floor is such that a settled colony's ant strays in about `strays` variables, or half.
    """

    def __init__(self, options: Ints, persistence: float, strays: float = 1.0) -> None:
        self.options, self.persistence = options, persistence
        self._last = options.cumsum() - 1
        self._first = self._last - options + 1
        chance = min(strays * usual_rate(options), 0.5)
        self.floor = np.repeat(chance / (1 - chance) / np.maximum(options - 1, 1), options)
        self.trails = np.ones(len(self.floor))

    def walk(
        self, ants: int, rng: np.random.Generator, alpha: float = 1.0, appeal: Floats | float = 1.0
    ) -> Ints:
        """Genes for each ant, an option's probability being ∝ trail^alpha × appeal."""
        weights = self.trails**alpha * appeal
        weights /= np.repeat(np.add.reduceat(weights, self._first), self.options)
        # Each variable's weights add up to one, so variable i owns the interval from i to i + 1.
        draws = rng.random((ants, len(self.options))) + np.arange(len(self.options))
        picks = np.searchsorted(weights.cumsum(), draws, side="right")
        return picks.clip(self._first, self._last) - self._first

    def update(self, genes: Ints, amounts: Floats, peers: Ints) -> None:
        """Evaporate, and deposit on these designs. A total amount of 1 sustains the ceiling."""
        laid = (1 - self.persistence) * self._laid(genes, amounts, peers)
        self.trails = (self.persistence * self.trails + laid).clip(self.floor, 1)

    def restart(self, genes: Ints) -> None:
        """Forget all but what these designs share."""
        amounts = np.full(len(genes), 1 / len(genes))
        self.trails = self._laid(genes, amounts, genes).clip(self.floor, 1)

    def _laid(self, genes: Ints, amounts: Floats, peers: Ints) -> Floats:
        """Where options are many, a deposit also covers those nearby, or none would be met twice.

        It reaches as far as the `peers` typically lie from the first design, and so narrows as they
        gather (after Socha and Dorigo 2008).
        """
        reach = self.options // _DISTINCT
        if reach.any():
            reach = np.minimum(reach, np.median(np.abs(peers - genes[0]), axis=0).astype(int))
        starts = self._first + np.maximum(genes - reach, 0)
        ends = self._first + np.minimum(genes + reach + 1, self.options)
        weights, size = np.repeat(amounts, len(self.options)), len(self.trails) + 1
        rises, falls = (np.bincount(edge.ravel(), weights, size) for edge in (starts, ends))
        return (rises - falls).cumsum(dtype=float)[:-1]
