"""The steps that empty a tank. Sensitivities hold tanks' levels, so only simulation finds them."""

import numpy as np

from pipefront.arrays import Ints
from pipefront.evaluators.compiled.lanes import LANES
from pipefront.problems.water.mains.arrays import Mains

_FORGETTING = 0.2  # The share of the barred variables that each new annealing may try again.


class EmptyingSteps:
    """Finds by bisection the step that broke a limit on tanks, and bars it for a while."""

    def __init__(self, mains: Mains, rng: np.random.Generator) -> None:
        self.mains, self.rng = mains, rng
        self.barred = np.zeros(mains.cost.shape, bool)
        """(variables, options)."""
        self.found = self.solved = 0
        self._safe: Ints | None = None

    def begin(self, design: Ints) -> bool:
        """Whether a start is safe. One that is not may go anywhere, until it comes to safety."""
        self._safe = None
        if self.barred.any():
            self.barred[self.rng.random(len(design)) < _FORGETTING] = False
        self.short_of(design)
        return self._safe is not None or not self.mains.empties

    def short_of(self, design: Ints) -> Ints:
        """The design itself, or else the last safe one with as many of its steps as will do."""
        if not (empties := self.mains.empties):
            return design
        self.solved += 1
        if not empties(design[None])[0]:
            self._safe = design.copy()
            return design
        if (safe := self._safe) is None:
            return design
        changed = np.flatnonzero(design != safe)
        # Each step uses up some of the margin, so those that save most get the first call on it.
        cost = self.mains.cost
        changed = changed[np.argsort(cost[changed, design[changed]] - cost[changed, safe[changed]])]
        while len(changed) > 1:
            stops = np.unique(np.linspace(1, len(changed), LANES).astype(int))
            trials = np.tile(safe, (len(stops), 1))
            for trial, stop in zip(trials, stops):
                trial[changed[:stop]] = design[changed[:stop]]
            self.solved += len(trials)
            edge = int(np.r_[empties(trials)[:-1], True].argmax())
            safe = trials[edge - 1] if edge else safe
            changed = changed[stops[edge - 1] if edge else 0 : stops[edge]]
        self._bar(changed[0], safe[changed[0]], design[changed[0]])
        self._safe = safe.copy()
        self.found += 1
        return safe.copy()

    def _bar(self, variable: int, good: int, bad: int) -> None:
        self.barred[variable, slice(bad + 1) if bad < good else slice(bad, None)] = True
