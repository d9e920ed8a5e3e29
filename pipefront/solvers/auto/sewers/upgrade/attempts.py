"""How the search spends its simulations: drafts to find its way, and whole runs to confirm."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pipefront.arrays import Ints
from pipefront.evaluators.compiled.threads import map_threads, thread_count
from pipefront.evaluators.sewers.swmm.simulator import Draft
from pipefront.problems.sewers.upgrade.drainage import Attempt, Drainage
from pipefront.solvers.archive import front
from pipefront.solvers.referee import Referee

_FEW = 24
"""With fewer evaluations than this, every attempt is a whole run."""
_LONG_STEP = 20.0
_AGREEMENT = 0.03
_MISLED = 2
"""How often a draft may mislead before the next more exact one takes its place."""


class Attempts:
    """Only whole runs reach the referee's archive. Drafts count against its budget all the same."""

    def __init__(self, referee: Referee, drainage: Drainage) -> None:
        self.referee, self.drainage = referee, drainage
        self.known: dict[bytes, Attempt] = {}
        self.confirmed: set[bytes] = set()
        # Under a budget of evaluations alone, a seed must give the same run on any machine.
        timed = referee.budget.seconds is not None or referee.budget.open
        self.width = 2 * thread_count() if timed else 4
        """How many designs to try at once."""
        self._drafts = [(math.inf, Draft())]
        """From the roughest: how long each lasts, as a multiple of the time to the last peak."""
        self._misjudged: list[Attempt] = []
        self._calm = 0.0
        (self.given,) = self.confirm([np.zeros(len(drainage.cost), np.int64)])
        # Where limits force some works, the sewer has been run without them too.
        self.whole_seconds = referee.seconds / (2 if drainage.genes(self.given.design).any() else 1)
        self._frugal = referee.evaluations_left >= _FEW

    def __contains__(self, design: Ints) -> bool:
        return design.tobytes() in self.known

    @property
    def simulated(self) -> list[Attempt]:
        """All but those that SWMM could not run."""
        return [attempt for attempt in self.known.values() if attempt.storms]

    def best(self) -> list[Attempt]:
        """The feasible attempts that none dominates, or else the nearest to feasible."""
        known = self.simulated
        if not (feasible := [attempt for attempt in known if not attempt.violation]):
            return [min(known, key=lambda attempt: (attempt.violation, *attempt.objectives))]
        return [feasible[row] for row in front(np.array([one.objectives for one in feasible]))]

    def choose_draft(self) -> None:
        """Take the cheapest draft that agrees with the whole run of the sewer as it is."""
        if not self._frugal:
            return
        # Stored runoff is rounded, which is enough to move the surges of a dynamic wave.
        given, brief = self.given, Draft(replay=not self.drainage.dynamic)
        stretches = [k for k in (1, 2, 4, 8) if k * self._horizon() < 0.7 * given.duration]
        self._drafts[:0] = [(stretch, brief) for stretch in stretches]
        self._drop_drafts_that_miss(given)
        stretch = self._drafts[0][0]
        share = min(stretch * self._horizon() / given.duration, 1)
        # Long steps misjudge a node that nearly floods, so against a limit they must save more.
        most = share * given.steps / (8 if given.violation else 3)
        if share * given.duration / _LONG_STEP * len(given.storms) < most:
            self._drafts.insert(0, (stretch, Draft(step=_LONG_STEP, replay=True)))
            if _agree(found := self._rehearse(given), given, given) and found.steps < most:
                # Like is compared with like, or the draft's own bias would hide a small gain.
                self.given = self.known[given.design.tobytes()] = found
            else:
                del self._drafts[0]

    def run(self, designs: Iterable[Ints]) -> list[Attempt]:
        designs = list(designs)
        new = {design.tobytes(): design for design in designs if design not in self}
        exact = self._draft() == Draft() or not self._frugal
        if exact or self.referee.evaluations_left <= len(new):
            self.confirm(list(new.values()))
        elif new:
            self.referee.charge(len(new))
            draft = self._draft()
            found = map_threads(lambda one: self.drainage.attempt(one, draft), list(new.values()))
            self.known.update(zip(new, found))
            self._calm = max(self._calm, *(attempt.calm for attempt in found))
        return [self.known[design.tobytes()] for design in designs]

    def confirm(self, designs: list[Ints]) -> list[Attempt]:
        """Give designs to the referee, and learn from their whole runs how good the drafts are."""
        new = [design for design in designs if design.tobytes() not in self.confirmed]
        if new:
            self.referee.evaluate(self.drainage.genes(np.array(new)))
        for design in new:
            key, whole = design.tobytes(), self.drainage.attempt(design)
            draft, self.known[key] = self.known.get(key), whole
            self.confirmed.add(key)
            self._calm = max(self._calm, whole.calm)
            if draft and not _agree(draft, whole, self.given):
                self._misjudged.append(whole)
        return [self.known[design.tobytes()] for design in designs]

    def reconsider_draft(self) -> None:
        """If the draft has misled too often, take the next, and forget what it showed."""
        if len(self._misjudged) >= _MISLED and len(self._drafts) > 1:
            del self._drafts[0]
            self._drop_drafts_that_miss(self._misjudged[-1])
            self._misjudged = []
            self.known = {key: one for key, one in self.known.items() if key in self.confirmed}

    def closing(self, runs: int) -> bool:
        """Whether the budget has room for little more than so many whole runs."""
        rounds = math.ceil(runs / thread_count()) + 1
        referee = self.referee
        short = referee.seconds_left < 1.1 * rounds * self.whole_seconds
        return short or referee.evaluations_left <= runs + self.width

    def _draft(self) -> Draft:
        stretch, draft = self._drafts[0]
        return replace(draft, until=stretch * self._horizon())

    def _drop_drafts_that_miss(self, whole: Attempt) -> None:
        while len(self._drafts) > 1:
            if _agree(self._rehearse(whole), whole, self.given, _AGREEMENT / 5):
                return
            del self._drafts[0]

    def _rehearse(self, whole: Attempt) -> Attempt:
        self.referee.charge(1)
        return self.drainage.attempt(whole.design, self._draft())

    def _horizon(self) -> float:
        return 1.15 * self._calm + 300


def _agree(draft: Attempt, whole: Attempt, given: Attempt, share: float = _AGREEMENT) -> bool:
    """To a share of how the sewer does as it is, and wholly on whether it is feasible."""
    scale = np.maximum(abs(given.objectives), abs(whole.objectives))
    close = abs(draft.objectives - whole.objectives) <= share * scale
    alike = abs(draft.violation - whole.violation) <= share * max(given.violation, whole.violation)
    return bool(close.all() and alike and (draft.violation == 0) == (whole.violation == 0))
