"""A tree of sewers that comes as a table."""

from dataclasses import replace

import numpy as np

from pipefront.errors import InputError, at, listing, unknown, warn
from pipefront.networks.files.tables import Table
from pipefront.networks.inputs import Inputs
from pipefront.networks.sewers.sewer import Sewer, check_outlets, drained, read_pipes
from pipefront.problems.expressions.scope import Scope, symbol
from pipefront.problems.expressions.terms import Given, evaluate
from pipefront.problems.sewers.settings import TreeSettings


def read_tree(table: Table, settings: TreeSettings, inputs: Inputs) -> Sewer:
    sewer = drained(read_pipes(table, settings.manning))
    _check_outlets(sewer, settings.outlets)
    return sewer


def with_loads(sewer: Sewer, table: Table, settings: TreeSettings) -> Sewer:
    """With the design flows that the table's own columns give."""
    if "flow" not in table and "inflow" not in table:
        table.fail("a column 'flow (L/s)' or 'inflow (L/s)' is needed. Add one.")
    _warn_of_shrinking_flows(sewer)
    with at("peaking_factor"):
        return _peaked(sewer, settings.peaking_factor)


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


def _peaked(sewer: Sewer, factor: str | None) -> Sewer:
    if factor is None:
        return sewer
    if sewer.inflow is None:
        raise InputError(
            "a column 'flow' holds design flows already. Use 'inflow', or remove this."
        )
    term = Scope({"flow": symbol("flow")}, empirical=True).term(factor)
    with np.errstate(all="ignore"):
        peaks = np.where(sewer.flow > 0, evaluate(term, Given(flow=sewer.flow)), 1.0)
    if not (sound := (peaks > 0) & (peaks < 100)).all():
        pipe = np.argmin(sound)
        raise InputError(
            f"this is {peaks[pipe]:g} for pipe {sewer.pipes[pipe]}. Its `flow` is in m³/s."
        )
    return replace(sewer, flow=(sewer.flow * peaks).round(9))
