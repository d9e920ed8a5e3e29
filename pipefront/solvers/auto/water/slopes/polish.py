"""Relieve and improve a design on the slopes of the limits that bind it.

A *look* solves the design with the study's own engine. Between looks, each *turn* walks on the
effects of single steps, and then has the slope model solve the design that it came to. Limits are
priced, and a price rises while its limit is broken, so that it settles near what the limit costs.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pipefront.arrays import Bools, Floats, Ints
from pipefront.evaluators.compiled.random_numbers import random_states
from pipefront.evaluators.water.slopes.circuit import Circuit, Links
from pipefront.problems.water.mains.arrays import Mains
from pipefront.solvers.auto.walks import ONSET, Model, walk
from pipefront.solvers.auto.water.slopes.cliffs import Cliffs
from pipefront.solvers.auto.water.slopes.model import SlopeModel
from pipefront.solvers.auto.water.slopes.rules import PipeRules
from pipefront.solvers.auto.water.slopes.steps import Steps, steps_from
from pipefront.solvers.auto.water.slopes.watch import Account, Watch

_TURNS_TO_A_LOOK, _WALKS_TO_A_TURN = 20, 3
_HELD, _TABU = 4, 12  # Turns without a change: to a kicked pipe, and to one whose step misled.
_CLOSING, _LONGEST_CLOSING = 8, 32  # Turns.
_COLD, _FIRM, _SHARPENING = 0.02, 0.6, 0.6  # The last heat and softness; a closing turn's factor.
_WIDEST = 0.5  # m of corner, for each unit of softness.
# After a walk, a price moves by this share: near its limit, far outside, and far inside it.
_DRIFT, _RISE, _FALL, _FAR = 0.06, 0.3, 0.03, 3
_TRUST = 0.05  # The error that a turn may have, as a share of what a corner costs.
_MOST_EFFECTS = 8_000_000  # Steps × columns at one turn.

Progress = Callable[[], float]
"""The share of what a piece of work may take that is gone."""


class Cooling(NamedTuple):
    """How an annealing begins. It always ends cold and sharp."""

    turns: int
    heat: float
    """The temperature, in typical steps."""
    softness: float
    """The corner of each limit, by what that much excess costs, in typical purchases."""
    doubt: float = 0.0
    """A further temperature for each step, as a share of its own cost."""


class SlopePolisher:
    """Remembers, from one design to the next, which limits bind and what they are worth."""

    def __init__(
        self, mains: Mains, circuit: Circuit, links: Links, rng: np.random.Generator
    ) -> None:
        self.mains, self.rng, self._state = mains, rng, random_states(rng, 1)[0]
        self.model = SlopeModel(circuit, links)
        self.watch = Watch(mains, self.model.district)
        self.rules, self.cliffs = PipeRules(mains, circuit), Cliffs(mains, rng)
        self.solved = 0
        """How many designs it has solved, by looks and by turns."""
        self._sizes_pipes = np.diff(circuit.first_span) > 0
        self._thaw = np.zeros(len(mains.counts), int)
        """Per variable, the count of `solved` until which it stays as it is."""
        self._radius = 1.0
        """How far one turn may go, in typical purchases."""
        self._held = False
        """Whether the last look found every limit met."""
        self._accounts: dict[int, Account] = {}
        self._price: Floats = np.zeros(0)
        self._pressed: Bools = np.zeros(0, bool)

    @property
    def work(self) -> int:
        """The designs that count against a budget."""
        return self.solved + self.cliffs.solved

    def relieve(self, design: Ints, blur: float, progress: Progress) -> Ints:
        """Buy the cheapest relief of the shortfalls while there is any, at blurred costs."""
        self.rules.suit(design)
        design, bias = self.rules.mended(design), self.rng.lognormal(0, blur, len(design))
        seen: set[bytes] = set()  # Mending may undo a step, and so lead back to a design.
        while progress() < 1 and design.tobytes() not in seen and 0 < self._look(design) < np.inf:
            seen.add(design.tobytes())
            for _ in range(4):
                if progress() >= 1 or (bought := self._steps(design).relieved(bias)) is None:
                    break
                design = self.rules.mended(bought)
        return design

    def anneal(
        self, design: Ints, cooling: Cooling, progress: Progress, held: Bools | None = None
    ) -> Steps | None:
        """Cool from a design, to near its limits and rules. None if a solution fails.

        `held` marks what a kick has changed in a polished design. That stays for the first turns,
        and the limits keep their prices.
        """
        self.rules.suit(design)
        design = self.rules.usable_near(design)
        if not self.cliffs.begin(design) and held is not None:
            return None
        done, turn, due, span = 0.0, 0, 0, 1 if held is None else _TURNS_TO_A_LOOK // 2
        holding = 0 if held is None else _HELD
        if held is not None:
            self._thaw[held] = self.solved + holding + 2
        while done < 1:
            if turn == due:
                design, hoped = self.cliffs.short_of(design) if turn else design, design
                if self._look(design) == np.inf:
                    return None
                calm = design is hoped and self.watch.calm
                span = min(2 * span, _TURNS_TO_A_LOOK) if calm else max(span // 2, 1)
                due, steps = due + span, self._steps(design)
                if not turn and held is None:
                    self._price = steps.holding_prices()
            now = cooling._replace(
                heat=cooling.heat * (_COLD / cooling.heat) ** done,
                softness=cooling.softness * (_FIRM / cooling.softness) ** done,
                doubt=cooling.doubt * max(1 - done / 0.9, 0),
            )
            steps = self._turn(steps, now, np.zeros_like if turn < holding else _towards_worth)
            design, turn = steps.design, turn + 1
            done = max(turn / cooling.turns, progress())
        return steps

    def close(self, steps: Steps, progress: Progress, stubborn: bool) -> Ints | None:
        """Sharpen the limits after an annealing. Return the cheapest design seen to hold.

        If it is `stubborn` and none does, it only buys relief, which is dearer but surer.
        """
        self._settle_accounts()
        prices = {limit: account.price for limit, account in self.watch.accounts.items()}
        hope, least, annealed = None, np.inf, steps.design
        for turn in range(_LONGEST_CLOSING if self.watch.calm else 0):
            if (
                steps.holds
                and self.mains.cost_of(mended := self.rules.mended(steps.design)) < least
            ):
                hope, least = mended, self.mains.cost_of(mended)
            if progress() >= 1:
                break
            if hope is None or turn < _CLOSING:
                now = Cooling(0, _COLD, _FIRM * _SHARPENING**turn)
                steps = self._turn(steps, now, _until_held, least)
                continue
            self.rules.suit(hope)
            design = self.cliffs.short_of(hope := self.rules.mended(hope))
            worst = self._look(design)
            if worst <= 0 and design is hope:
                break
            hope, least = None, np.inf
            if worst == np.inf or not self.watch.calm:
                break
            steps = self._steps(design)
        if hope is None and stubborn:
            hope = self.relieve(annealed, 0.0, progress)
            hope = hope if self._held and self.cliffs.short_of(hope) is hope else None
        self._settle_accounts()
        self._accounts = {}
        for limit in prices.keys() & self.watch.accounts.keys():
            self.watch.accounts[limit].price = prices[limit]
        return hope

    def merge(self, design: Ints, donor: Ints, patches: list[Ints], progress: Progress) -> Ints:
        """A design that holds, with each of these patches from `donor` that it can bear."""
        for patch in patches:
            if progress() >= 1:
                break
            trial, self.solved = design.copy(), self.solved + 1
            trial[patch] = donor[patch]
            if self.model.holds(trial := self.rules.mended(trial)):
                design = trial
        return design

    def _turn(
        self, steps: Steps, now: Cooling, growth: Callable[[Floats], Floats], least: float = -np.inf
    ) -> Steps:
        """Walk, and stay where that ends unless the effects proved far from adding up.

        If the way passes a design that should hold, and costs less than `least`, it ends there.
        `growth` moves the prices, by each limit's excess over the part of its corner inside it.
        """
        unknown = np.array([k for k in self._accounts if self._price[k] <= 0], int)
        if len(unknown):
            self._price[unknown] = steps.relieving_prices(unknown)
        price, excess, unit = self._price.copy(), steps.excess.copy(), steps.unit
        purchase = max(self.mains.typical_purchase(steps.design), unit)
        place, goal, saving = (
            steps.first[:-1].copy(),
            None,
            least - self.mains.cost_of(self.rules.mended(steps.design)),
        )
        for _ in range(_WALKS_TO_A_TURN):
            corner = now.softness * np.minimum(purchase / (price + 1e-9), _WIDEST) + 1e-7
            single = price.astype(np.float32), corner.astype(np.float32)
            model, kept = Model(steps.variable, steps.gain, steps.effect, *single), place.copy()
            reach = len(steps.gain), self._radius * purchase
            gain = steps.gain[place].sum()
            gain += walk(
                model, unit * now.heat, now.doubt, *reach, place, kept, excess, self._state
            )
            if gain < saving - 1e-6 * unit:
                goal, saving = kept, gain
            depth = excess / (ONSET * corner)
            self._pressed |= depth > -1
            price = np.minimum(price * (1 + growth(depth)), 1e7 * unit)
        place = place if goal is None else goal
        after = self._steps(steps.option[place])
        leeway = _TRUST * now.softness * purchase + unit * now.heat
        if self._misled(steps, after, place[place != steps.first[:-1]], model, leeway, purchase):
            return steps
        self._price = price
        return after

    def _misled(
        self, steps: Steps, after: Steps, moved: Ints, model: Model, leeway: float, purchase: float
    ) -> bool:
        """Whether the moves did worse than foretold, and than none. If so, bar the largest."""
        gains, effects = steps.gain[moved], steps.effect[moved]
        foretold = model.penalty(steps.excess + effects.sum(axis=0))
        bearable = max(foretold, model.penalty(steps.excess) - gains.sum()) + leeway
        distance = math.sqrt((gains * gains).sum()) / purchase
        if not len(moved) or model.penalty(after.excess) <= bearable:
            self._radius = min(1.15 * self._radius, 4 * distance + 1)
            return False
        sizes = np.abs(gains) + ONSET * (np.abs(effects) * model.price).sum(axis=1)
        culprit = steps.variable[moved[sizes.argmax()]]
        self._thaw[culprit] = self.solved + _TABU
        self._radius = max(0.8 * min(self._radius, distance), 0.1)
        steps.bar(culprit)
        return True

    def _look(self, design: Ints) -> float:
        self.solved += 1
        self._settle_accounts()
        worst, self._accounts = self.watch.look(design), {}
        self._held = worst <= 0
        if worst < np.inf:
            self.model.anchor(self.watch, design)
            self._accounts = {k: self.watch.accounts[at] for at, k in self.model.columns.items()}
            self._price, self._pressed = (
                np.zeros(self.model.width),
                np.zeros(self.model.width, bool),
            )
            self._price[list(self._accounts)] = [each.price for each in self._accounts.values()]
        return worst

    def _settle_accounts(self) -> None:
        for column, account in self._accounts.items():
            account.price = self._price[column]
            account.idle *= not self._pressed[column]

    def _steps(self, design: Ints) -> Steps:
        self.solved += 1
        free = self._sizes_pipes & (self._thaw <= self.solved)
        if (share := _MOST_EFFECTS / (5 * len(design) * max(self.model.width, 1))) < 1:
            free &= self.rng.random(len(design)) < share
        allowed = free[:, None] & ~self.cliffs.barred
        return steps_from(design, allowed, self.rules, self.model, self.rng)


def _towards_worth(depth: Floats) -> Floats:
    """A limit far from its bound is a wall, which should be tried now and then, but mostly hold."""
    near = _DRIFT * depth.clip(-1, 1)
    return np.select([depth > _FAR, depth < -_FAR], [_RISE, -_FALL], near)


def _until_held(depth: Floats) -> Floats:
    return np.where(depth > 0, _RISE, 0.0)
