"""A sewer as a search over layouts sees it, and what its genes stand for."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from threading import get_ident

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.evaluators.sewers import site as column
from pipefront.evaluators.sewers.laying import (
    AT_TRUE_FLOWS,
    DrainageTrees,
    as_designs,
    lay,
    lay_adaptively,
)
from pipefront.evaluators.sewers.loads import rational_flows
from pipefront.evaluators.sewers.loop_cutting import (
    REVERSED,
    StreetGraph,
    cut_loops,
    drainage,
    find_loops,
)
from pipefront.evaluators.sewers.site import FORCE_MAIN, Memo, SewerSite, new_memo
from pipefront.problems.sewers.costs import Costs
from pipefront.problems.sewers.goals import Goals
from pipefront.problems.sewers.site.loads import DryWeather
from pipefront.problems.sewers.sizing.pipe_tree import PipeTree

_STEPS = 256
"""The grid of a gene in [0, 1]. It has room for the longest list of sizes."""


@dataclass(frozen=True)
class LayoutChoice:
    graph: StreetGraph
    site: SewerSite
    weather: DryWeather
    costs: Costs
    goals: Goals
    tree: Callable[[Ints], PipeTree]
    """One layout, as the exact solver takes it."""

    @property
    def exact(self) -> bool:
        """Whether the cheapest sizing of a layout is all that the study could want of it."""
        goals = self.goals
        further = goals.limits or goals.floors or goals.obstacles or self.costs.drop_term
        return goals.cost_only and not further

    @property
    def length(self) -> Floats:
        return self.site.trenches[0, :, column.LENGTH]

    def route(self, layouts: Ints) -> DrainageTrees:
        drains_to, order, loads = drainage(self.graph, layouts)
        return DrainageTrees(
            self.site, order, drains_to, layouts & REVERSED, self.weather.carried(loads)
        )

    def designs(self, layouts: Ints, drafts: Floats, route: DrainageTrees | None = None) -> Floats:
        """From (designs, 4, pipes), as `enter` writes them. A draft may have been made for other
        flows than its own, or without some rule, and is then laid again as near to it as can be."""
        pipes = layouts.shape[1]
        if self._needs_laying:
            route = route or self.route(layouts)
            ground = self.site.trenches[
                route.way, np.arange(pipes), column.GROUND_UP : column.GROUND_DOWN + 1
            ]
            covers = np.ascontiguousarray(
                ground.transpose(0, 2, 1) - drafts[:, 1:3] - drafts[:, :1]
            )
            sizes = np.searchsorted(self.site.sizes, drafts[:, 0])
            designs = lay(route, AT_TRUE_FLOWS, sizes, covers, drafts[:, 3])
        else:
            designs = as_designs(self.site, drafts)
        return np.hstack([designs[:, : 3 * pipes], layouts, designs[:, 3 * pipes :]])

    def times(self, route: DrainageTrees, designs: Floats) -> Floats:
        """(designs, pipes): the times of concentration."""
        diameter, up, down = designs.reshape(len(designs), -1, len(self.length)).transpose(1, 0, 2)[
            :3
        ]
        listed = self.site.trenches[0]
        pipes = listed[:, [column.LENGTH, column.ROUGHNESS, column.ENTRY_TIME]].T.copy()
        trees, slope = (route.order, route.drains_to, route.carried), (up - down) / self.length
        viscosity = listed[0, column.VISCOSITY]
        return rational_flows(self.site.rain, *trees, diameter.copy(), slope, pipes, viscosity)[1]

    @cached_property
    def _needs_laying(self) -> bool:
        """Whether the study has anything that a draft takes no account of."""
        site, marks = self.site, [column.PRECISION, column.EXISTING, column.POINTS]
        special = site.trenches[0][:, marks].any() or site.steps.any()
        return bool(special or len(site.rain) or site.pumps == FORCE_MAIN)


class LayoutEncoding:
    """α and β for each loop, then a diameter and a slope for each pipe, and a pump if priced."""

    def __init__(self, graph: StreetGraph, pumps: int, pipes: list[str]) -> None:
        self._loops, self._shape = find_loops(graph), (3 if pumps else 2, len(pipes))
        self._memos: dict[int, Memo] = {}
        """Each thread has its own."""
        loops = [str(number + 1) for number in range(len(self._loops))]
        # Earlier cuts can stretch a loop over the whole graph, and α must still reach every pipe.
        groups = [("cut", loops, max(_STEPS, len(pipes))), ("end", loops, 2)]
        groups += [("diameter", pipes, _STEPS), ("slope", pipes, _STEPS)]
        groups += [("pump", pipes, pumps + 1)] if pumps else []
        self.variables = [f"{word} {name}" for word, names, _ in groups for name in names]
        self.options = np.array([steps for _, names, steps in groups for _ in names])

    def decode(self, genes: Ints, choice: LayoutChoice) -> Floats:
        loops, shares = len(self._loops), genes / (self.options - 1)
        alpha, beta = shares[:, :loops].copy(), genes[:, loops : 2 * loops].copy()
        layouts = cut_loops(choice.graph, self._loops, alpha, beta)
        route, sizing = choice.route(layouts), shares[:, 2 * loops :].reshape(-1, *self._shape)
        if get_ident() not in self._memos:
            self._memos[get_ident()] = new_memo(choice.site)
        drafts = lay_adaptively(route, self._memos[get_ident()], sizing.copy())
        return choice.designs(layouts, drafts, route)
