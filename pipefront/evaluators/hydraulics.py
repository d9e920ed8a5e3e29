"""What the engines for pressurised networks take and give."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pipefront.arrays import Array, Bools, Floats, Ints
from pipefront.networks.water import WaterNetwork


@dataclass(frozen=True)
class LinkOptions:
    """What each link may become. A design's choices index the tables' columns."""

    variable: Ints
    """Per link, the variable that chooses for it; -1 for a link that stays at column 0."""
    diameter: Floats
    """(links, options); 0 where the pipe is absent."""
    roughness: Floats

    @classmethod
    def fixed(cls, network: WaterNetwork) -> "LinkOptions":
        variable = np.full(len(network.links), -1)
        return cls(variable, network.diameter[:, None], network.roughness[:, None])

    def pick(self, table: Array, choices: Ints) -> Array:
        """(designs, links) from a table of (links, options)."""
        column = np.where(self.variable < 0, 0, choices.take(self.variable, axis=1))
        return table.take(column + np.arange(len(table)) * table.shape[1])


class States(Protocol):
    """Hydraulic solutions, shaped (states, designs, elements).

    A state is a time step. A design with fewer steps than others repeats its last.
    """

    @property
    def converged(self) -> Bools:
        """Per design. Where false, the other values mean nothing."""

    @property
    def time(self) -> Floats:
        """(states, designs), in seconds."""

    @property
    def pressure(self) -> Floats:
        """Per junction."""

    @property
    def demand(self) -> Floats:
        """Per junction."""

    @property
    def source_head(self) -> Floats:
        """Per reservoir or tank."""

    @property
    def supply(self) -> Floats:
        """Per reservoir or tank, the flow out of it."""

    @property
    def flow(self) -> Floats:
        """Per link, from its start to its end."""


@dataclass(frozen=True)
class StoredStates:
    converged: Bools
    time: Floats
    pressure: Floats
    demand: Floats
    source_head: Floats
    supply: Floats
    flow: Floats


class Engine(Protocol):
    name: str
    states: int
    """About how many states a design has."""
    grain: int
    """The fewest designs that are worth a thread."""

    def solve(self, choices: Ints) -> States:
        """The hydraulics of each design. Several threads may call this at once."""
