"""The streets of a layout, where they come as a table."""

import numpy as np

from pipefront.errors import at
from pipefront.networks.files.tables import read_table
from pipefront.networks.inputs import Inputs
from pipefront.networks.sewers.street_graph import BaseGraph, check_drainable, named, node_loads
from pipefront.problems.sewers.layout.settings import SewerLayoutSettings
from pipefront.problems.sewers.site.columns import read_sewer, require_loads


def read_street_table(
    settings: SewerLayoutSettings, inputs: Inputs, outlets: list[str]
) -> BaseGraph:
    with at("network"):
        table = read_table(inputs.read(settings.network), settings.network)
    if "flow" in table:
        table.fail("design flows depend on the layout. Give each pipe's own load, as `inflow`.")
    if not settings.node_loads:
        require_loads(table, settings, "Add a column `inflow`, or `node_loads` to the study.")
    sewer = read_sewer(table, settings)
    with at("outlet"):
        outlet = named("node", outlets, sewer.nodes)
    with at("fixed_direction"):
        fixed = named("pipe", settings.fixed_direction, sewer.pipes)
    loads = np.zeros(len(sewer.nodes))
    if name := settings.node_loads:
        with at("node_loads"):
            loads = node_loads(read_table(inputs.read(name), name), sewer, outlet)
    base = BaseGraph(sewer, outlet, fixed, loads)
    check_drainable(base)
    return base
