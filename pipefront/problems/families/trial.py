"""How designs score under the members of a family."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipefront.arrays import Array, Floats, Ints
from pipefront.evaluators.compiled.threads import map_threads
from pipefront.problems.evaluation import Evaluation, mark_failed
from pipefront.problems.families.family import Family, slices
from pipefront.problems.goals import Constraint, Objective
from pipefront.problems.metrics import Batch


@dataclass(frozen=True)
class Sweep:
    """Designs under some members of a family. Each array leads with (designs, members)."""

    miss: Floats
    """The violation under each member: 0 where it holds, and ∞ where its simulation failed."""
    excess: Floats
    """The scaled excess of the worst limit at its worst element; negative where it holds."""
    objectives: Floats
    """With a last axis of the objectives that the family has, to be minimised."""

    def violation(self, allowed: int) -> Floats:
        """All misses added up. Where some members may fail, the worst miss of the others."""
        if not allowed:
            return self.miss.sum(axis=1)
        if allowed >= self.miss.shape[1]:
            return np.zeros(len(self.miss))
        return -np.partition(-self.miss, allowed, axis=1)[:, allowed]


@dataclass(frozen=True)
class Trial:
    """A family, and what a study asks of it."""

    family: Family
    limits: list[tuple[Constraint, slice]]
    """Each with its columns in a probe's excess."""
    objectives: dict[int, Objective]
    """By their columns."""

    @property
    def matters(self) -> bool:
        asked = self.objectives or (self.limits and self.family.confidence > 0)
        return bool(asked and len(self.family))

    def add(
        self, batch_of: Callable[[Array], Batch], found: Evaluation, members: Ints, excess: Any
    ) -> Sweep:
        """Add what some members show to the designs' scores, and to their `excess` if given."""
        family, allowed = self.family, self.family.allowed_failures_among(len(members))
        shape = len(found), len(members)
        sweep = Sweep(np.zeros(shape), np.zeros(shape), np.empty((*shape, len(self.objectives))))

        def solve(designs: slice) -> None:
            batch = batch_of(found.designs[designs])

            def solve_part(part: slice) -> Any:
                rows = family.solve(batch, members[part])
                with np.errstate(all="ignore"):
                    self._score(rows, sweep, (designs, part))
                    if excess is None:
                        return None
                    detail = self._measure(rows).reshape(len(batch), len(members[part]), -1)
                return detail if allowed else detail.max(axis=1, keepdims=True)

            details = map_threads(solve_part, slices(len(members), family.rows_at_once))
            if excess is not None and self.limits:
                self._keep_worst(np.hstack(details), sweep.miss[designs], allowed, excess[designs])

        map_threads(solve, slices(len(found), max(family.rows_at_once // len(members), 1)))
        found.violation[:] += sweep.violation(allowed)
        for place, column in enumerate(self.objectives):
            worst = sweep.objectives[..., place].max(axis=1)
            found.objectives[:, column] = np.maximum(found.objectives[:, column], worst)
        mark_failed(found.objectives, found.violation)
        return sweep

    def _score(self, rows: Batch, sweep: Sweep, at: tuple[slice, slice]) -> None:
        shape = sweep.miss[at].shape
        values = [goal.minimised(rows) for goal in self.objectives.values()]
        miss, excess = misses([limit for limit, _ in self.limits], rows)
        sweep.miss[at], sweep.excess[at] = miss.reshape(shape), excess.reshape(shape)
        for place, value in enumerate(values):
            scores = np.where(miss == np.inf, np.inf, value)
            sweep.objectives[at][..., place] = scores.reshape(shape)

    def _measure(self, rows: Batch) -> Array:
        """(rows, the columns of all the limits side by side)."""
        parts = [np.empty((len(rows), at.stop - at.start), np.float32) for _, at in self.limits]
        for (limit, _), part in zip(self.limits, parts):
            limit.measure(rows, part)
        return np.hstack(parts) if parts else np.empty((len(rows), 1))

    def _keep_worst(self, detail: Array, miss: Floats, allowed: int, excess: Array) -> None:
        """Raise each column to its worst over the members, leaving out those that may fail."""
        if allowed:
            order = np.lexsort((detail.max(axis=2), miss))[:, -allowed:]
            detail[np.arange(len(detail))[:, None], order] = -1.0
        columns = np.r_[tuple(at for _, at in self.limits)]
        excess[:, columns] = np.maximum(excess[:, columns], detail.max(axis=1))


def misses(limits: Sequence[Constraint], rows: Batch) -> tuple[Floats, Floats]:
    """Per row, the `miss` and the `excess` of a `Sweep`."""
    miss, excess = np.zeros(len(rows)), np.full(len(rows), -np.inf)
    for limit in limits:
        total, greatest = limit.misses(rows)
        miss, excess = miss + total, np.maximum(excess, greatest)
    failed = rows.failed() | np.isnan(miss)
    miss[failed] = excess[failed] = np.inf
    return miss, excess
