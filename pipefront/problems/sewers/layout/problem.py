"""Choose which way a sewer runs through its streets, with its diameters and levels."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pipefront.arrays import Array, Floats, Ints
from pipefront.errors import at
from pipefront.evaluators.sewers.layout.loop_cutting import CUT, REVERSED, drainage, graph_of
from pipefront.evaluators.sewers.layout.site import Site, design_flows
from pipefront.networks import units
from pipefront.networks.files.tables import read_table
from pipefront.networks.inputs import Inputs
from pipefront.networks.sewers.sewer import read_pipes
from pipefront.networks.sewers.street_graph import BaseGraph, check_drainable, named, node_loads
from pipefront.problems.sewers.batch import ScalarBatch, SewerBatch
from pipefront.problems.sewers.design_table import read_design
from pipefront.problems.sewers.layout.design_table import read_layout
from pipefront.problems.sewers.layout.encoding import Encoding
from pipefront.problems.sewers.layout.layouts import Layouts
from pipefront.problems.sewers.layout.programs import peaking_program, pump_program
from pipefront.problems.sewers.layout.settings import SewerLayoutSettings
from pipefront.problems.sewers.problem import SewerProblem
from pipefront.problems.views import Views


class SewerLayout(SewerProblem):
    """A design is all diameters, all upper inverts and all lower inverts, then all courses."""

    settings: SewerLayoutSettings
    settings_type = SewerLayoutSettings

    def __init__(self, settings: SewerLayoutSettings, inputs: Inputs) -> None:
        self.base = base = _read_base(settings, inputs)
        super().__init__(settings, inputs, base.sewer)
        sewer = self.sewer
        ends = np.column_stack([sewer.start, sewer.end])
        node_load = np.append(0.0, base.node_load[~base.outlet])
        self.graph = graph_of(base.junction[ends], base.fixed, sewer.flow, node_load)
        with at("peaking_factor"):
            peaking = peaking_program(settings.peaking_factor, sewer.flow, node_load)
        lift = settings.pumps and settings.pumps.max_lift
        self.site = Site(
            sewer.length,
            sewer.manning,
            sewer.ground[ends],
            self.sizes,
            self.rules.offset,
            self.rules.program,
            peaking,
            pump_program(self.costs.pump_term),
            units.quantity(lift, "m") if lift else math.inf,
        )
        self.encoding = Encoding(self.graph, self.site, sewer.pipes)
        self.variables, self.options = self.encoding.variables, self.encoding.options

    def layouts(self) -> Layouts:
        return Layouts(self)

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
        return replace(views, map=views.map and replace(views.map, detached=cut.tolist()))

    def read(self, content: bytes, name: str) -> SewerBatch:
        table = read_table(content, name)
        design, tree = read_design(table, self.sewer.pipes), read_layout(table, self.base)
        flow = design_flows(self.site.peaking, tree.flow[None])[0]
        return ScalarBatch(self, design[None], replace(tree, flow=flow))


def _read_base(settings: SewerLayoutSettings, inputs: Inputs) -> BaseGraph:
    with at("network"):
        table = read_table(inputs.read(settings.network), settings.network)
    if "flow" in table:
        table.fail("design flows depend on the layout. Give each pipe's own load, as `inflow`.")
    if "inflow" not in table and not settings.node_loads:
        table.fail("there are no loads. Add a column `inflow`, or `node_loads` to the study.")
    sewer = read_pipes(table, settings.manning)
    with at("outlet"):
        outlet = named("node", settings.outlet, sewer.nodes)
    with at("fixed_direction"):
        fixed = named("pipe", settings.fixed_direction, sewer.pipes)
    loads = np.zeros(len(sewer.nodes))
    if name := settings.node_loads:
        with at("node_loads"):
            loads = node_loads(read_table(inputs.read(name), name), sewer, outlet)
    base = BaseGraph(sewer, outlet, fixed, loads)
    check_drainable(base)
    return base
