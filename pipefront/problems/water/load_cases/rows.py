"""The rows of a batch under a load case: which design each is, and what befalls it.

Members go by ids, and so suit the network that is searched and a written file alike.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from pipefront.arrays import Bools, Floats, Ints
from pipefront.evaluators.water.overrides import Overrides
from pipefront.networks.water.network import WaterNetwork
from pipefront.problems.water.load_cases.case import BaseRunState, Case, InitialState


class Labelled(Protocol):
    def label(self, member: int) -> str: ...


@dataclass(frozen=True)
class Members:
    """Some members of a family. Each sequence that is given has an entry for each."""

    family: Labelled
    numbers: Ints
    fires: Sequence[str] = ()
    fire_flow: Floats | None = None
    closed: Sequence[str] = ()
    stranded: Sequence[Sequence[str]] = ()
    """The junctions without customers that each closure cuts off."""
    junctions: Sequence[str] = ()
    """The columns of `factors`."""
    factors: Floats | None = None

    def __len__(self) -> int:
        return len(self.numbers)

    def overrides(self, own: Overrides, network: WaterNetwork, designs: int = 1) -> Overrides:
        """`own`, which has a row for each design and member, with the members laid over it."""
        if self.fire_flow is not None:
            nodes = np.tile([network.node_index[name] for name in self.fires], designs)
            return replace(own, fire_node=nodes, fire_flow=np.tile(self.fire_flow, designs))
        if self.factors is None:
            return replace(own, closed_link=np.tile(self.links_in(network), designs))
        factors = self.factors
        if network.junctions != self.junctions:
            column = {name: k for k, name in enumerate(self.junctions)}
            columns = np.array([column.get(name, -1) for name in network.junctions])
            factors = np.where(columns < 0, 1.0, factors[:, columns])
        return replace(own, demand_factors=np.tile(factors, (designs, 1)))

    def links_in(self, network: WaterNetwork) -> Ints:
        """The closed links; −1 for one that a written design has not built."""
        return np.array([network.link_index.get(name, -1) for name in self.closed])


@dataclass(frozen=True)
class Rows:
    designs: Ints
    """For each row, its design among those of the batch that it comes from."""
    members: Members | None = None
    """Each design has a row for each of these, in turn."""
    initial: InitialState | None = None
    base_run: BaseRunState | None = field(default=None, repr=False)
    proof: bool = True
    """Whether a written file's rows are to be verified, or only their values are wanted."""

    def overrides(self, own: Overrides, network: WaterNetwork) -> Overrides:
        """The rows' overrides on a network, given those of their designs, which have a row each."""
        if self.initial:
            own = self.initial.laid_over(own, network, self.base_run)
        if self.members:
            own = self.members.overrides(own, network, len(self.designs) // len(self.members))
        return own

    def label(self, row: int) -> str:
        """Such as `fire at J-12`, or nothing outside a family."""
        members = self.members
        return members.family.label(members.numbers[row % len(members)]) if members else ""

    def shut(self, case: Case, network: WaterNetwork) -> Bools:
        """The links that are closed throughout: (links,), or (rows, links) where they differ."""
        if not (self.members and self.members.closed):
            return case.shut
        shut = case.shut | (self.members.links_in(network)[:, None] == np.arange(len(case.shut)))
        return np.tile(shut, (len(self.designs) // len(self.members), 1))

    def served(self, network: WaterNetwork) -> Bools | None:
        """(rows, junctions): those that limits bind, which stranded ones are not. None for all."""
        if not (self.members and any(self.members.stranded)):
            return None
        served = np.ones((len(self.members), len(network.junctions)), bool)
        for row, names in zip(served, self.members.stranded):
            row[[network.node_index[name] for name in names]] = False
        return np.tile(served, (len(self.designs) // len(self.members), 1))
