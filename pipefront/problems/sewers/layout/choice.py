"""A sewer as a search over layouts sees it: a graph of streets, with its rules and prices."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.evaluators.sewers import trench
from pipefront.evaluators.sewers.laying import AT_TRUE_FLOWS, Route, as_designs, lay
from pipefront.evaluators.sewers.layout.loop_cutting import REVERSED, Graph, drainage
from pipefront.evaluators.sewers.loads import rational_flows
from pipefront.evaluators.sewers.site import FORCE_MAIN, Site
from pipefront.problems.sewers.costs import Costs
from pipefront.problems.sewers.goals import Goals
from pipefront.problems.sewers.site.loads import DryWeather
from pipefront.problems.sewers.sizing.pipe_tree import PipeTree


@dataclass(frozen=True)
class LayoutChoice:
    graph: Graph
    site: Site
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
        return self.site.trenches[0, :, trench.LENGTH]

    def route(self, layouts: Ints) -> Route:
        drains_to, order, loads = drainage(self.graph, layouts)
        return Route(self.site, order, drains_to, layouts & REVERSED, self.weather.carried(loads))

    def designs(self, layouts: Ints, drafts: Floats, route: Route | None = None) -> Floats:
        """From (designs, 4, pipes), as `enter` writes them. A draft may have been made for other
        flows than its own, or without some rule, and is then laid again as near to it as can be."""
        pipes = layouts.shape[1]
        if self._needs_laying:
            route = route or self.route(layouts)
            ground = self.site.trenches[
                route.way, np.arange(pipes), trench.GROUND_UP : trench.GROUND_DOWN + 1
            ]
            covers = np.ascontiguousarray(
                ground.transpose(0, 2, 1) - drafts[:, 1:3] - drafts[:, :1]
            )
            sizes = np.searchsorted(self.site.sizes, drafts[:, 0])
            designs = lay(route, AT_TRUE_FLOWS, sizes, covers, drafts[:, 3])
        else:
            designs = as_designs(self.site, drafts)
        return np.hstack([designs[:, : 3 * pipes], layouts, designs[:, 3 * pipes :]])

    def times(self, route: Route, designs: Floats) -> Floats:
        """(designs, pipes): the times of concentration."""
        diameter, up, down = designs.reshape(len(designs), -1, len(self.length)).transpose(1, 0, 2)[
            :3
        ]
        listed = self.site.trenches[0]
        pipes = listed[:, [trench.LENGTH, trench.ROUGHNESS, trench.ENTRY_TIME]].T.copy()
        trees, slope = (route.order, route.drains_to, route.carried), (up - down) / self.length
        viscosity = listed[0, trench.VISCOSITY]
        return rational_flows(self.site.rain, *trees, diameter.copy(), slope, pipes, viscosity)[1]

    @cached_property
    def _needs_laying(self) -> bool:
        """Whether the study has anything that a draft takes no account of."""
        site, marks = self.site, [trench.PRECISION, trench.EXISTING, trench.POINTS]
        special = site.trenches[0][:, marks].any() or site.steps.any()
        return bool(special or len(site.rain) or site.pumps == FORCE_MAIN)
