"""Choose which way a sewer runs through its streets, with its diameters and levels."""

from dataclasses import replace
from typing import Any

import numpy as np

from pipefront.arrays import Array, Floats, Ints
from pipefront.errors import at
from pipefront.evaluators.sewers.layout.loop_cutting import CUT, REVERSED, drainage, graph_of
from pipefront.evaluators.sewers.layout.site import Site, design_flows
from pipefront.networks.files.tables import read_table
from pipefront.networks.inputs import Inputs
from pipefront.problems.sewers.batch import ScalarBatch, SewerBatch
from pipefront.problems.sewers.design_table import read_design
from pipefront.problems.sewers.layout.choice import LayoutChoice
from pipefront.problems.sewers.layout.design_table import read_layout
from pipefront.problems.sewers.layout.encoding import Encoding
from pipefront.problems.sewers.layout.programs import peaking_program, pump_program
from pipefront.problems.sewers.layout.settings import SewerLayoutSettings
from pipefront.problems.sewers.layout.source import read_base
from pipefront.problems.sewers.problem import SewerProblem
from pipefront.problems.views import Views


class SewerLayout(SewerProblem):
    """A design is all diameters, all upper inverts and all lower inverts, then all courses."""

    settings: SewerLayoutSettings
    settings_type = SewerLayoutSettings

    def __init__(self, settings: SewerLayoutSettings, inputs: Inputs) -> None:
        self.base = base = read_base(settings, inputs)
        super().__init__(settings, inputs, base.sewer)
        self.remarks += base.remarks
        sewer = self.sewer
        ends = np.column_stack([sewer.start, sewer.end])
        node_load = np.append(0.0, base.node_load[~base.outlet])
        self.graph = graph_of(base.junction[ends], base.fixed, sewer.flow, node_load)
        with at("peaking_factor"):
            peaking = peaking_program(settings.peaking_factor, sewer.flow, node_load)
        self.site = Site(
            sewer.length,
            sewer.manning,
            sewer.ground[ends],
            self.sizes,
            self.rules.offset,
            self.rules.program,
            peaking,
            pump_program(self.costs.pump_term),
            self.costs.most_lift,
        )
        self.encoding = Encoding(self.graph, self.site, sewer.pipes)
        self.variables, self.options = self.encoding.variables, self.encoding.options

    def layouts(self) -> LayoutChoice:
        first = self.objectives[0]
        only_cost = len(self.objectives) == 1 and first.term.operation == "name"
        only_cost = only_cost and first.term.value == "cost" and first.sign > 0
        only_rules = len(self.constraints) == len(self.rules.constraints)
        exact = only_cost and only_rules and not self.settings.drops
        return LayoutChoice(self.graph, self.site, self.costs, exact)

    def decode(self, genes: Ints) -> Floats:
        return self.encoding.decode(genes)

    def courses(self, designs: Floats) -> Ints:
        """The layout of each design."""
        pipes = len(self.sewer.pipes)
        return designs[..., 3 * pipes : 4 * pipes].astype(np.int64, order="C")

    def batch(self, designs: Array) -> SewerBatch:
        sewer, layouts = self.sewer, self.courses(designs)
        drains_to, order, loads = drainage(self.graph, layouts)
        backward = layouts & REVERSED > 0
        laid_out = replace(
            sewer,
            start=np.where(backward, sewer.end, sewer.start),
            end=np.where(backward, sewer.start, sewer.end),
            drains_to=drains_to,
            flow=design_flows(self.site.peaking, loads),
            inflow=None,
            backward=backward,
        )
        batch = SewerBatch(self, designs, laid_out)
        batch.order = order
        return batch

    def table(self, design: Array) -> dict[str, Any]:
        return super().table(design) | {
            "cut": np.where(self.courses(design) & CUT, "yes", "no").tolist()
        }

    def views(self, design: Array) -> Views:
        views, cut = super().views(design), np.flatnonzero(self.courses(design) & CUT)
        if self.base.doubts:
            views = replace(views, tables=views.tables | {"Input to check": self.base.doubts})
        return replace(views, map=views.map and replace(views.map, detached=cut.tolist()))

    def read(self, content: bytes, name: str) -> SewerBatch:
        table = read_table(content, name)
        design, tree = read_design(table, self.sewer.pipes), read_layout(table, self.base)
        flow = design_flows(self.site.peaking, tree.flow[None])[0]
        return ScalarBatch(self, design[None], replace(tree, flow=flow))
