"""The cheapest works that meet the limits: relieve, trim, and redesign from what each run shows."""

from collections import deque
from heapq import nsmallest
from typing import NamedTuple

import numpy as np

from pipefront.arrays import Ints
from pipefront.problems.sewers.upgrade.drainage import Trial
from pipefront.solvers.auto.sewers.upgrade.relief import Relief
from pipefront.solvers.auto.sewers.upgrade.trials import Trials

_DETOUR = 1.04
"""A design that costs up to this multiple of the best is tried, as a way to a better one."""
_FOLLOW_UPS = 3
_TRIES = 12
_DRAFTS_PER_WHOLE_RUN = 40


class Proposal(NamedTuple):
    design: Ints
    most: Ints
    """The largest options that its follow-ups may take."""
    follow_ups: int = _FOLLOW_UPS


class LeastCost:
    def __init__(self, trials: Trials, relief: Relief, rng: np.random.Generator) -> None:
        self._trials, self._relief, self._rng = trials, relief, rng
        self._cost = trials.drainage.cost
        self.largest = np.isfinite(self._cost).sum(axis=1) - 1
        self._leads: deque[tuple[Trial, Proposal]] = deque(maxlen=4 * trials.width)
        self._misses: list[Trial] = []

    def ranked(self) -> list[Trial]:
        """The few best trials."""
        known = (trial for trial in self._trials.known.values() if trial.surveys)
        return nsmallest(5, known, key=lambda trial: (trial.violation, trial.cost))

    def relieve(self, rounds: int = 8) -> Trial:
        """Enlarge what holds the water back, until nothing does. Returns the nearest to that."""
        trials, nearest = self._trials, self._trials.given
        for number in range(rounds):
            if not any(_harm(nearest)):
                break
            least = nearest.design * (number > 1)
            designs = [
                self._relief.cheapest(nearest, least, self.largest, spilt, 1 + 0.03 * number)
                for spilt in (1.0, 0.5)
            ]
            if number == 2 or trials.closing(3):
                designs[1] = self.largest
            found = [trial for trial in trials.run(designs) if trial.surveys]
            nearest = min([nearest, *found], key=lambda trial: (_harm(trial), trial.cost))
        return nearest

    def improve(self, patience: float) -> bool:
        """Until so many trials bring no gain. Returns whether anything is left to try."""
        trials, idle, unconfirmed = self._trials, 0, _DRAFTS_PER_WHOLE_RUN
        while idle < patience:
            if unconfirmed >= _DRAFTS_PER_WHOLE_RUN or trials.closing(2):
                unconfirmed *= not self._confirm()
            trials.referee.check()
            parents = self.ranked()
            if not (proposals := self._proposals(parents)):
                break
            found = trials.run([p.design for p in proposals], [not p.follow_ups for p in proposals])
            leads = [
                lead for lead in zip(found, proposals) if lead[1].follow_ups and lead[0].surveys
            ]
            self._leads += leads
            self._keep_near_misses([trial for trial, _ in leads], parents[0])
            idle = (idle + len(found)) * (self.ranked()[0] is parents[0])
            unconfirmed += len(found)
        while self._confirm():
            pass
        return idle >= patience

    def _keep_near_misses(self, found: list[Trial], best: Trial) -> None:
        """A cheap design may fail by one surge alone, which almost any change would move."""

        def mended(trial: Trial) -> float:
            return trial.cost * (1 + np.sqrt(trial.shortfall / (self._trials.given.shortfall or 1)))

        misses = (t for t in self._misses + found if t.shortfall and mended(t) < best.cost)
        self._misses = nsmallest(3, misses, key=mended)

    def _confirm(self) -> bool:
        """Have the best trial run whole, if it has not been. If it then fails, follow it up."""
        best = self.ranked()[0]
        if best.design.tobytes() in self._trials.confirmed:
            return False
        (whole,) = self._trials.confirm([best.design])
        self._trials.reconsider_draft()
        if whole.violation and whole.surveys:
            self._leads.append((whole, Proposal(whole.design, self.largest)))
        return True

    def _proposals(self, parents: list[Trial]) -> list[Proposal]:
        best, found = parents[0], dict[bytes, Proposal]()
        dearest = np.inf if best.violation else _DETOUR * best.cost
        trims = self._trims(best)
        for _ in range(_TRIES * self._trials.width):
            if self._leads:
                proposal = self._follow_up(*self._leads.pop())
            elif trims and self._rng.random() < 0.5:
                proposal = Proposal(trims.pop(), self.largest, 0)
            elif self._misses and self._rng.random() < 0.3:
                miss = self._misses[self._rng.integers(len(self._misses))]
                proposal = Proposal(self._with_another_work(miss, self.largest), self.largest, 1)
            else:
                proposal = self._variation(parents[min(self._rng.geometric(0.6), len(parents)) - 1])
            adds_storage = (proposal.design > best.design)[len(self._trials.drainage.links) :].any()
            if proposal.design not in self._trials and (
                self._price(proposal.design) <= dearest or adds_storage
            ):
                found[proposal.design.tobytes()] = proposal
            if len(found) == self._trials.width:
                break
        return list(found.values())

    def _trims(self, best: Trial) -> list[Ints]:
        """The untried designs with one work less or smaller, with the greatest saving last."""
        designs = []
        for variable in np.flatnonzero(best.design) if not best.shortfall else ():
            own = best.design[variable]
            cheaper = np.flatnonzero(self._cost[variable] < self._cost[variable, own])
            for option in {0, *cheaper[cheaper < own][-1:], *cheaper[cheaper > own][:1]}:
                designs.append(best.design.copy())
                designs[-1][variable] = option
        return sorted((d for d in designs if d not in self._trials), key=lambda d: -self._price(d))

    def _follow_up(self, trial: Trial, lead: Proposal) -> Proposal:
        """Mend a trial that failed, or take up the slack of one that did not."""
        keeps = trial.shortfall > 0 and self._rng.random() < 0.5
        load = self._relief.loads(0.01, self._rng)
        design = self._relief.cheapest(
            trial, trial.design * keeps, lead.most, self._rng.uniform(0.3, 1), load
        )
        if trial.shortfall and design in self._trials:
            design = self._with_another_work(trial, lead.most)
        return Proposal(design, lead.most, lead.follow_ups - 1)

    def _variation(self, parent: Trial) -> Proposal:
        """Another design for the same flows: without one of its works, or with one more."""
        rng, built = self._rng, np.flatnonzero(parent.design)
        least, most = np.zeros_like(self.largest), self.largest.copy()
        if parent.shortfall or not len(built):
            return self._follow_up(parent, Proposal(parent.design, most, _FOLLOW_UPS + 1))
        move, variable = rng.random(), rng.choice(built)
        if move < 0.5:
            most[variable] = rng.choice([0, parent.design[variable] - 1])
        elif move < 0.8:
            gains = self._relief.gains(self._trials.given).max(axis=1) + 1e-9
            variable = rng.choice(len(gains), p=np.sqrt(gains) / np.sqrt(gains).sum())
            least[variable] = min(parent.design[variable] + rng.geometric(0.5), most[variable])
        load = self._relief.loads(rng.choice([0.01, 0.03, 0.08]), rng)
        return Proposal(self._relief.cheapest(parent, least, most, 0.0, load), most)

    def _with_another_work(self, trial: Trial, most: Ints) -> Ints:
        """One work more or larger, drawn by its likely gain for its price."""
        design, options = trial.design.copy(), np.arange(self._cost.shape[1])
        extra = self._cost - self._cost[np.arange(len(design)), design, None]
        open_ = (options > design[:, None]) & (options <= most[:, None])
        odds = open_ * ((self._relief.gains(trial) + 1e-6) / np.maximum(extra, 1e-9)) ** 2
        if odds.any():
            drawn = self._rng.choice(odds.size, p=odds.ravel() / odds.sum())
            design[drawn // len(options)] = drawn % len(options)
        return design

    def _price(self, design: Ints) -> float:
        return float(self._cost[np.arange(len(design)), design].sum())


def _harm(trial: Trial) -> tuple[float, float]:
    return trial.shortfall, sum(survey.flooding.sum() for survey in trial.surveys)
