"""Where a routed design falls short, pipe by pipe, so that a search can correct it."""

from typing import NamedTuple

import numpy as np

from pipefront.arrays import Bools, Floats, Ints
from pipefront.problems.goals import ROUNDING, Constraint
from pipefront.problems.sewers.swmm.batch import SimulatedBatch
from pipefront.problems.sewers.swmm.routing import Routing

_FULLNESS = {"filling", "capacity_used", "surcharge"}
_LEVELS = {"freeboard", "node_flooding", "flooding"}


class Review(NamedTuple):
    """Arrays are per pipe. Each miss is a share of its limit, and 0 where that is kept."""

    sound: bool
    """Whether SWMM passes the design, whatever the study's rules."""
    dynamic: bool
    flow: Floats
    """The peak, with what flooding took from it."""
    heads: Floats
    """(2, pipes): the highest water at its ends."""
    too_high: Bools
    """Whether the water passes its limit at the upper node, or in what drains to it and stays."""
    too_full: Floats
    too_fast: Floats
    too_slow: Floats


def review(batch: SimulatedBatch, constraints: list[Constraint]) -> Review | None:
    """Of a batch's only design, if SWMM can run it."""
    routing, (run,) = batch.routing, batch.runs.runs[0]
    if run.error:
        return None
    high = run.nodes.flooding > routing.tolerated
    full, fast, slow = np.zeros((3, len(routing.links)))
    for constraint in constraints:
        names, per = constraint.value.names, constraint.gap.per
        if per in ("pipe", "node") and names & {"velocity", *_FULLNESS, *_LEVELS}:
            miss = constraint.excess(batch).max(axis=0)[0] / constraint.scale
            miss = np.where(miss > ROUNDING, miss, 0)
            if names & _LEVELS:
                high[routing.ends[0] if per == "pipe" else ~routing.model.outfalls] |= miss > 0
            elif "velocity" in names:
                np.maximum(miss, own := fast if constraint.sign > 0 else slow, out=own)
            elif constraint.sign > 0:
                np.maximum(miss, full, out=full)
    too_high = np.isin(np.arange(len(full)), _first_pipes_below(routing)[high])
    heads, sound = run.nodes.head[routing.ends], not routing.faults(run)
    found = routing.demands(run), heads, too_high, full, fast, slow
    return Review(sound, routing.model.dynamic, *found)


def _first_pipes_below(routing: Routing) -> Ints:
    """Per node of the model, the first pipe of the design that could back water up to it, or −1."""
    upper, lower = routing.model.along_flow(routing.model.ends)
    first = np.full(len(routing.model.nodes), -1)
    first[routing.ends[0]] = np.arange(len(routing.links))
    while (feeds := routing.model.dynamic & (first[upper] < 0) & (first[lower] >= 0)).any():
        first[upper[feeds]] = first[lower[feeds]]
    return first
