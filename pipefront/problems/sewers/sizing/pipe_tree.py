"""A sewer as exact solvers and local searches see it: a tree of pipes with fixed flows."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pipefront.arrays import Bools, Floats, Ints
from pipefront.evaluators.sewers.dp_steps import PRICE_STEP
from pipefront.evaluators.sewers.laying import lay
from pipefront.evaluators.sewers.limits import (
    BOTTOM_DOWN,
    BOTTOM_UP,
    LEAST_SLOPE,
    MOST_SLOPE,
    TOP_DOWN,
    TOP_UP,
)
from pipefront.problems.expressions.terms import Term
from pipefront.problems.sewers.batch import SewerBatch
from pipefront.problems.sewers.costs import LEVEL_TOLERANCE
from pipefront.problems.sewers.indices import INDICES
from pipefront.problems.sewers.sizing.limits import usable
from pipefront.problems.sewers.sizing.programme import Grid, Programme, Solution, Watch

if TYPE_CHECKING:
    from pipefront.problems.sewers.sizing.problem import SewerSizing

_TOPS, _BOTTOMS = [TOP_UP, TOP_DOWN], [BOTTOM_UP, BOTTOM_DOWN]
_ROUND_STEPS = np.outer([1e-3, 1e-2, 0.1, 1, 10], [1, 2, 2.5, 5]).ravel()
_FEWEST_LEVELS = 12


class LayingTargets(NamedTuple):
    """Designs as what `lay` is asked for, so that a change to one pipe carries downstream."""

    sizes: Ints
    """(designs, pipes): places in the list of sizes."""
    covers: Floats
    """(designs, 2, pipes): −∞ at an end that lies as high as it can."""
    pumped: Bools


class PipeTree:
    def __init__(self, problem: "SewerSizing", limits: Floats, flow: Floats) -> None:
        self._problem, self._limits, self._route = problem, limits, problem.route
        self._programme = Programme(problem, flow)
        self.shape: tuple[int, int] = limits.shape[:2]
        """How many pipes, and how many sizes."""
        self.pumps, self.routed = problem.route.pumps, problem.routed
        self.floors: dict[str, float] = {}
        """The least value that the study allows of each index, a mean of the pipes' by volume."""
        self.traded: list[str] = []
        """The indices that the study maximises."""
        self.obstacles: list[str] = []
        """Why the programme cannot solve this study exactly, if so."""
        self.indices = [name for name in INDICES if name in problem.used]
        self._read_goals()

    def shallow(self, grid: float, watch: Watch) -> Solution:
        """The cheapest of the designs that are as shallow as their sizes allow, without pumps."""
        return self._programme.shallow(self._limits, grid, watch)

    def lower_bound(self, grid: float, watch: Watch) -> float | None:
        """On the cost of any design that keeps the rules, where one can be had."""
        if self.pumps or self._programme.drop.min(initial=0) < 0:
            return None
        return self._programme.lower_bound(self._limits, grid, watch)

    def window(self, design: Floats | None, reach: float) -> Floats:
        """Limits that allow every size, from the highest levels to `reach` below a design's."""
        design = self.fallback(pumps=False) if design is None else design
        depths = self._depths(design[None])[0]
        limits = self._tight.copy()
        deepest = np.maximum(depths.T[:, None], limits[:, :, _TOPS].min(axis=1, keepdims=True))
        limits[:, :, _BOTTOMS] = np.minimum(limits[:, :, _BOTTOMS], deepest + reach)
        return limits

    def band(self, design: Floats, width: float) -> Floats:
        """Limits that allow a design's sizes and the next ones, within `width` of its levels."""
        sizes, offset, limits = self.sizes_of(design), self._route.offset, self._tight.copy()
        lines = self._depths(design[None])[0].T - offset[sizes, None]
        depths = lines[:, None] + offset[:, None]
        limits[:, :, _TOPS] = np.maximum(limits[:, :, _TOPS], depths - width)
        limits[:, :, _BOTTOMS] = np.minimum(limits[:, :, _BOTTOMS], depths + width)
        limits[np.abs(sizes[:, None] - np.arange(self.shape[1])) > 1, MOST_SLOPE] = -1
        return limits

    def step_for(self, limits: Floats, work: float) -> float:
        """The finest round grid on which about `work` pairs of levels lie within the limits."""
        spans = np.maximum(limits[:, :, _BOTTOMS] - limits[:, :, _TOPS], 0)[usable(limits)]
        if not len(spans):
            return float(_ROUND_STEPS[-1])
        step = min(np.sqrt(spans.prod(axis=1).sum() / work), spans.mean() / _FEWEST_LEVELS)
        return float(_ROUND_STEPS[np.searchsorted(_ROUND_STEPS[:-1], step)])

    def grid(self, limits: Floats, step: float) -> Grid:
        return Grid(self._programme, limits, step)

    def depth_can_pay(self, limits: Floats) -> bool:
        """Whether, within the limits, a design might cost less for lying deeper than it must."""
        if self.pumps or len(self._programme.drop):
            return True
        depths = slice(int(max(limits[:, :, _BOTTOMS].max(), 0) / PRICE_STEP) + 2)
        tables = (table[:, depths] for table in self._problem.costs.prices[:2])
        return any((table[:, 1:] < table[:, :-1] - 1e-9).any() for table in tables)

    def keeps_rules(self, design: Floats) -> bool:
        batch = self._steady(design)
        return not any(rule.violation(batch)[0] for rule in self._problem.rules.constraints)

    def account(self, design: Floats) -> dict[str, float]:
        """A design's `cost`, its `volume` and its indices, at the fixed flows."""
        batch = self._steady(design)
        return {name: float(batch[name].sum()) for name in ("cost", "volume", *self.indices)}

    def rerouted(self, design: Floats) -> "PipeTree":
        """With a design's routed peaks as the fixed flows."""
        flow = self._problem.batch(design[None]).flow.ravel()
        return PipeTree(self._problem, self._problem.limits_at(flow), flow)

    def sizes_of(self, designs: Floats) -> Ints:
        return np.searchsorted(self._route.sizes, designs[..., : self.shape[0]] - 1e-9)

    def fallback(self, pumps: bool = True) -> Floats:
        """A design that comes near the rules even where none can keep them."""
        shape = (1, self.shape[0])
        covers = np.full((1, 2, shape[1]), -np.inf)
        route = self._route._replace(pumps=self.pumps and pumps)
        return lay(route, self._limits, np.full(shape, -1), covers, np.zeros(shape, bool))[0]

    def lay(self, targets: LayingTargets) -> Floats:
        return lay(self._route, self._limits, *targets)

    def covers(self, designs: Floats) -> Floats:
        """(designs, 2, pipes): from the ground to the crown."""
        return self._depths(designs) - designs[:, None, : self.shape[0]]

    def targets(self, designs: Floats) -> LayingTargets:
        """What to ask of `lay` to get these designs."""
        route, sizes = self._route, self.sizes_of(designs)
        limits, depths = self._limits[np.arange(self.shape[0]), sizes], self._depths(designs)
        up, down = depths[:, 0], depths[:, 1]
        inlet = np.full((len(designs), self.shape[0] + 1), -np.inf)
        np.maximum.at(inlet.T, route.drains_to, (down - route.offset[sizes]).T)
        inlet = inlet[:, :-1] + route.offset[sizes]
        pumped = up < inlet - LEVEL_TOLERANCE
        highest_up = np.maximum(np.where(pumped, -np.inf, inlet), limits[..., TOP_UP])
        sink = limits[..., LEAST_SLOPE] * route.length - self._programme.ground_fall
        highest = np.stack([highest_up, np.maximum(up + sink, limits[..., TOP_DOWN])], axis=1)
        covers = np.where(depths > highest + LEVEL_TOLERANCE, self.covers(designs), -np.inf)
        return LayingTargets(sizes, covers, pumped)

    @cached_property
    def _tight(self) -> Floats:
        """The limits, with no lower end higher than the flattest slope can bring it."""
        limits, route = self._limits.copy(), self._route
        least = np.where(usable(limits), limits[:, :, LEAST_SLOPE], 0) * route.length[:, None]
        highest = limits[:, :, TOP_UP] + least - self._programme.ground_fall[:, None]
        limits[:, :, TOP_DOWN] = np.maximum(limits[:, :, TOP_DOWN], highest)
        return limits

    def _steady(self, design: Floats) -> SewerBatch:
        sewer = replace(self._problem.sewer, flow=self._programme.flow)
        return SewerBatch(self._problem, design[None], sewer)

    def _depths(self, designs: Floats) -> Floats:
        inverts = designs.reshape(len(designs), 3, -1)[:, 1:]
        return np.stack([self._route.ground_up, self._route.ground_down]) - inverts

    def _read_goals(self) -> None:
        problem, has_cost = self._problem, False
        if self.routed:
            self.obstacles.append("with `routing: swmm`, the flows depend on the design")
        for objective in problem.objectives:
            name = _metric(objective.term)
            if name in INDICES and objective.sign < 0:
                self.traded.append(name)
            elif name == "cost" and objective.sign > 0:
                has_cost = True
            else:
                self.obstacles.append(f"'{objective.name}' is neither least cost nor a best index")
        if not has_cost:
            self.obstacles.append("no objective is `minimize: cost`")
        held = {id(constraint) for constraint in problem.bounds.held}
        for constraint in problem.constraints:
            name = _metric(constraint.value)
            if name in INDICES and constraint.sign < 0 and constraint.limit.constant:
                floor = float(np.nanmax(constraint.limit.value))
                self.floors[name] = max(floor, self.floors.get(name, floor))
            elif id(constraint) not in held:
                self.obstacles.append(
                    f"'{constraint.text}' is neither a fixed limit on a pipe nor an index's floor"
                )


def _metric(term: Term) -> str:
    """The name that a term consists of, if it is only that."""
    return term.value if term.operation == "name" else ""
