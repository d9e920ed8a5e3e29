"""The streets that a layout study names: a table of pipes, or map layers."""

from dataclasses import replace

import numpy as np

from pipefront.errors import InputError, at
from pipefront.networks.files.layers_on_disk import require_gis
from pipefront.networks.inputs import Inputs
from pipefront.networks.sewers.street_graph import BaseGraph, check_drainable, named, node_loads
from pipefront.networks.sewers.streets.settings import Point, StreetSettings
from pipefront.problems.sewers.layout.settings import SewerLayoutSettings
from pipefront.problems.sewers.site.columns import read_sewer, require_loads


def read_base(settings: SewerLayoutSettings, inputs: Inputs) -> BaseGraph:
    base = (_from_layers if settings.terrain else _from_table)(settings, inputs)
    with at("fixed_direction"):
        base = replace(base, fixed=named("pipe", settings.fixed_direction, base.sewer.pipes))
    if name := settings.node_loads:
        with at("node_loads"):
            table = inputs.table(name)
            base = replace(base, node_load=node_loads(table, base.sewer, base.outlet))
    check_drainable(base)
    return base


def _from_table(settings: SewerLayoutSettings, inputs: Inputs) -> BaseGraph:
    names = [outlet for outlet in settings.outlet if isinstance(outlet, str)]
    given = [key for key in StreetSettings.model_fields if key in settings.model_fields_set]
    for key in given + ["outlet"] * (len(names) < len(settings.outlet)):
        with at(key):
            raise InputError("as written, this is for a layer of streets. Add its `terrain`.")
    with at("network"):
        table = inputs.table(settings.network)
    if "flow" in table:
        table.fail("design flows depend on the layout. Give each pipe's own load, as `inflow`.")
    if not settings.node_loads:
        require_loads(table, settings, "Add a column `inflow`, or `node_loads` to the study.")
    sewer = read_sewer(table, settings)
    with at("outlet"):
        outlet = named("node", names, sewer.nodes)
    return BaseGraph(sewer, outlet, np.zeros(len(sewer.pipes), bool), np.zeros(len(sewer.nodes)))


def _from_layers(settings: SewerLayoutSettings, inputs: Inputs) -> BaseGraph:
    places = [outlet for outlet in settings.outlet if isinstance(outlet, Point)]
    if len(places) < len(settings.outlet):
        with at("outlet"):
            raise InputError("streets have no named nodes. Write it as {x: 500120, y: 4200}.")
    if not (settings.loads or settings.node_loads):
        raise InputError("there are no loads. Add `loads`, with a layer of buildings.")
    if bool(settings.rainfall) != bool(settings.loads and settings.loads.runoff_coefficient):
        raise InputError(
            "`rainfall` and the `runoff_coefficient` of `loads` go together. Add both."
        )
    require_gis(settings.network)
    from pipefront.networks.sewers.streets.graph import read_streets

    return read_streets(settings, settings.network, places, settings.manning, inputs)
