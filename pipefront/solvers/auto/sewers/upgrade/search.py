"""`auto` for a problem that offers its `drainage`."""

from typing import Protocol, cast

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from pipefront.arrays import Floats, Ints
from pipefront.evaluators.compiled.threads import thread_count
from pipefront.problems.problem import FAILED, Problem
from pipefront.problems.sewers.upgrade.drainage import Attempt, Drainage
from pipefront.solvers.auto.sewers.upgrade.attempts import Attempts
from pipefront.solvers.auto.sewers.upgrade.forecast import WorksForecast, extents
from pipefront.solvers.auto.sewers.upgrade.grade_line import GradeLine
from pipefront.solvers.referee import Referee
from pipefront.solvers.solver import Solver

_FEWEST_DESIGNS, _MOST_DESIGNS = 10, 60
"""How many designs of a front are run whole, as the budget allows."""
_SHORT_LIST, _PARENTS = 100, 20
_REPAIRS, _AT_ONCE = 30, 1000
"""A repair makes up to so many changes, each the best of so many."""


class HasDrainage(Protocol):
    def drainage(self) -> Drainage: ...


class UpgradeSearch(Solver):
    """A grade line gives a start, and a forecast that is learnt from the runs improves on it."""

    drafts: bool = True
    """Whether runs may be cut short, to guide the search."""
    reliefs: int = 8
    """The most rounds in which the grade line relieves the sewer at the start."""
    memory: int = 200
    """From how many of the nearest attempts the forecast learns."""
    reaches: tuple[float, ...] = (2.5, 6.0)
    """As in `WorksForecast`. Each round draws one."""
    candidates: int = 300
    generations: int = 3
    """The forecast scores so many designs, bred from the best so far, so many times over."""
    stall: int = 400
    """The attempts without a gain that end a search with no budget."""

    def patience(self, problem: Problem) -> int:
        return 10**9  # The referee sees only the whole runs, so the search judges this itself.

    def solve(self, referee: Referee, rng: np.random.Generator) -> None:
        attempts = Attempts(referee, cast(HasDrainage, referee.problem).drainage())
        if attempts.given.storms:
            _Upgrading(self, attempts, rng).run()


class _Upgrading:
    def __init__(self, settings: UpgradeSearch, attempts: Attempts, rng: np.random.Generator):
        self._settings, self._attempts, self._rng = settings, attempts, rng
        self._drainage = drainage = attempts.drainage
        self._variables = np.arange(len(drainage.counts))
        self._largest, self._extent = drainage.counts - 1, extents(drainage)
        self._prices = self._price_tables()
        rising = (table for table in self._prices if table.min() >= 0 < table.max())
        price = np.where(drainage.exists, next(rising, drainage.cost), np.inf)
        self._line = GradeLine(drainage, attempts.given, price)
        self._for_front = len(self._prices) > 1

    def run(self) -> None:
        attempts, settings = self._attempts, self._settings
        _, (least, most) = self._drainage.priced(np.array([attempts.given.design, self._largest]))
        trades = self._drainage.needs_runs.any() or self._prices.min() < 0 or (most < least).any()
        if not (attempts.given.violation or trades):  # No works can better it.
            return
        if settings.drafts:
            attempts.choose_draft()
        reserve = self._reserve() if self._for_front else 2
        self._relieve(reserve)
        idle = 0
        while idle < settings.stall or not attempts.referee.budget.open:
            if (not self._for_front or attempts.closing(reserve)) and self._confirm():
                continue
            attempts.referee.check()
            best = attempts.best()
            if not (tried := len(attempts.run(self._promising(best)))):
                break
            idle = (idle + tried) * (attempts.best() == best)
        while self._confirm():
            pass

    # Prices, and limits that need no simulation.

    def _price_tables(self) -> Floats:
        """(objectives, variables, options): what each option adds, if it changes no flow."""
        drainage = self._drainage
        tables = np.zeros((len(drainage.needs_runs), *drainage.cost.shape))
        for variable, count in enumerate(drainage.counts):
            _, values = drainage.priced(np.outer(range(count), self._variables == variable))
            tables[:, variable, :count] = (values - values[0]).T
        return tables

    def _price(self, design: Ints) -> float:
        return float(self._line.price[self._variables, design].sum())

    def _repaired(self, design: Ints) -> Ints:
        """Changed, one option at a time, until it keeps the limits that need no simulation."""
        (violation,), _ = self._drainage.priced(design[None])
        for _ in range(_REPAIRS):
            if not violation:
                break
            variable, option = self._rng.permutation(np.argwhere(self._drainage.exists))[
                :_AT_ONCE
            ].T
            changed = np.where(self._variables == variable[:, None], option[:, None], design)
            misses, _ = self._drainage.priced(changed)
            change = self._extent[variable, option] - self._extent[variable, design[variable]]
            # To make a work larger is safer for the other limits than to make one smaller.
            rates = (violation - misses) / (np.maximum(change, -10 * change) + 1e-3)
            if rates.max() <= 0:
                break
            design, violation = changed[rates.argmax()], misses[rates.argmax()]
        return design

    # The grade line.

    def _relieve(self, reserve: int) -> None:
        """Enlarge what holds the water back, until nothing does."""
        attempts, nearest = self._attempts, self._attempts.given
        for number in range(self._settings.reliefs):
            no_time = self._for_front and number > 0 and attempts.closing(reserve)
            if no_time or not self._line.overload(nearest):
                break
            least = nearest.design * (number > 1)
            designs = [
                self._line.cheapest(nearest, least, spilt, 1 + 0.03 * number)
                for spilt in (1.0, 0.5)
            ]
            if number == 2 or attempts.closing(reserve + 1):
                designs[1] = self._largest
            found = [one for one in attempts.run(map(self._repaired, designs)) if one.storms]
            nearest = min(
                [nearest, *found], key=lambda a: (self._line.overload(a), self._price(a.design))
            )

    # The forecast.

    def _promising(self, best: list[Attempt]) -> list[Ints]:
        """The untried designs with the greatest expected gain over the best so far."""
        settings, rng, count = self._settings, self._rng, self._attempts.width
        front = np.array([attempt.objectives for attempt in best])
        centre = best[self._lonely(front)]
        front = front[: len(front) * (not centre.violation)]
        near = self._nearest(centre)
        forecast = WorksForecast(
            self._extent, near, self._effects(near), rng.choice(settings.reaches)
        )
        others = best if self._for_front else self._ranked(5)
        parents = np.array([a.design for a in [centre] * len(others) + others + near[:10]])
        worth: dict[bytes, float] = {}
        leading: list[Ints] = []
        for _ in range(settings.generations):
            bred = {d.tobytes(): d for d in self._bred(parents, settings.candidates)}
            new = [key for key in bred if not (key in worth or key in self._attempts.known)]
            if new:
                designs = np.array([bred[key] for key in new])
                worth.update(zip(new, self._worth(designs, forecast, front)[0]))
            ranked = sorted(worth, key=worth.__getitem__, reverse=True)
            leading = [np.frombuffer(key, np.int64) for key in ranked[:_SHORT_LIST]]
            parents = np.array([centre.design, *leading[:_PARENTS]])
        if not self._for_front or not len(front):
            return leading[:count]
        chosen: list[Ints] = []
        while leading and len(chosen) < count:  # Each counts as found, so that the next differs.
            gains, expected = self._worth(np.array(leading), forecast, front)
            front = np.vstack([front, expected[gains.argmax()]])
            chosen.append(leading.pop(gains.argmax()))
        return chosen

    def _lonely(self, front: Floats) -> int:
        """A member of a front, drawn by the room around it."""
        scaled = front / np.maximum(np.ptp(front, axis=0), 1e-300)
        room = np.sort(cdist(scaled, scaled), axis=1)[:, :3].sum(axis=1) + 1e-9
        return int(self._rng.choice(len(front), p=room / room.sum()))

    def _worth(
        self, designs: Ints, forecast: WorksForecast, front: Floats
    ) -> tuple[Floats, Floats]:
        """The log of each design's expected gain over the feasible front, and its objectives."""
        violation, priced = self._drainage.priced(designs)
        effects, deviation, chance = forecast.of(designs)
        worth = chance - 1e6 * violation - 1e4 * (violation > 0)
        expected = priced + effects
        if not len(front):
            return worth, expected
        ranges = np.ptp(np.vstack([front, self._attempts.given.objectives]), axis=0)
        ranges = np.where(ranges > 0, ranges, 1)
        ahead = (front - expected[:, None]) / ranges
        spread = deviation[:, None] / ranges
        score = (ahead / spread).clip(-30, 30)
        gain = ahead * ndtr(score) + spread * np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)
        return worth + np.log(np.maximum(gain.max(axis=2).min(axis=1), 1e-300)), expected

    def _bred(self, parents: Ints, count: int) -> Ints:
        """Crossed now and then, with a few works made smaller, made larger, dropped or added."""
        rng, rows = self._rng, np.arange(count)
        designs, mates = parents[rng.integers(len(parents), size=(2, count))]
        crossed = (rng.random((count, 1)) < 0.2) & (rng.random(designs.shape) < 0.5)
        designs = np.where(crossed, mates, designs)
        changes = rng.geometric(0.5, count)
        for change in range(min(changes.max(), 6)):
            grows = rng.random(count) < 0.45
            odds = np.where(designs > 0, 1.0, np.where(grows, 0.3, 1e-6)[:, None])
            variable = (rng.exponential(size=designs.shape) / odds).argmin(axis=1)
            steps = rng.geometric(0.6, count) * np.where(grows, 1, -1)
            option = (designs[rows, variable] + steps) * (grows | (rng.random(count) < 0.7))
            option = option.clip(0, self._largest[variable])
            designs[rows, variable] = np.where(change < changes, option, designs[rows, variable])
        return designs

    def _nearest(self, centre: Attempt) -> list[Attempt]:
        known = [a for a in self._attempts.simulated if a.objectives.max() < FAILED or a is centre]
        points = self._extent[self._variables, np.array([attempt.design for attempt in known])]
        apart = abs(points - self._extent[self._variables, centre.design]).sum(axis=1)
        return [known[k] for k in np.argsort(apart, kind="stable")[: self._settings.memory]]

    def _effects(self, attempts: list[Attempt]) -> Floats:
        """What the flows of each added to the objectives."""
        _, priced = self._drainage.priced(np.array([attempt.design for attempt in attempts]))
        return np.array([attempt.objectives for attempt in attempts]) - priced

    def _ranked(self, count: int) -> list[Attempt]:
        return sorted(self._attempts.simulated, key=lambda a: (a.violation, *a.objectives))[:count]

    # Whole runs.

    def _confirm(self) -> bool:
        """Have the best attempts run whole that lie furthest from those that have been."""
        attempts, members = self._attempts, self._attempts.best()
        values: Floats = np.array([attempt.objectives for attempt in members])
        values = values / np.maximum(np.ptp(values, axis=0), 1e-300)
        done = [k for k, one in enumerate(members) if one.design.tobytes() in attempts.confirmed]
        picked: list[int] = []
        while len(picked) < attempts.width // 2 and len(done) + len(picked) < len(members):
            apart = np.linalg.norm(values[:, None] - values[done + picked], axis=2)
            picked.append(int(apart.min(axis=1, initial=np.inf).argmax()))
        attempts.confirm([members[k].design for k in picked])
        if not self._for_front:  # A front has no time left to be searched for again.
            attempts.reconsider_draft()
        return bool(picked)

    def _reserve(self) -> int:
        """How many whole runs to save for: 40% of the budget, or up to 80% for the fewest."""
        referee = self._attempts.referee
        in_time = referee.seconds_left / max(self._attempts.whole_seconds, 1e-3) * thread_count()
        affordable = min(in_time, referee.evaluations_left)
        fewest = min(0.8 * affordable, _FEWEST_DESIGNS)
        return int(min(max(0.4 * affordable, fewest), _MOST_DESIGNS))
