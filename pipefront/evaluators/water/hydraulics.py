"""What the engines for pressurised networks take and give."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from pipefront.arrays import Bools, Floats, Ints
from pipefront.evaluators.compiled.compiling import kernel
from pipefront.networks.water.network import WaterNetwork

WHOLE = 1_000_000
"""The choice that gives a link all of its length."""


@dataclass(frozen=True)
class LinkOptions:
    """What each link may become. A design's choices index the tables' columns."""

    variable: Ints
    """Per link, the variable that chooses for it; -1 for a link that stays at column 0."""
    diameter: Floats
    """(links, options); 0 where the pipe is absent."""
    roughness: Floats
    shares: dict[int, int] = field(default_factory=dict)
    """By link, the variable that gives the part of its length that is laid, out of `WHOLE`."""
    source_heads: dict[int, tuple[int, Floats]] = field(default_factory=dict)
    """By node, a variable and the head at each of its options."""
    pump_curves: dict[int, tuple[int, Ints]] = field(default_factory=dict)
    """By link, a variable and EPANET's index of the curve at each of its options."""

    @classmethod
    def fixed(cls, network: WaterNetwork) -> "LinkOptions":
        variable = np.full(len(network.links), -1)
        return cls(variable, network.diameter[:, None], network.roughness[:, None])

    def columns(self, choices: Ints) -> Ints:
        """(designs, links): each link's option."""
        return np.where(self.variable < 0, 0, choices.take(self.variable, axis=1))

    def pick(self, table: Floats, choices: Ints) -> Floats:
        """(designs, links) from a table of (links, options)."""
        return _pick(table, self.variable, choices)


@kernel
def _pick(table: Floats, variable: Ints, choices: Ints) -> Floats:
    picked = np.empty((len(choices), len(table)))
    for design in range(len(choices)):
        for link in range(len(table)):
            option = 0 if variable[link] < 0 else choices[design, np.uint64(variable[link])]
            picked[design, link] = table[link, np.uint64(option)]
    return picked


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


@kernel
def mean_velocity(flow: Floats, diameter: Floats) -> Floats:
    """Speeds, from (states, designs, pipes) of flow and (designs, pipes) of diameter."""
    speed = np.empty(flow.shape)
    for state in range(flow.shape[0]):
        for design in range(flow.shape[1]):
            for pipe in range(flow.shape[2]):
                area = np.pi / 4 * diameter[design, pipe] ** 2
                speed[state, design, pipe] = abs(flow[state, design, pipe]) / area if area else 0.0
    return speed


def restrict(states: States, solved: WaterNetwork, network: WaterNetwork) -> StoredStates:
    """The states of `solved`, for the nodes and links of `network`. A missing link has no flow."""
    nodes = np.array([solved.node_index[name] for name in network.nodes])
    links = np.array([solved.link_index.get(name, -1) for name in network.links])
    junctions = nodes[: len(network.junctions)]
    sources = nodes[len(network.junctions) :] - len(solved.junctions)
    return StoredStates(
        converged=states.converged,
        time=states.time,
        pressure=states.pressure.take(junctions, axis=-1),
        demand=states.demand.take(junctions, axis=-1),
        source_head=states.source_head.take(sources, axis=-1),
        supply=states.supply.take(sources, axis=-1),
        flow=np.where(links < 0, 0.0, states.flow.take(links, axis=-1)),
    )


class Engine(Protocol):
    name: str
    states: int
    """About how many states a design has."""
    grain: int
    """The fewest designs that are worth a thread."""

    def solve(self, choices: Ints) -> States:
        """The hydraulics of each design. Several threads may call this at once."""
