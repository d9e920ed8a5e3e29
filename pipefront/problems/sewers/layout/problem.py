"""Choose which way a sewer runs through its streets, with its diameters and levels."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pipefront.arrays import Array, Floats, Ints
from pipefront.errors import InputError, at, listing
from pipefront.evaluators.sewers.laying import DrainageTrees
from pipefront.evaluators.sewers.layout.loop_cutting import (
    CUT,
    graph_of,
    shortest_ways,
)
from pipefront.evaluators.sewers.loads import DRY, INFLOW, LOADS, STEADY
from pipefront.evaluators.sewers.site import site_limits
from pipefront.networks.files.tables import read_table
from pipefront.networks.inputs import Inputs
from pipefront.networks.sewers.sewer import Sewer
from pipefront.problems.goals import Constraint, Objective
from pipefront.problems.sewers.batch import ScalarBatch, SewerBatch
from pipefront.problems.sewers.design_table import yes_or_no
from pipefront.problems.sewers.layout.choice import LayoutChoice, LayoutEncoding
from pipefront.problems.sewers.layout.design_table import read_layout
from pipefront.problems.sewers.layout.settings import SewerLayoutSettings
from pipefront.problems.sewers.layout.source import read_base
from pipefront.problems.sewers.problem import SewerProblem
from pipefront.problems.sewers.site.loads import DryWeather
from pipefront.problems.sewers.site.trenches import build_site
from pipefront.problems.sewers.sizing.pipe_tree import PipeTree
from pipefront.problems.views import Views


class SewerLayout(SewerProblem):
    """A design is all diameters, all upper inverts and all lower inverts, then each pipe's course:
    whether it is reversed and whether it is cut. Where force mains are priced, a mark follows."""

    settings: SewerLayoutSettings
    settings_type = SewerLayoutSettings

    def __init__(self, settings: SewerLayoutSettings, inputs: Inputs) -> None:
        self.base = base = read_base(settings, inputs)
        super().__init__(settings, inputs, base.sewer)
        self.remarks += base.remarks
        if settings.per_person and settings.terrain:
            with at("per_person"):
                raise InputError("for a layer of streets, give this under `loads`.")
        sewer, self._weather = self.sewer, DryWeather(settings)
        self.graph = graph_of(
            base.junction[np.column_stack([sewer.start, sewer.end])],
            base.fixed | sewer.existing,
            self._weather.own(sewer),
            np.outer(np.append(0.0, base.node_load[~base.outlet]), np.arange(LOADS) == INFLOW),
            sewer.existing,
        )
        self._check_graph()
        self.encoding = LayoutEncoding(self.graph, self.costs.pumps, sewer.pipes)
        self.variables, self.options = self.encoding.variables, self.encoding.options

    def formulate(self, objectives: list[Objective], constraints: list[Constraint]) -> None:
        super().formulate(objectives, constraints)
        site = build_site(self.sewer, self.basis, self.fixed_limits, outlets=self.base.outlet)
        goals = self.sorted_goals()
        self._choice = LayoutChoice(self.graph, site, self._weather, self.costs, goals, self._tree)

    def layouts(self) -> LayoutChoice:
        return self._choice

    def decode(self, genes: Ints) -> Floats:
        return self.encoding.decode(genes, self._choice)

    def courses(self, designs: Floats) -> Ints:
        """The layout of each design."""
        pipes = len(self.sewer.pipes)
        return designs[..., 3 * pipes : 4 * pipes].astype(np.int64, order="C")

    def batch(self, designs: Array) -> SewerBatch:
        route = self._choice.route(self.courses(designs))
        return SewerBatch(self, designs, self._laid_out(route), route.order)

    def _tree(self, layout: Ints, flow: Floats | None = None) -> PipeTree:
        route, pipes = self._choice.route(layout[None]), len(layout)
        sewer = self._laid_out(route)
        sewer = replace(sewer.of_design(0), backward=route.way[0] > 0)
        sewer = sewer if flow is None else replace(sewer, flow=flow)
        trenches = route.site.trenches[route.way, np.arange(pipes)]
        route = route._replace(site=route.site._replace(trenches=trenches), way=0 * route.way)
        return PipeTree(
            sewer,
            route,
            site_limits(route.site, np.array(sewer.flow), route.carried[0, :, DRY].copy()),
            self.basis,
            self._choice.goals,
            self.rules.constraints,
            partial(SewerBatch, self, sewer=sewer),
            partial(self._tree, layout),
            offered=lambda design: np.insert(design, 3 * pipes, layout),
        )

    def _laid_out(self, route: DrainageTrees) -> Sewer:
        """With a leading axis of layouts."""
        sewer, backward = self.sewer, route.way > 0
        return replace(
            sewer,
            start=np.where(backward, sewer.end, sewer.start),
            end=np.where(backward, sewer.start, sewer.end),
            drains_to=route.drains_to,
            flow=route.carried[..., STEADY].copy(),
            carried=route.carried,
            inflow=None,
            backward=backward,
        )

    def table(self, design: Array) -> dict[str, Any]:
        return super().table(design) | {"cut": yes_or_no(self.courses(design) & CUT)}

    def views(self, design: Array) -> Views:
        views, cut = super().views(design), np.flatnonzero(self.courses(design) & CUT)
        if self.base.doubts:
            views = replace(views, tables=views.tables | {"Input to check": self.base.doubts})
        return replace(views, map=views.map and replace(views.map, detached=cut.tolist()))

    def read(self, content: bytes, name: str) -> SewerBatch:
        table = read_table(content, name)
        design = self._read_design(table)
        tree, loads = read_layout(table, self.base, self.sewer, self.graph.pipe_load)
        carried = self._weather.carried(loads)
        tree = replace(tree, flow=carried[:, STEADY].copy(), carried=carried)
        return ScalarBatch(self, design[None], tree)

    def _check_graph(self) -> None:
        """The peaking factor must be sound at any load that a pipe might carry."""
        loads = np.concatenate([self.graph.pipe_load, self.graph.node_load])
        if len(wet := loads[loads[:, INFLOW] > 0]):
            shares = np.geomspace(wet[:, INFLOW].min() / wet[:, INFLOW].sum(), 1)
            self._weather.check(
                np.vstack([self.graph.pipe_load, np.outer(shares, loads.sum(axis=0))])
            )
        if (lost := shortest_ways(self.graph, self.sewer.length) < 0).any():
            raise InputError(
                "the existing pipes leave no way to an outlet from pipe "
                f"{listing(np.array(self.sewer.pipes)[lost])}. List each in the way that it flows.",
                self.sewer.file,
            )
