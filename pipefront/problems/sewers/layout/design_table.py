"""The layout in a `design.csv`. It is read in plain Python, so that it checks the kernels."""

from dataclasses import replace

import numpy as np

from pipefront.arrays import Bools, Floats, Ints
from pipefront.errors import listing
from pipefront.evaluators.sewers.loads import INFLOW
from pipefront.networks.files.tables import Table
from pipefront.networks.sewers.cells import flags, require
from pipefront.networks.sewers.sewer import Sewer, downstream_order
from pipefront.networks.sewers.street_graph import BaseGraph


def read_layout(table: Table, base: BaseGraph, sewer: Sewer, own: Floats) -> tuple[Sewer, Floats]:
    """The tree in a table that lists every pipe, and its pipes' `own` loads, accumulated."""
    places = np.array(table.rows_of("pipe", sewer.pipes))
    start, end = _ends(table, base, places)
    exits = _exits(table, base, places, start)
    drains_to, pipes = exits[end], np.array([*sewer.pipes, ""])
    if "drains_to" in table:
        message = "this pipe does not drain to the one that leaves its `to`. Correct `drains_to`."
        require(table, pipes[drains_to[places]] == table.texts("drains_to"), message)
    message = (
        "an existing pipe leaves this pipe's `from`, and must carry on from there. Cut this one."
    )
    rival = np.isin(start, sewer.start[sewer.existing]) & ~sewer.existing
    require(table, ~(rival & (exits[start] == np.arange(len(start))))[places], message)
    if len(looped := np.setdiff1d(places, order := downstream_order(drains_to))):
        table.fail(f"pipes {listing(pipes[looped])} form a loop. Reverse or cut one of them.")
    loads = own.copy()
    loads[exits[~base.outlet], INFLOW] += base.node_load[~base.outlet]
    for pipe in order[drains_to[order] >= 0]:
        loads[drains_to[pipe]] += loads[pipe]
    backward = start != sewer.start
    return replace(sewer, start=start, end=end, drains_to=drains_to, backward=backward), loads


def _ends(table: Table, base: BaseGraph, places: Ints) -> tuple[Ints, Ints]:
    sewer, nodes = base.sewer, np.array(base.sewer.nodes)
    given = np.array([table.texts("from"), table.texts("to")])
    listed = nodes[[sewer.start[places], sewer.end[places]]]
    backward = np.empty(len(places), bool)
    backward[places] = (given == listed[::-1]).all(axis=0)
    message = "this pipe joins other nodes in the study's network. Correct `from` or `to`."
    require(table, backward[places] | (given == listed).all(axis=0), message)
    message = "the study fixes this pipe's direction the other way. Swap `from` and `to`."
    require(table, ~(backward & (base.fixed | sewer.existing))[places], message)
    return np.where(backward, sewer.end, sewer.start), np.where(backward, sewer.start, sewer.end)


def _exits(table: Table, base: BaseGraph, places: Ints, start: Ints) -> Ints:
    """Per node, the pipe by which it drains; −1 at an outlet."""
    uncut = places[~_cut(table, start[places])]
    uncut = uncut[~base.outlet[start[uncut]]]
    leaving = np.bincount(start[uncut], minlength=len(base.outlet))
    if len(wrong := np.flatnonzero(~base.outlet & (leaving != 1))):
        table.fail(
            f"exactly one pipe must carry on from node {listing(np.array(base.sewer.nodes)[wrong])}"
            ". Mark any others that start there with yes in a column `cut`."
        )
    exits = np.full(len(base.outlet), -1)
    exits[start[uncut]] = uncut
    return exits


def _cut(table: Table, start: Ints) -> Bools:
    """Per row. Without the column, a node's exit is the pipe that is drained to, or its first."""
    if "cut" in table or "drains_to" not in table:
        return flags(table, "cut")
    fed = np.isin(table.texts("pipe"), table.texts("drains_to"))
    ranked = np.argsort(~fed, kind="stable")
    cut = ~fed
    cut[ranked[np.unique(start[ranked], return_index=True)[1]]] = False
    return cut
