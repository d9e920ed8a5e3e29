"""Mutation of whole numbers, and its use to keep a search from repeating itself."""

import math

import numpy as np

from pipefront.arrays import Ints

REMEMBERED = 100_000
_WALK = 12


def stepped(genes: Ints, options: Ints, rng: np.random.Generator) -> Ints:
    """Each gene moved to another of its options, if it has any.

    Most steps are short, yet every length occurs, which suits two options as well as thousands.
    """
    length = (options ** rng.random(genes.shape) ** 2).astype(np.int64)
    step = np.where(rng.random(genes.shape) < 0.5, length, -length)
    blocked = np.where(step > 0, genes == options - 1, genes == 0)
    return (genes + np.where(blocked, -step, step)).clip(0, options - 1)


def usual_rate(options: Ints) -> float:
    """The chance for each gene at which one gene of a design changes, on average."""
    return 1 / max(int((options > 1).sum()), 2)


def mutated(genes: Ints, options: Ints, rng: np.random.Generator, rate: float | None) -> Ints:
    """Rows in which each gene steps with probability `rate`: by default, one gene a row."""
    rate = usual_rate(options) if rate is None else rate
    rows, columns = np.nonzero(rng.random(genes.shape) < rate)
    genes = genes.copy()
    genes[rows, columns] = stepped(genes[rows, columns], options[columns], rng)
    return genes


class Novelty:
    """Turns designs that were tried before into untried neighbours.

    It starts afresh after `REMEMBERED` designs, so that its memory is bounded.
    """

    def __init__(self, options: Ints) -> None:
        self._options, self._free = options, np.flatnonzero(options > 1)
        self._designs = math.prod(options.tolist())
        self._weights = np.random.default_rng(0).integers(2**63, size=len(options))
        self._tried: set[int] = set()

    @property
    def exhausted(self) -> bool:
        """Whether every design there is has been handed out."""
        return len(self._tried) >= self._designs

    def renewed(self, genes: Ints, rng: np.random.Generator) -> Ints:
        """The rows, each repeat walking on until it is new. In a crowded space, some stay old."""
        if len(self._tried) > REMEMBERED:
            self._tried.clear()
        genes = genes.copy()
        rows = self._repeats(genes, np.arange(len(genes)))
        for _ in range(_WALK):
            if not len(rows) or self.exhausted:
                break
            columns = self._free[rng.integers(len(self._free), size=len(rows))]
            genes[rows, columns] = stepped(genes[rows, columns], self._options[columns], rng)
            rows = self._repeats(genes, rows)
        return genes

    def _repeats(self, genes: Ints, rows: Ints) -> Ints:
        """Those of the rows that are known. The others are known from now on."""
        repeats = []
        for row, key in zip(rows.tolist(), (genes[rows] @ self._weights).tolist()):
            if key in self._tried:
                repeats.append(row)
            self._tried.add(key)
        return np.array(repeats, np.int64)
