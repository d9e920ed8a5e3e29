"""The looped graph of streets from which a sewer's layout is cut."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pipefront.arrays import Bools, Floats, Ints
from pipefront.errors import InputError, listing, unknown, warn
from pipefront.networks.files.tables import Table
from pipefront.networks.sewers.cells import measures, require
from pipefront.networks.sewers.sewer import Sewer

MOST_LAYOUT_PIPES = 20_000
"""A layout's loops take memory as the square of its pipes."""


@dataclass(frozen=True)
class BaseGraph:
    sewer: Sewer
    """The pipes as they are listed. The `flow` of each is its own load."""
    outlet: Bools
    """Per node."""
    fixed: Bools
    """The pipes that must run as they are listed."""
    node_load: Floats
    remarks: list[str] = field(default_factory=list)
    """Sentences on how the input was taken."""
    doubts: dict[str, list[Any]] = field(default_factory=dict)
    """A table of the places in the input that should be checked."""

    @property
    def junction(self) -> Ints:
        """Per node, a number in which all outlets are 0."""
        return np.where(self.outlet, 0, np.cumsum(~self.outlet))


def named(what: str, names: list[str], ids: list[str]) -> Bools:
    """Which of the ids are among the names, all of which must exist."""
    for name in sorted(set(names) - set(ids)):
        raise InputError(unknown(what, name, ids))
    return np.isin(ids, names)


def node_loads(table: Table, sewer: Sewer, outlet: Bools) -> Floats:
    """Per node, the load in a table of `node` and `inflow`."""
    given = measures(table, "inflow", "L/s", bare=False)
    require(table, given >= 0, "the inflow is negative. Correct it.")
    if others := [name for name in ("population", "area") if name in table]:
        table.warn(f"column {listing(others)} is not used here. Give it for the pipes.")
    loads = np.zeros(len(sewer.nodes))
    loads[table.rows_of("node", sewer.nodes)] = given
    if lost := [sewer.nodes[node] for node in np.flatnonzero(outlet & (loads > 0))]:
        warn(f"{table.file}: the load at outlet {listing(lost)} enters no pipe.")
    return loads


def check_drainable(base: BaseGraph) -> None:
    """Refuse a graph in which some node has no way to an outlet, or that is too large."""
    if (pipes := len(base.sewer.pipes)) > MOST_LAYOUT_PIPES:
        message = f"a layout may have {MOST_LAYOUT_PIPES:,} pipes, and this has {pipes:,}."
        raise InputError(f"{message} Divide it into catchments.", base.sewer.file)
    if stranded := _stranded(base, np.zeros_like(base.fixed)):
        raise InputError(
            f"no pipes lead to an outlet from node {listing(stranded)}. "
            "Join that part up, or give it an outlet of its own.",
            base.sewer.file,
        )
    if stranded := _stranded(base, base.fixed):
        raise InputError(
            f"the fixed directions leave no way to an outlet from node {listing(stranded)}. "
            "Free a pipe there, or swap its `from` and `to`.",
            base.sewer.file,
        )


def _stranded(base: BaseGraph, fixed: Bools) -> list[str]:
    sewer = base.sewer
    above: list[list[int]] = [[] for _ in sewer.nodes]
    for start, end, one_way in zip(sewer.start.tolist(), sewer.end.tolist(), fixed):
        above[end].append(start)
        if not one_way:
            above[start].append(end)
    drains, reached = base.outlet.copy(), np.flatnonzero(base.outlet).tolist()
    for node in reached:
        for other in above[node]:
            if not drains[other]:
                drains[other] = True
                reached.append(other)
    return [sewer.nodes[node] for node in np.flatnonzero(~drains)]
