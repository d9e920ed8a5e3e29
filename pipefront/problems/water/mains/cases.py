"""Designs solved under chosen members of a load case, for solvers that take sensitivities."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipefront.arrays import Array, Bools, Floats, Ints
from pipefront.problems.water.batch import WaterBatch
from pipefront.problems.water.mains.responses import Response


@dataclass(frozen=True)
class Solved:
    """One design under some members. The arrays per element are (states, members, elements)."""

    rows: WaterBatch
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
class CaseSimulator:
    """A load case, with a single member if it is no family. Charge the referee for each design."""

    name: str
    family: Any
    responses: list[Response]
    """Its limits that are no plain bounds."""
    batch: Callable[[Array], WaterBatch]
    beside: Ints
    """As in `Mains`."""

    @property
    def members(self) -> int:
        return 1 if self.family is None else len(self.family)

    @property
    def allowed_failures(self) -> int:
        return 0 if self.family is None else self.family.allowed_failures

    @property
    def states(self) -> int:
        """About how many each member has."""
        return 1 if self.family is None else self.family.states

    def rows(self, batch: WaterBatch, members: Ints) -> WaterBatch:
        """A row for each design of a batch and each member."""
        return batch.case(self.name) if self.family is None else self.family.solve(batch, members)

    def solve(self, design: Array, members: Ints) -> Solved:
        own, beside = self.batch(design[None]), self.beside
        rows, parallel = self.rows(own, members), np.flatnonzero(beside >= 0)
        states = rows.states
        is_open = states.is_open
        if len(parallel):
            is_open = is_open.copy()
            laid = own.link_diameter[0, parallel] > 0
            would_be = is_open[..., beside[parallel]]
            if self.family is not None and (closures := self.family.members(members)).closed:
                closed = closures.links_in(own.network)[:, None]
                would_be = would_be | (closed == beside[parallel])
            is_open[..., parallel] = np.where(laid, is_open[..., parallel], would_be)
        head = np.concatenate([rows["head"], states.source_head], axis=-1)
        return Solved(rows, ~rows.failed(), head, states.flow, is_open, rows.present("junction"))
