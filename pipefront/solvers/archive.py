"""The designs that a run keeps."""

import moocore
import numpy as np

from pipefront.arrays import Bools, Floats, Ints
from pipefront.problems.problem import Evaluation

RUNNERS_UP = 10
FRONT_LIMIT = 4000


class Archive:
    """What is worth keeping of all designs seen, best first by the first objective.

    That is the nearest to feasible until one is feasible. Then it is the best few, in case the
    best fails verification, or with several objectives the non-dominated ones.
    """

    def __init__(self) -> None:
        self.kept: Evaluation | None = None

    def add(self, found: Evaluation) -> bool:
        """Whether the best design, or the front, got better."""
        old = self.kept
        rows = np.flatnonzero(found.feasible)
        if old is not None and not old.feasible[0]:
            nearest, old = old.violation[0], None
            if not len(rows) and found.violation.min() >= nearest:
                return False
        if old is None and not len(rows):
            self.kept = found[found.ranking()[:1]]
            return True
        single = found.objectives.shape[1] == 1
        if old is not None:
            rows = rows[_promising(found.objectives[rows], old.objectives)]
        if not len(rows):
            return False
        known = 0 if old is None else len(old)
        values = found.objectives[rows]
        values = values if old is None else np.concatenate([old.objectives, values])
        best = np.unique(values, return_index=True)[1][:RUNNERS_UP] if single else front(values)
        if len(best) > FRONT_LIMIT:
            best = best[spread_out(values[best], FRONT_LIMIT * 9 // 10)]
        fresh = best >= known
        self.kept = found[rows[best]] if old is None else _merged(old, found, rows, best)
        return bool(fresh[0] if single else fresh.any())


def _merged(old: Evaluation, found: Evaluation, rows: Ints, best: Ints) -> Evaluation:
    """Rows `best` of `old` followed by `found[rows]`, copying each design only once."""
    fresh = best >= len(old)
    merged, newcomers = old[np.where(fresh, 0, best)], found[rows[best[fresh] - len(old)]]
    merged.designs[fresh], merged.objectives[fresh] = newcomers.designs, newcomers.objectives
    return merged


def _promising(values: Floats, kept: Floats) -> Bools:
    """A quick sieve that lets through all that might be kept."""
    if values.shape[1] == 1:
        return values[:, 0] < (kept[-1, 0] if len(kept) == RUNNERS_UP else np.inf)
    if values.shape[1] > 2:
        return np.ones(len(values), bool)
    before = np.searchsorted(kept[:, 0], values[:, 0], side="right") - 1
    return (before < 0) | (values[:, 1] < kept[before, 1])


def front(values: Floats) -> Ints:
    """The non-dominated rows, the first of any equal ones, in order of the first objective."""
    rows = np.flatnonzero(moocore.is_nondominated(values, keep_weakly=True))
    return rows[np.unique(values[rows], axis=0, return_index=True)[1]]


def spread_out(values: Floats, count: int) -> Ints:
    """At most `count` rows of a front, in order, that keep its ends and cover it evenly."""
    if len(values) <= count:
        return np.arange(len(values))
    scaled = (values - values.min(axis=0)) / np.maximum(np.ptp(values, axis=0), 1e-300)
    ends, cells = scaled.argmin(axis=0), float(4 * count)
    while True:  # One design for each cell of an ever coarser grid.
        cell = np.floor(scaled * cells)
        rows = np.union1d(ends, np.unique(cell, axis=0, return_index=True)[1])
        if len(rows) <= count or cells < 1:
            return rows
        cells *= 0.95 * (count / len(rows)) ** 0.5
