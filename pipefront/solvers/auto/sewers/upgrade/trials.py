"""How the search spends its simulations: drafts to find its way, and whole runs to confirm."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from pipefront.arrays import Ints
from pipefront.evaluators.compiled.threads import map_threads, thread_count
from pipefront.evaluators.sewers.swmm.simulator import Draft
from pipefront.problems.sewers.upgrade.drainage import Drainage, Trial
from pipefront.solvers.referee import Referee

_FEW = 24
"""With fewer evaluations than this, every trial is a whole run."""
_LONG_STEP = 20.0
_AGREEMENT = 0.03
_MISLED = 2
"""How often a draft may mislead before the next more exact one takes its place."""


class Trials:
    """Only whole runs reach the referee's archive. Drafts count against its budget all the same."""

    def __init__(self, referee: Referee, drainage: Drainage) -> None:
        self.referee, self.drainage = referee, drainage
        self.known: dict[bytes, Trial] = {}
        self.confirmed: set[bytes] = set()
        # Under a budget of evaluations alone, a seed must give the same run on any machine.
        timed = referee.budget.seconds is not None or referee.budget.open
        self.width = 2 * thread_count() if timed else 4
        """How many designs to try at once."""
        self._drafts, self._misled, self._calm = [Draft()], 0, 0.0
        (self.given,) = self.confirm([np.zeros(len(drainage.cost), np.int64)])
        self.whole_seconds = referee.seconds
        self._frugal = referee.evaluations_left >= _FEW

    def __contains__(self, design: Ints) -> bool:
        return design.tobytes() in self.known

    def choose_draft(self) -> None:
        """Take the cheapest draft that agrees with the whole run of the sewer as it is."""
        if not self._frugal:
            return
        # Stored runoff is rounded, which is enough to move the surges of a dynamic wave.
        given, brief = self.given, Draft(self._horizon(), replay=not self.drainage.dynamic)
        share = min(brief.until / given.duration, 1)
        self._drafts = [brief] * (share < 0.7) + [Draft()]
        # Long steps misjudge a node that nearly floods, so against a limit they must save more.
        most = share * given.steps / (8 if given.shortfall else 3)
        if share * given.duration / _LONG_STEP * len(given.surveys) < most:
            coarse = replace(brief, step=_LONG_STEP, replay=True)
            self.referee.charge(1)
            found = self.drainage.trial(given.design, coarse)
            if _agree(found, given, given) and found.steps < most:
                self._drafts.insert(0, coarse)
                # Like is compared with like, or the draft's own bias would hide a small gain.
                self.given = self.known[given.design.tobytes()] = found

    def run(self, designs: Iterable[Ints], to_failure: Sequence[bool] = ()) -> list[Trial]:
        """A trial of each design. One that is run `to_failure` stops once it floods too much."""
        designs = list(designs)
        new = {
            design.tobytes(): place for place, design in enumerate(designs) if design not in self
        }
        if not self._frugal or self.referee.evaluations_left <= len(new):
            self.confirm([designs[place] for place in new.values()])
        elif new:
            self.referee.charge(len(new))
            draft = self._drafts[0]
            draft = replace(draft, until=self._horizon()) if draft.until < math.inf else draft
            brief = replace(draft, flooding=self.drainage.tolerated_flooding)

            def trial(place: int) -> Trial:
                stops = place < len(to_failure) and to_failure[place]
                return self.drainage.trial(designs[place], brief if stops else draft)

            found = map_threads(trial, list(new.values()))
            self.known.update(zip(new, found))
            self._calm = max(self._calm, *(trial.calm for trial in found))
        return [self.known[design.tobytes()] for design in designs]

    def confirm(self, designs: list[Ints]) -> list[Trial]:
        """Give designs to the referee, and learn from their whole runs how good the drafts are."""
        new = [design for design in designs if design.tobytes() not in self.confirmed]
        if new:
            self.referee.evaluate(np.array(new))
        for design in new:
            key, whole = design.tobytes(), self.drainage.trial(design)
            draft, self.known[key] = self.known.get(key), whole
            self.confirmed.add(key)
            self._calm = max(self._calm, whole.calm)
            self._misled += bool(draft and not _agree(draft, whole, self.given))
        return [self.known[design.tobytes()] for design in designs]

    def reconsider_draft(self) -> None:
        """If the draft has misled too often, take the next, and forget what it showed."""
        if self._misled >= _MISLED and len(self._drafts) > 1:
            self._drafts, self._misled = self._drafts[1:], 0
            self.known = {key: trial for key, trial in self.known.items() if key in self.confirmed}

    def closing(self, runs: int) -> bool:
        """Whether the budget has room for little more than so many whole runs."""
        rounds = math.ceil(runs / thread_count()) + 1
        referee = self.referee
        short = referee.seconds_left < 1.1 * rounds * self.whole_seconds
        return short or referee.evaluations_left <= runs + self.width

    def _horizon(self) -> float:
        return 1.15 * self._calm + 300


def _agree(draft: Trial, whole: Trial, given: Trial) -> bool:
    """To a few per cent of how the sewer does as it is, and wholly on whether it is feasible."""
    scale = np.maximum(abs(given.objectives), abs(whole.objectives))
    close = abs(draft.objectives - whole.objectives) <= _AGREEMENT * scale
    alike = abs(draft.violation - whole.violation) <= _AGREEMENT * max(
        given.violation, whole.violation
    )
    return bool(close.all() and alike and (draft.violation == 0) == (whole.violation == 0))
