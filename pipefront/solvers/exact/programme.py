"""The dynamic programme over a whole tree: labels from the heads down, and a design back up."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from pipefront.arrays import Bools, Floats
from pipefront.evaluators.sewers.laying import as_designs
from pipefront.evaluators.sewers.part_full import part_full
from pipefront.evaluators.sewers.site import (
    BOTTOM_DOWN,
    BOTTOM_UP,
    FORCE_MAIN,
    LEAST_SLOPE,
    MOST_SLOPE,
    POINTS,
    TOP_DOWN,
    TOP_UP,
)
from pipefront.problems.sewers.costs import PRICE_STEP, Prices
from pipefront.problems.sewers.metrics import pipe_index
from pipefront.problems.sewers.sizing.pipe_tree import LocalPrices, PipeTree, usable
from pipefront.progress import stage
from pipefront.solvers.exact import dp_steps
from pipefront.solvers.exact.dp_steps import (
    COST,
    END,
    FORCED,
    INLET,
    SIZE,
    START,
    WIDTH,
    Manhole,
    PipeOnGrid,
    cheapest_with_drop,
    extend_on_grid,
    extend_with_pumps,
    with_force_mains,
)

Step = Callable[[int, list[Floats]], Floats]
"""A pipe's labels, from those of the pipes that drain to it."""
BudgetCheck = Callable[[], None]
"""Called between pipes. It may raise, to end the work."""
_SPAN = 60.0
"""Labels this far (m) below the shallowest that arrives are not followed."""
_NO_WAYS = np.empty((0, 4))
_FREE_DROPS = np.empty((0, 1, 1, 0))
_TOPS, _BOTTOMS = [TOP_UP, TOP_DOWN], [BOTTOM_UP, BOTTOM_DOWN]
_ROUND_STEPS = np.outer([1e-3, 1e-2, 0.1, 1, 10], [1, 2, 2.5, 5]).ravel()
_FEWEST_LEVELS = 12


@dataclass(frozen=True)
class TreeOptimum:
    value: float
    """What the programme minimised. Infinite if no design keeps the rules."""
    design: Floats | None = None
    stuck: str | None = None
    """The first pipe that could not be laid."""


class Programme:
    def __init__(self, tree: PipeTree) -> None:
        self.tree, self.site, self.sewer = tree, tree.route.site, tree.sewer
        self.flow, self.trenches = self.sewer.flow, self.site.trenches[0]
        self.order, self.last = tree.route.order[0].tolist(), (self.sewer.drains_to < 0).tolist()
        self.existing = self.sewer.existing.tolist()
        self.costs, self.ground_fall = tree.basis.costs, tree.ground_fall
        self.priced_drops = bool(self.costs.drop_term or tree.local.on_drops)
        self.above: list[list[int]] = [[] for _ in self.flow]
        for pipe, below in enumerate(self.sewer.drains_to.tolist()):
            if below >= 0:
                self.above[below].append(pipe)

    def shallow(self, grid: float, check: BudgetCheck) -> TreeOptimum:
        """The cheapest of the designs that are as shallow as their sizes and pumps allow."""
        step = self._shallow_step(self.costs.prices, grid, False)
        return self.solve(step, False, check)

    def lower_bound(self, grid: float, check: BudgetCheck) -> float | None:
        """On the cost of any design that keeps the rules, where one can be had."""
        if self.site.pumps or self.tree.timed:
            return None
        *tables, offset = self.costs.prices
        pipe, manhole, outlet = (
            np.minimum.accumulate(t[:, ::-1], 1)[:, ::-1].copy() for t in tables
        )
        step = self._shallow_step(Prices(pipe, manhole, outlet, offset), grid, True)
        return self._total(self._labels(step, check))

    def solve(self, step: Step, priced_drops: bool, check: BudgetCheck) -> TreeOptimum:
        labels = self._labels(step, check)
        if len(labels) < len(self.flow) or not np.isfinite(value := self._total(labels)):
            return TreeOptimum(np.inf, stuck=self.tree.sewer.pipes[list(labels)[-1]])
        return TreeOptimum(value, self.tree.settled(self._trace(labels, priced_drops)))

    def window(self, design: Floats | None, reach: float) -> Floats:
        """Limits that allow every size, from the highest levels to `reach` below a design's."""
        design = self.tree.fallback(pumps=False) if design is None else design
        depths = self.tree.depths(design[None])[0]
        limits = self._tight.copy()
        deepest = np.maximum(depths.T[:, None], limits[:, :, _TOPS].min(axis=1, keepdims=True))
        limits[:, :, _BOTTOMS] = np.minimum(limits[:, :, _BOTTOMS], deepest + reach)
        return limits

    def band(self, design: Floats, width: float) -> Floats:
        """Limits that allow a design's sizes and the next ones, within `width` of its levels."""
        sizes, offset, limits = self.tree.sizes_of(design), self.site.offset, self._tight.copy()
        lines = self.tree.depths(design[None])[0].T - offset[sizes, None]
        depths = lines[:, None] + offset[:, None]
        limits[:, :, _TOPS] = np.maximum(limits[:, :, _TOPS], depths - width)
        limits[:, :, _BOTTOMS] = np.minimum(limits[:, :, _BOTTOMS], depths + width)
        limits[np.abs(sizes[:, None] - np.arange(self.tree.shape[1])) > 1, MOST_SLOPE] = -1
        return limits

    def step_for(self, limits: Floats, work: float) -> float:
        """The finest round grid on which about `work` pairs of levels lie within the limits."""
        spans = np.maximum(limits[:, :, _BOTTOMS] - limits[:, :, _TOPS], 0)[usable(limits)]
        if not len(spans):
            return float(_ROUND_STEPS[-1])
        step = min(np.sqrt(spans.prod(axis=1).sum() / work), spans.mean() / _FEWEST_LEVELS)
        return float(_ROUND_STEPS[np.searchsorted(_ROUND_STEPS[:-1], step)])

    def depth_can_pay(self, limits: Floats) -> bool:
        """Whether, within the limits, a design might cost less for lying deeper than it must."""
        if (
            self.site.pumps
            or self.priced_drops
            or self.tree.local.terms
            or self.trenches[:, POINTS].any()
        ):
            return True
        depths = slice(int(max(limits[:, :, _BOTTOMS].max(), 0) / PRICE_STEP) + 2)
        tables = (table[:, depths] for table in self.costs.prices[:2])
        return any((table[:, 1:] < table[:, :-1] - 1e-9).any() for table in tables)

    @cached_property
    def _tight(self) -> Floats:
        """The limits, with no lower end higher than the flattest slope can bring it."""
        limits, length = self.tree.limits.copy(), self.sewer.length
        least = np.where(usable(limits), limits[:, :, LEAST_SLOPE], 0) * length[:, None]
        highest = limits[:, :, TOP_UP] + least - self.ground_fall[:, None]
        limits[:, :, TOP_DOWN] = np.maximum(limits[:, :, TOP_DOWN], highest)
        return limits

    def arrivals(self, incoming: list[Floats]) -> Floats:
        """The ways in which some pipes can arrive at one manhole together."""
        if self.site.steps[0, 0]:
            incoming = [dp_steps.stepped(labels, self.site.steps) for labels in incoming]
        return reduce(dp_steps.join, incoming) if incoming else dp_steps.source()

    def _shallow_step(self, prices: Prices, grid: float, optimistic: bool) -> Step:
        limits = self.tree.limits
        tops = np.maximum(limits[:, :, TOP_UP], limits[:, :, TOP_DOWN]).max(axis=1)

        def step(pipe: int, incoming: list[Floats]) -> Floats:
            arrivals = self.arrivals(incoming)
            deepest = (
                max(arrivals[:, END].min(), tops[pipe]) + max(-self.ground_fall[pipe], 0) + _SPAN
            )
            own = limits[pipe], self.trenches[pipe], self.last[pipe], prices
            if self.existing[pipe]:
                arrivals = dp_steps.afresh(arrivals)
            elif self.site.pumps:
                pumping = self.costs.pumping, self.flow[pipe]
                return extend_with_pumps(arrivals, *own, *pumping, grid, deepest)
            return dp_steps.extend(arrivals, *own, grid, deepest, optimistic)

        return step

    def _labels(self, step: Step, check: BudgetCheck) -> dict[int, Floats]:
        """By pipe, as far as the first that has none."""
        labels: dict[int, Floats] = {}
        with stage("Sizing the pipes", len(self.order)) as advance:
            for pipe in self.order:
                check()
                labels[pipe] = step(pipe, [labels[above] for above in self.above[pipe]])
                advance()
                if not len(labels[pipe]):
                    break
        return labels

    def _total(self, labels: dict[int, Floats]) -> float:
        last = np.flatnonzero(self.last).tolist()
        if any(pipe not in labels for pipe in last):
            return np.inf
        return float(sum(labels[pipe][:, COST].min(initial=np.inf) for pipe in last))

    def _trace(self, labels: dict[int, Floats], priced_drops: bool) -> Floats:
        site, sewer, chosen = self.site, self.sewer, np.empty((len(labels), WIDTH))
        for pipe in reversed(self.order):
            if (below := sewer.drains_to[pipe]) < 0 or self.existing[below]:
                row = int(labels[pipe][:, COST].argmin())
            else:
                size, _, _, start, inlet, forced = chosen[below]
                fits = labels[pipe], size, inlet, site.steps[int(size)]
                if priced_drops and inlet == start and not forced:
                    row = cheapest_with_drop(*fits, site.offset, self.tree.local.of_drops(pipe))
                else:
                    row = dp_steps.cheapest(*fits)
            chosen[pipe] = labels[pipe][row]
        sizes = chosen[:, SIZE].astype(int)
        depths = chosen[:, [START, END]].T + site.offset[sizes]
        inverts = np.stack([sewer.ground_up, sewer.ground_down]) - depths
        if self.tree.basis.rules.precision or any(self.existing):
            inverts = inverts.round(10)
        laid = np.vstack([site.sizes[sizes], inverts, FORCE_MAIN * chosen[:, FORCED]])
        return as_designs(site, laid[None])[0]


class GridProgramme:
    """The programme on a grid of levels, within limits whose bottoms are finite."""

    def __init__(self, programme: Programme, limits: Floats, step: float) -> None:
        self._programme, self.limits, self.step = programme, limits, step
        self._first_step = np.floor(
            (limits[:, :, TOP_DOWN] - limits[:, :, BOTTOM_UP]).min(axis=1) / step
        ).astype(int)
        self._indices: dict[tuple[str, int], Floats] = {}

    def cheapest(
        self,
        check: BudgetCheck,
        rewards: Mapping[str, tuple[float, float]] | None = None,
        allowed: Bools | None = None,
    ) -> TreeOptimum:
        """The design of least cost − Σ price × volume × (index − floor), over all pipes.

        `rewards` has a price and a floor for each index or sum, and `allowed` (pipes, sizes) the
        sizes.
        """
        programme, limits = self._programme, self.limits.copy()
        pumped = programme.site.pumps == FORCE_MAIN
        if allowed is not None:
            limits[~allowed, MOST_SLOPE] = -1
        tree, rewards = programme.tree, dict(rewards or {})
        local, constant = tree.local, 0.0
        for name in [name for name in rewards if name in tree.goals.sums]:
            spare, price = tree.goals.sums[name], -rewards.pop(name)[0] * tree.usual_volume
            local = replace(local, terms=local.terms + spare.scaled_terms(price))
            constant += price * spare.constant

        def step(pipe: int, incoming: list[Floats]) -> Floats:
            trench, last = programme.trenches[pipe], programme.last[pipe]
            extra = self._extra(pipe, rewards)
            first, count = self._first_step[pipe], np.zeros(1, np.int64)
            laid = PipeOnGrid(limits[pipe], trench, last, self.step, extra, first, _NO_WAYS, count)
            if programme.existing[pipe]:
                labels = self._labels(pipe, [], laid, local)
                labels[:, COST] += sum(above[:, COST].min() for above in incoming)
                return labels
            labels = self._labels(pipe, incoming, laid, local)
            return self._with_mains(pipe, incoming, labels, local) if pumped else labels

        found = programme.solve(step, programme.priced_drops, check)
        return replace(found, value=found.value + constant)

    def _labels(
        self, pipe: int, incoming: list[Floats], laid: PipeOnGrid, local: LocalPrices
    ) -> Floats:
        prices = self._programme.costs.prices
        labels = np.concatenate(incoming) if incoming else np.empty((0, WIDTH))
        above = labels, np.cumsum([0, *map(len, incoming)]), self._manhole(pipe, labels)
        found = extend_on_grid(*above, laid, prices)
        if not local.concern(pipe, "pipe"):
            return found
        # That pass has counted the ways to lay the pipe. The next lists them, to be priced.
        laid = laid._replace(ways=np.zeros((laid.tally[0], 4)))
        extend_on_grid(*above, laid, prices)
        laid.ways[:, 3] = local.of_laying(pipe, laid.ways)
        return extend_on_grid(*above, laid, prices)

    def _manhole(self, pipe: int, incoming: Floats) -> Manhole:
        programme = self._programme
        site, local, drop, pump = programme.site, programme.tree.local, _FREE_DROPS, np.empty(0)
        if local.on_drops and programme.above[pipe]:
            drop = np.stack(np.broadcast_arrays(*map(local.of_drops, programme.above[pipe])))
        elif programme.priced_drops:  # A head gets it too, since it tells that no step is free.
            drop = programme.costs.drop_prices[None, None, None]
        if site.pumps and len(incoming):
            top = (self.limits[pipe, :, TOP_UP] - site.offset).min()
            highest = incoming[:, END].max(initial=0) + site.steps[0, 0] - top
            pump = programme.costs.pump_prices(programme.flow[pipe], highest)
        if len(pump) and local.concern(pipe, "lift"):
            pump = pump + local.of_lifts(pipe, PRICE_STEP * np.arange(len(pump), dtype=float))
        return Manhole(drop, pump, site.steps)

    def _with_mains(
        self, pipe: int, incoming: list[Floats], labels: Floats, local: LocalPrices
    ) -> Floats:
        programme = self._programme
        tree, costs, arrivals = programme.tree, programme.costs, programme.arrivals(incoming)
        own = tree.limits[pipe], programme.trenches[pipe], programme.last[pipe], costs.prices
        labels = with_force_mains(labels, arrivals, *own, costs.pumping, programme.flow[pipe])
        if not local.concern(pipe, "pipe", "lift"):
            return labels
        mains = labels[forced := labels[:, FORCED] > 0]
        ways = mains[:, [SIZE, START, END]]
        ways[:, 1:] += programme.site.offset[mains[:, SIZE].astype(int), None]
        lifts = local.batch(pipe, ways, True)["lift"][:, 0]
        lifts = lifts + np.maximum(mains[:, INLET] - mains[:, START], 0)
        labels[forced, COST] += local.of_laying(pipe, ways, True)
        labels[forced, COST] += local.of_lifts(pipe, lifts)
        return labels[np.isfinite(labels[:, COST])]

    def _extra(self, pipe: int, rewards: Mapping[str, tuple[float, float]]) -> Floats:
        tree = self._programme.tree
        volume = np.pi / 4 * tree.sizes[:, None] ** 2 * tree.sewer.length[pipe]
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
            tree, length = programme.tree, programme.sewer.length[pipe]
            last = np.ceil((limits[:, BOTTOM_DOWN] - limits[:, TOP_UP]).max() / self.step)
            sink = self.step * np.arange(
                self._first_step[pipe], max(last, self._first_step[pipe]) + 1
            )
            slope = (sink + programme.ground_fall[pipe]) / length
            slope = np.maximum(np.minimum(slope, limits[:, [MOST_SLOPE]]), limits[:, [LEAST_SLOPE]])
            shape = tree.sizes[:, None], slope, tree.sewer.friction[pipe], tree.basis.viscosity
            self._indices[name, pipe] = pipe_index(
                name,
                tree.basis.indices,
                lambda load: part_full(load * programme.flow[pipe], *shape),
            )
        return self._indices[name, pipe]
