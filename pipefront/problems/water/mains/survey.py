"""One design solved under chosen members of a load case, for solvers that take slopes from it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipefront.arrays import Array, Bools, Floats, Ints
from pipefront.problems.water.batch import WaterBatch


@dataclass(frozen=True)
class Solved:
    """Each array is (states, members, elements), but for the first."""

    converged: Bools
    """Per member."""
    head: Floats
    """Per node."""
    flow: Floats
    is_open: Bools
    """Per link. A pipe that is not laid is open if it would be, were it laid."""
    served: Bools | None
    """(members, junctions): those that limits bind. None for all."""


@dataclass(frozen=True)
class Survey:
    """A load case. One that is no family has a single member."""

    name: str
    members: int
    forgiven: int
    """How many members may fail."""
    states: int
    """About how many each member has."""
    solve: Callable[[Array, Ints], Solved]
    """A design under some members. Charge the referee for it."""


def survey(batch: Callable[[Array], WaterBatch], name: str, family: Any, beside: Ints) -> Survey:
    """`family` is the load case's, if it is one, and `beside` is as in `Mains`."""
    parallel = np.flatnonzero(beside >= 0)

    def solve(design: Array, members: Ints) -> Solved:
        own = batch(design[None])
        rows = own.case(name) if family is None else family.solve(own, members)
        states = rows.states
        is_open = states.is_open
        if len(parallel):
            is_open = is_open.copy()
            laid = own.link_diameter[0, parallel] > 0
            would_be = is_open[..., beside[parallel]]
            if family is not None and (closures := family.members(members)).closed:
                closed = closures.links_in(own.network)[:, None]
                would_be = would_be | (closed == beside[parallel])
            is_open[..., parallel] = np.where(laid, is_open[..., parallel], would_be)
        head = np.concatenate([rows["head"], states.source_head], axis=-1)
        return Solved(~rows.failed(), head, states.flow, is_open, rows.present("junction"))

    if family is None:
        return Survey(name, 1, 0, 1, solve)
    return Survey(name, len(family), family.forgiven, family.states, solve)
