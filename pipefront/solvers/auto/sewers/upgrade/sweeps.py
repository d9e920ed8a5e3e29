"""The trade between cost and harm, traced by adding the best works and removing the worst."""

import numpy as np

from pipefront.arrays import Bools, Floats, Ints
from pipefront.problems.sewers.upgrade.drainage import Trial
from pipefront.solvers.auto.sewers.upgrade.relief import Relief
from pipefront.solvers.auto.sewers.upgrade.trials import Trials

_LIMITS_FIRST = 100.0
"""How much more a limit that is missed weighs than an objective."""
_FORGETTING = 0.3
_TRIES = 5
_NOISE = 5e-4
"""Less harm than this share of today's is not worth paying to save."""


class OutOfTime(Exception):
    """What is left of the budget is needed for whole runs."""


class Sweeps:
    """A greedy search that is lazy: it measures only the changes that it believes to be best."""

    def __init__(self, trials: Trials, relief: Relief, reserve: int) -> None:
        """`reserve` is how many whole runs the budget must leave room for."""
        self._trials, self._relief, self.reserve = trials, relief, reserve
        self._cost, given = trials.drainage.cost, trials.given
        self._scale = trials.drainage.harms / np.maximum(abs(given.objectives), 1e-9)
        self.weights: Floats = np.ones(len(self._scale))
        """Of the objectives in the harm, each as a share of what it is without works."""
        self._floods = sum(survey.flooding.sum() for survey in given.surveys)
        self._trust = np.ones(self._cost.shape)
        """By work, its measured gain over the gain that was guessed."""
        self._measured = np.zeros(self._cost.shape, bool)
        self._worth = np.zeros(self._cost.shape)
        """By work, the harm that it last saved, against building nothing there."""

    def harm(self, trial: Trial) -> float:
        missed = trial.shortfall / (self._trials.given.shortfall or 1.0)
        return float(trial.objectives @ (self._scale * self.weights)) + _LIMITS_FIRST * missed

    def best(self, cost: float = np.inf) -> Trial:
        """The least harm for no more than a cost."""
        known = [t for t in self._trials.known.values() if t.cost <= cost and t.surveys]
        harms = np.array([self.harm(trial) for trial in known])
        least = known[harms.argmin()].shortfall
        equal = (t for t, near in zip(known, harms <= harms.min() + _NOISE) if near)
        return min((trial for trial in equal if trial.shortfall <= least), key=lambda t: t.cost)

    def generous(self) -> Ints:
        """The largest work wherever one might help."""
        helps = self._relief.gains(self._trials.given).max(axis=1) > 0
        return (np.isfinite(self._cost).sum(axis=1) - 1) * (helps if helps.any() else 1)

    def add(self, steps: int, probes: int) -> None:
        """From no works to the most, measuring `probes` changes at each of about `steps` steps."""
        current, top = self._trials.given, self.best().cost
        for _ in range(2 * steps):
            guess = self._guessed(current)
            extra = self._extra(current)
            dearer = np.isfinite(extra) & (extra > 0)
            for variable, option, gain in self._probe(
                current, self._rates(guess, extra, dearer), probes
            ):
                self._trust[variable, ~self._measured[variable]] = gain / guess[variable, option]
                self._trust[variable, option] = gain / guess[variable, option]
                self._measured[variable, option] = True
            rates = self._rates(guess, extra, dearer)
            rates[rates <= 0] = -np.inf
            if (
                found := self._step(current, rates, 2 * (current.cost + 0.1 * top) / steps)
            ) is None:
                return
            if self.harm(found) >= self.harm(current) - _NOISE:
                self._trust[found.design != current.design] *= _FORGETTING
            current = self.best(found.cost)
            if current.violation > current.shortfall:  # It costs more than the study allows.
                return

    def remove(self, steps: int, probes: int) -> None:
        """From the least harm back to no works."""
        current = self.best()
        top = current.cost
        while current.cost > 0:
            extra = self._extra(current)
            for _ in range(2):
                rates = self._savings(current, extra)
                for variable, option, gain in self._probe(current, rates, probes // 2):
                    self._worth[variable, option] = (
                        self._worth[variable, current.design[variable]] + gain
                    )
            found = self._step(
                current, self._savings(current, extra), 2 * (current.cost + 0.1 * top) / steps
            )
            if found is None:
                return
            current = self.best(found.cost)

    def explore(self, front: list[Trial], rng: np.random.Generator) -> bool:
        """Try untried changes to a front's designs, which may pay only together. False if none."""
        counts, designs = np.isfinite(self._cost).sum(axis=1), dict[bytes, Ints]()
        built = np.any([trial.design for trial in front], axis=0)
        odds = (built + 0.1) / (built + 0.1).sum()
        for _ in range(_TRIES * self._trials.width):
            place = rng.integers(len(front))
            design = front[place].design.copy()
            other = front[np.clip(place + rng.integers(-3, 4), 0, len(front) - 1)].design
            design = np.where(rng.random(len(design)) < 0.3, other, design)
            for variable in rng.choice(len(design), rng.integers(3), p=odds):
                near = design[variable] + rng.choice([-1, 1])
                option = rng.choice([0, near, near, rng.integers(counts[variable])])
                design[variable] = np.clip(option, 0, counts[variable] - 1)
            if design not in self._trials and len(designs) < self._trials.width:
                designs[design.tobytes()] = design
        return bool(self._run(list(designs.values())))

    def _guessed(self, trial: Trial) -> Floats:
        """Each change's gain in harm, as if all harm were flooding. Any might gain a little."""
        gains = self._relief.gains(trial)
        unit = (
            self.harm(self._trials.given) / self._floods if self._floods else 1 / (gains.max() or 1)
        )
        return abs(unit) * gains + 1e-6 * (1 + self._trials.drainage.volume) ** 0.5

    def _extra(self, trial: Trial) -> Floats:
        return self._cost - self._cost[np.arange(len(self._cost)), trial.design, None]

    def _rates(self, guess: Floats, extra: Floats, dearer: Bools) -> Floats:
        return np.divide(guess * self._trust, extra, np.full(extra.shape, -np.inf), where=dearer)

    def _savings(self, trial: Trial, extra: Floats) -> Floats:
        """Less the harm that each cheaper option would bring, for each unit that it saves."""
        lost = self._worth[np.arange(len(extra)), trial.design, None] - self._worth
        options = np.arange(extra.shape[1])
        near = (options == 0) | (abs(options - trial.design[:, None]) <= 1)
        return np.divide(lost, extra, np.full(extra.shape, -np.inf), where=(extra < 0) & near)

    def _probe(self, current: Trial, rates: Floats, count: int) -> list[tuple[int, int, float]]:
        """Try the best change of each of the best variables alone, and give each one's gain."""
        changes = _best_changes(rates)[:count]
        found = self._run([_changed(current.design, [change]) for change in changes])
        return [(*change, self.harm(current) - self.harm(t)) for change, t in zip(changes, found)]

    def _step(self, current: Trial, rates: Floats, stride: float) -> Trial | None:
        """Make the best changes, until they move the cost by a stride."""
        if not (changes := _best_changes(rates)):
            return None
        moved = np.cumsum([abs(self._extra(current)[change]) for change in changes])
        return self._run(
            [_changed(current.design, changes[: max(int(np.searchsorted(moved, stride)), 1)])]
        )[0]

    def _run(self, designs: list[Ints]) -> list[Trial]:
        if self._trials.closing(self.reserve) and self.reserve:
            raise OutOfTime
        self._trials.referee.check()
        return self._trials.run(designs)


def _best_changes(rates: Floats) -> list[tuple[int, int]]:
    """Each variable that can change, with its best option, best first."""
    options, best = rates.argmax(axis=1), rates.max(axis=1)
    order = np.argsort(-best, kind="stable")
    return [(int(v), int(options[v])) for v in order if best[v] > -np.inf]


def _changed(design: Ints, changes: list[tuple[int, int]]) -> Ints:
    design = design.copy()
    for variable, option in changes:
        design[variable] = option
    return design
