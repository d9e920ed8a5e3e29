"""The dynamic programme over a whole tree: labels from the heads down, and a design back up."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import TYPE_CHECKING

import numpy as np

from pipefront.arrays import Bools, Floats
from pipefront.evaluators.sewers import dp_steps as sewer_dp
from pipefront.evaluators.sewers.dp_levels import Manhole, Reach, cheapest_with_drop, extend_on_grid
from pipefront.evaluators.sewers.dp_steps import COST, END, INLET, SIZE, START, Prices
from pipefront.evaluators.sewers.limits import (
    BOTTOM_DOWN,
    BOTTOM_UP,
    LEAST_SLOPE,
    MOST_SLOPE,
    TOP_DOWN,
    TOP_UP,
)
from pipefront.evaluators.sewers.part_full import part_full
from pipefront.networks import units
from pipefront.problems.sewers.costs import price_steps
from pipefront.problems.sewers.indices import pipe_index

if TYPE_CHECKING:
    from pipefront.problems.sewers.sizing.problem import SewerSizing

Step = Callable[[int, list[Floats]], Floats]
"""A pipe's labels, from those of the pipes that drain to it."""
Watch = Callable[[], None]
"""Called between pipes. It may raise, to end the work."""
_SPAN = 60.0
"""Labels this far (m) below the shallowest that arrives are not followed."""
_HIGHEST_STEP = 30.0
"""Drops and lifts are priced to this height (m), and continue straight above it."""
_NONE = np.empty(0)


@dataclass(frozen=True)
class Solution:
    value: float
    """What the programme minimised. Infinite if no design keeps the rules."""
    design: Floats | None = None
    stuck: str | None = None
    """The first pipe that could not be laid."""


class Programme:
    def __init__(self, problem: "SewerSizing", flow: Floats) -> None:
        self.problem, self.route, self.flow = problem, problem.route, flow
        self.ground_fall = self.route.ground_up - self.route.ground_down
        self.above: list[list[int]] = [[] for _ in flow]
        for pipe, below in enumerate(self.route.drains_to.tolist()):
            if below >= 0:
                self.above[below].append(pipe)

    def shallow(self, limits: Floats, grid: float, watch: Watch) -> Solution:
        """The cheapest of the designs that are as shallow as their sizes allow, without pumps."""
        step = self._shallow_step(limits, self.problem.costs.prices, grid, False)
        return self.solve(step, _NONE, watch)

    def lower_bound(self, limits: Floats, grid: float, watch: Watch) -> float:
        """No design without pumps costs less, on any grid or none."""
        *tables, offset = self.problem.costs.prices
        pipe, manhole, outlet = (
            np.minimum.accumulate(t[:, ::-1], 1)[:, ::-1].copy() for t in tables
        )
        step = self._shallow_step(limits, Prices(pipe, manhole, outlet, offset), grid, True)
        return self._total(self._labels(step, watch))

    def solve(self, step: Step, drop: Floats, watch: Watch) -> Solution:
        labels = self._labels(step, watch)
        if len(labels) < len(self.flow) or not np.isfinite(value := self._total(labels)):
            return Solution(np.inf, stuck=self.problem.sewer.pipes[list(labels)[-1]])
        return Solution(value, self._trace(labels, drop))

    @cached_property
    def drop(self) -> Floats:
        """The price of a drop, by height."""
        if not (drops := self.problem.settings.drops):
            return _NONE
        heights = price_steps(_HIGHEST_STEP)
        return _capped(self.problem.costs.drop(heights), heights, drops.max_height)

    def pump(self, pipe: int, highest: float) -> Floats:
        """The price of a station at a pipe's upper end, by lift."""
        if not (pumps := self.problem.settings.pumps) or not self.above[pipe]:
            return _NONE
        lifts = price_steps(round(min(max(highest, 0), _HIGHEST_STEP), 2) + 0.01)
        price = self.problem.costs.pump(self.flow[pipe], np.maximum(lifts, 1e-4))
        return _capped(price, lifts, pumps.max_lift)

    def _shallow_step(self, limits: Floats, prices: Prices, grid: float, hopeful: bool) -> Step:
        route = self.route
        tops = np.maximum(limits[:, :, TOP_UP], limits[:, :, TOP_DOWN]).max(axis=1)

        def step(pipe: int, incoming: list[Floats]) -> Floats:
            arrivals = reduce(sewer_dp.join, incoming) if incoming else sewer_dp.source()
            fall, last = self.ground_fall[pipe], bool(route.drains_to[pipe] < 0)
            deepest = max(arrivals[:, END].min(), tops[pipe]) + max(-fall, 0) + _SPAN
            return sewer_dp.extend(
                arrivals,
                limits[pipe],
                route.length[pipe],
                fall,
                last,
                prices,
                grid,
                deepest,
                hopeful,
            )

        return step

    def _labels(self, step: Step, watch: Watch) -> dict[int, Floats]:
        """By pipe, as far as the first that has none."""
        labels: dict[int, Floats] = {}
        for pipe in self.route.order.tolist():
            watch()
            labels[pipe] = step(pipe, [labels[above] for above in self.above[pipe]])
            if not len(labels[pipe]):
                break
        return labels

    def _total(self, labels: dict[int, Floats]) -> float:
        last = np.flatnonzero(self.route.drains_to < 0).tolist()
        if any(pipe not in labels for pipe in last):
            return np.inf
        return float(sum(labels[pipe][:, COST].min(initial=np.inf) for pipe in last))

    def _trace(self, labels: dict[int, Floats], drop: Floats) -> Floats:
        route, chosen = self.route, np.empty((len(labels), 5))
        for pipe in route.order[::-1].tolist():
            if (below := route.drains_to[pipe]) < 0:
                row = int(labels[pipe][:, COST].argmin())
            elif len(drop) and chosen[below, INLET] == chosen[below, START]:
                row = cheapest_with_drop(
                    labels[pipe], chosen[below, SIZE], chosen[below, START], drop
                )
            else:
                row = sewer_dp.cheapest(labels[pipe], chosen[below, SIZE], chosen[below, INLET])
            chosen[pipe] = labels[pipe][row]
        size = chosen[:, SIZE].astype(int)
        up, down = (chosen[:, end] + route.offset[size] for end in (START, END))
        return np.concatenate([route.sizes[size], route.ground_up - up, route.ground_down - down])


class Grid:
    """The programme on a grid of levels, within limits whose bottoms are finite."""

    def __init__(self, programme: Programme, limits: Floats, step: float) -> None:
        self._programme, self.limits, self.step = programme, limits, step
        self._first_step = np.floor(
            (limits[:, :, TOP_DOWN] - limits[:, :, BOTTOM_UP]).min(axis=1) / step
        ).astype(int)
        self._indices: dict[tuple[str, int], Floats] = {}

    def cheapest(
        self,
        watch: Watch,
        rewards: Mapping[str, tuple[float, float]] | None = None,
        allowed: Bools | None = None,
    ) -> Solution:
        """The design of least cost − Σ price × volume × (index − floor), over all pipes.

        `rewards` has a price and a floor for each index, and `allowed` (pipes, sizes) the sizes.
        """
        programme, route, limits = self._programme, self._programme.route, self.limits.copy()
        prices = programme.problem.costs.prices
        if allowed is not None:
            limits[~allowed, MOST_SLOPE] = -1

        def step(pipe: int, incoming: list[Floats]) -> Floats:
            labels = np.concatenate(incoming) if incoming else np.empty((0, 5))
            bounds = np.cumsum([0, *map(len, incoming)])
            shape = route.length[pipe], programme.ground_fall[pipe], bool(route.drains_to[pipe] < 0)
            extra = self._extra(pipe, rewards or {})
            reach = Reach(limits[pipe], *shape, self.step, extra, self._first_step[pipe])
            manhole = Manhole(programme.drop, self._pump(pipe, labels))
            return extend_on_grid(labels, bounds, manhole, reach, prices)

        return programme.solve(step, programme.drop, watch)

    def _pump(self, pipe: int, incoming: Floats) -> Floats:
        route = self._programme.route
        if not route.pumps:
            return _NONE
        top = (self.limits[pipe, :, TOP_UP] - route.offset).min()
        return self._programme.pump(pipe, incoming[:, END].max(initial=0) - top)

    def _extra(self, pipe: int, rewards: Mapping[str, tuple[float, float]]) -> Floats:
        route = self._programme.route
        volume = np.pi / 4 * route.sizes[:, None] ** 2 * route.length[pipe]
        parts = [
            price * volume * (floor - self._index(name, pipe))
            for name, (price, floor) in rewards.items()
            if price
        ]
        return sum(parts[1:], parts[0]) if parts else np.empty((0, 0))

    def _index(self, name: str, pipe: int) -> Floats:
        """(sizes, steps): a pipe's index, by how much deeper it ends than it starts."""
        if (name, pipe) not in self._indices:
            programme, limits = self._programme, self.limits[pipe]
            problem, length = programme.problem, programme.route.length[pipe]
            last = np.ceil((limits[:, BOTTOM_DOWN] - limits[:, TOP_UP]).max() / self.step)
            sink = self.step * np.arange(
                self._first_step[pipe], max(last, self._first_step[pipe]) + 1
            )
            slope = (sink + programme.ground_fall[pipe]) / length
            slope = np.maximum(np.minimum(slope, limits[:, [MOST_SLOPE]]), limits[:, [LEAST_SLOPE]])
            flow, size, n = (
                programme.flow[pipe],
                problem.sizes[:, None],
                problem.sewer.manning[pipe],
            )
            self._indices[name, pipe] = pipe_index(
                name, problem.settings.indices, lambda load: part_full(load * flow, size, slope, n)
            )
        return self._indices[name, pipe]


def _capped(prices: Floats, heights: Floats, most: str | None) -> Floats:
    allowed = np.isfinite(prices) & (heights <= (units.quantity(most, "m") if most else np.inf))
    return np.where(allowed, prices, np.inf)
