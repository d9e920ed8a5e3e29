"""A tree of sewers that comes as a table."""

from dataclasses import replace

import numpy as np

from pipefront.errors import InputError, at, listing, unknown, warn
from pipefront.evaluators.sewers.loads import STEADY
from pipefront.networks.files.tables import Table
from pipefront.networks.sewers.sewer import Sewer, accumulate, check_outlets, drained
from pipefront.problems.sewers.settings import TreeSettings
from pipefront.problems.sewers.site.columns import read_sewer, require_loads
from pipefront.problems.sewers.site.loads import DryWeather

LOAD_KEYS = ("peaking_factor", "per_person", "infiltration", "rainfall")


def read_tree(table: Table, settings: TreeSettings) -> Sewer:
    sewer = drained(read_sewer(table, settings))
    _check_outlets(sewer, settings.outlets)
    return sewer


def with_loads(sewer: Sewer, table: Table, settings: TreeSettings) -> Sewer:
    """With the flows that the table's own columns give. Rain is added for each design."""
    if "flow" in table:
        for key in filter(lambda key: getattr(settings, key), LOAD_KEYS):
            with at(key):
                raise InputError(
                    "a column 'flow' holds design flows already. Use 'inflow', or remove this."
                )
        _warn_of_shrinking_flows(sewer)
        return replace(sewer, carried=np.column_stack([sewer.flow, sewer.flow, 0 * sewer.flow]))
    require_loads(table, settings, "A column 'flow (L/s)' or 'inflow (L/s)' is needed. Add one.")
    weather = DryWeather(settings)
    loads = accumulate(weather.own(sewer), sewer.drains_to)
    weather.check(loads)
    carried = weather.carried(loads)
    return replace(sewer, flow=carried[:, STEADY].copy(), carried=carried)


def _check_outlets(sewer: Sewer, outlets: list[str]) -> None:
    ends = dict.fromkeys(sewer.nodes[node] for node in sewer.end[sewer.drains_to < 0])
    for number, outlet in enumerate(outlets):
        if outlet not in ends:
            with at("outlets", number):
                raise InputError(unknown("end of the sewer", outlet, ends))
    if outlets:
        check_outlets(sewer, outlets)
    elif len(ends) > 1:
        warn(
            f"the sewer ends at {len(ends)} nodes: {listing(ends)}. If they are all outlets, "
            "list them under `outlets`. If not, a pipe is missing or a node is misspelt."
        )


def _warn_of_shrinking_flows(sewer: Sewer) -> None:
    """Peaks flatten a little on their way down, but not by a quarter in one pipe."""
    below = sewer.drains_to
    shrunk = np.unique(below[(below >= 0) & (sewer.flow[below] < 0.75 * sewer.flow)])
    if len(shrunk):
        warn(
            f"pipe {listing(sewer.pipes[k] for k in shrunk)} carries far less than one above it. "
            "If the flows are local loads that add up, head the column 'inflow'."
        )
