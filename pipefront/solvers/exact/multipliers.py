"""Floors on volume-weighted indices, brought into the dynamic programme by Lagrange multipliers.

A floor is the sum Σ volume × (index − floor) ≥ 0 over the pipes, so a price on it leaves the cost
a sum over pipes too. A limit on any other sum over pipes is priced alike.

A small linear programme mixes the designs found so far, and its duals are the
next prices. Designs of the same sizes can really be mixed, level by level. Where the mix needs two
sizes for a pipe, those are solved apart: branch and price.
"""

import heapq
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import count

import numpy as np

from pipefront.arrays import Bools, Floats, Ints
from pipefront.problems.sewers.sizing.pipe_tree import PipeTree
from pipefront.solvers.exact.programme import GridProgramme
from pipefront.solvers.referee import Referee

Floors = Mapping[str, float]
_GAP = 2e-5
"""A bound within this share of a cost has met it."""
_HIGHEST_PRICE = 1e3
"""What a whole unit of an index is worth at most, in multiples of the least cost."""
_MOST_ROUNDS = 30
_MARGIN = 1e-8


@dataclass(frozen=True, eq=False)
class KnownDesign:
    """A design, with what the linear programme needs of it."""

    design: Floats
    sizes: Ints
    account: dict[str, float]

    @property
    def cost(self) -> float:
        return self.account["cost"]

    def surplus(self, floors: Floors) -> list[float]:
        return [self.account["volume"] * (self.account[name] - f) for name, f in floors.items()]

    def meets(self, floors: Floors) -> bool:
        return all(surplus >= 0 for surplus in self.surplus(floors))


@dataclass(frozen=True)
class Relaxation:
    bound: float
    """No design on the grid, of the allowed sizes, meets the floors for less."""
    mixed: list[KnownDesign]


class Multipliers:
    def __init__(
        self, referee: Referee, tree: PipeTree, grid: GridProgramme, start: Floats
    ) -> None:
        self._referee, self._tree, self.grid = referee, tree, grid
        self._columns = [KnownDesign(start, tree.sizes_of(start), tree.account(start))]
        self._cost_scale = abs(self._columns[0].cost) or 1.0
        self._volume_scale = self._columns[0].account["volume"]

    def best(self, floors: Floors) -> KnownDesign | None:
        """The cheapest design so far that meets the floors."""
        meeting = (column for column in self._columns if column.meets(floors))
        return min(meeting, key=lambda column: column.cost, default=None)

    def highest(self, name: str) -> float:
        """The most that an index gets, by Dinkelbach's iteration for a ratio."""
        price, level = _HIGHEST_PRICE * self._cost_scale / self._volume_scale, -np.inf
        while (most := max(column.account[name] for column in self._columns)) > level + 1e-6:
            self._price({name: (level := most)}, np.array([price]), None)
        return most

    def branch(self, floors: Floors, most: int) -> float:
        """Search for the cheapest design that meets the floors. Gives a bound on its cost."""
        ticket, everything = count(), np.ones(self._tree.shape, bool)
        waiting, closed = [(-np.inf, next(ticket), everything)], np.inf
        for _ in range(most):
            if not waiting or waiting[0][0] >= self._cutoff(floors):
                break
            inherited, _, allowed = heapq.heappop(waiting)
            found = self.relax(floors, allowed)
            bound, halves = max(found.bound, inherited), _halves(found.mixed, allowed)
            for half in halves:
                heapq.heappush(waiting, (bound, next(ticket), half))
            closed = closed if halves else min(closed, bound)
        best = self.best(floors)
        if best is not None:  # Its levels may still have index to spare.
            self.relax(floors, best.sizes[:, None] == np.arange(self._tree.shape[1]))
        return float(min([closed, *(node[0] for node in waiting)]))

    def relax(self, floors: Floors, allowed: Bools | None = None) -> Relaxation:
        """Find the prices that give the highest bound, and mix the designs that they favour."""
        bound, cutoff = -np.inf, self._cutoff(floors)
        if not self._within(allowed):
            bound = self._price(floors, np.zeros(len(floors)), allowed)
        for _ in range(_MOST_ROUNDS):
            if bound >= cutoff or not (columns := self._within(allowed)):
                return Relaxation(bound, [])
            value, weights, prices = self._mix(columns, floors)
            known = len(self._columns)
            if value - bound > _GAP * abs(value):
                bound = max(bound, self._price(floors, prices, allowed))
            if len(self._columns) == known:
                break
        mixed = [column for column, weight in zip(columns, weights) if weight > 1e-9]
        self._blend(mixed, weights[weights > 1e-9], floors)
        return Relaxation(bound, mixed)

    def _cutoff(self, floors: Floors) -> float:
        best = self.best(floors)
        return np.inf if best is None else best.cost - _GAP * abs(best.cost)

    def _within(self, allowed: Bools | None) -> list[KnownDesign]:
        pipes = np.arange(self._tree.shape[0])
        return [c for c in self._columns if allowed is None or allowed[pipes, c.sizes].all()]

    def _price(self, floors: Floors, prices: Floats, allowed: Bools | None) -> float:
        """Solve at some prices, keep the design, and give the bound."""
        rewards = {name: (price, floors[name]) for name, price in zip(floors, prices)}
        found = self.grid.cheapest(self._referee.check, rewards, allowed)
        if found.design is not None:
            self._keep(found.design)
        return found.value

    def _keep(self, design: Floats) -> KnownDesign:
        for column in self._columns:
            if np.array_equal(column.design, design):
                return column
        self._referee.evaluate_designs(self._tree.offered(design))
        self._columns.append(
            KnownDesign(design, self._tree.sizes_of(design), self._tree.account(design))
        )
        return self._columns[-1]

    def _mix(self, columns: list[KnownDesign], floors: Floors) -> tuple[float, Floats, Floats]:
        """The cheapest mix that meets the floors: its cost, its weights and the floors' prices."""
        from scipy.optimize import linprog

        costs = np.array([column.cost for column in columns]) / self._cost_scale
        surplus = np.transpose([column.surplus(floors) for column in columns]) / self._volume_scale
        found = linprog(
            np.concatenate([costs, np.full(len(floors), _HIGHEST_PRICE)]),
            A_ub=-np.hstack([surplus, np.eye(len(floors))]),
            b_ub=np.full(len(floors), -_MARGIN),
            A_eq=[[1.0] * len(columns) + [0.0] * len(floors)],
            b_eq=[1.0],
        )
        prices = np.maximum(-found.ineqlin.marginals, 0) * self._cost_scale / self._volume_scale
        return found.fun * self._cost_scale, found.x[: len(columns)], prices

    def _blend(self, mixed: list[KnownDesign], weights: Floats, floors: Floors) -> None:
        """Mix levels, where only they differ. If that falls short, lean to a design that meets."""
        pipes, (first, *others) = self._tree.shape[0], mixed
        if not others or any((column.sizes != first.sizes).any() for column in others):
            return
        # Drops and pumps come and go with the levels, so a blend may break a rule.
        blend = np.average([column.design for column in mixed], axis=0, weights=weights)
        blend[:pipes] = first.design[:pipes]
        safe = next((column.design for column in mixed if column.meets(floors)), blend)
        for share in (0, 0.01, 0.1, 0.5):
            design = blend + share * (safe - blend)
            if self._tree.timed or self._tree.basis.rules.precision:
                design = self._tree.lay(self._tree.targets(design[None]))[0]
            if self._tree.keeps_rules(design) and self._keep(design).meets(floors):
                return


def _halves(mixed: list[KnownDesign], allowed: Bools) -> list[Bools]:
    """The allowed sizes, split at the pipe on whose size the mixed designs differ most."""
    if not mixed:
        return []
    sizes = np.array([column.sizes for column in mixed])
    diameters = np.array([column.design[: len(allowed)] for column in mixed])
    pipe = np.ptp(diameters**2, axis=0).argmax()
    if not np.ptp(sizes[:, pipe]):
        return []
    cut = (sizes[:, pipe].min() + sizes[:, pipe].max()) // 2 + 1
    smaller, larger = allowed.copy(), allowed.copy()
    smaller[pipe, cut:] = larger[pipe, :cut] = False
    return [smaller, larger]
