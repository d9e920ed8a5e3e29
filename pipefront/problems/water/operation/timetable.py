"""The genes of one pump's day, which cannot spell too many starts or too short a run."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipefront.arrays import Bools, Ints


@dataclass(frozen=True)
class Timetable:
    """A day has a level for each step: 0 for off, and then the speeds. It wraps around.

    Under a limit on starts, the genes are the first step and the length of each run. Runs that
    overlap join up, so there are never more than were spelt, nor shorter ones. With several speeds,
    a gene for each step follows. Without such a limit, the genes are the levels themselves, and a
    run that is too short goes on for the shortest time.
    """

    steps: int
    speeds: int = 1
    max_starts: int | None = None
    min_run: int = 1

    @cached_property
    def runs(self) -> int:
        """How many runs the genes spell; 0 where the day has no room for too many."""
        binds = self.max_starts is not None and self.max_starts < self.steps // (self.min_run + 1)
        return max(self.max_starts or 0, 1) if binds else 0

    @cached_property
    def options(self) -> Ints:
        if not self.runs:
            return np.full(self.steps, self.speeds + 1)
        speeds = [self.speeds] * self.steps if self.speeds > 1 else []
        return np.array([self.steps, len(self._lengths)] * self.runs + speeds)

    def names(self, clocks: list[str]) -> list[str]:
        """Of the genes, given each step's time of day."""
        runs = [f"{part} of run {k + 1}" for k in range(self.runs) for part in ("start", "length")]
        return (runs + [f"speed at {clock}" for clock in clocks])[: len(self.options)]

    def levels(self, genes: Ints) -> Ints:
        """(rows, steps)."""
        if not self.runs:
            return self._drawn_out(genes)
        first, length = genes[:, 0 : 2 * self.runs : 2], genes[:, 1 : 2 * self.runs : 2]
        since = (np.arange(self.steps) - first[..., None]) % self.steps
        on = (since < self._lengths[length][..., None]).any(axis=1)
        return np.where(on, genes[:, 2 * self.runs :] + 1 if self.speeds > 1 else 1, 0)

    def genes(self, levels: Ints) -> Ints:
        """The genes that spell these days, if they keep the limits."""
        if not self.runs:
            return levels
        on = levels > 0
        step = np.arange(2 * self.steps)
        starts = _starts(on)
        starts[:, 0] |= on.all(axis=1)
        first = np.argsort(~starts, axis=1, kind="stable")[:, : self.runs]
        offs = np.where(np.tile(on, 2), 2 * self.steps, step)
        ahead = np.minimum.accumulate(offs[:, ::-1], axis=1)[:, ::-1] - step
        length = np.take_along_axis(ahead[:, : self.steps] * starts, first, axis=1)
        option = np.searchsorted(self._lengths, np.minimum(length, self.steps))
        runs = np.stack([first, option], axis=-1).reshape(len(levels), -1)
        return np.hstack([runs, (levels - 1).clip(0)]) if self.speeds > 1 else runs

    @cached_property
    def _lengths(self) -> Ints:
        shortest = self.steps if self.max_starts == 0 else self.min_run
        return np.r_[0, shortest : self.steps + 1]

    def _drawn_out(self, levels: Ints) -> Ints:
        carried = np.where(_starts(levels > 0), levels, 0)
        for _ in range(self.min_run - 1):
            carried = np.roll(carried, 1, axis=1)
            levels = np.where(levels > 0, levels, carried)
        return levels


def _starts(on: Bools) -> Bools:
    return on & ~np.roll(on, 1, axis=1)
