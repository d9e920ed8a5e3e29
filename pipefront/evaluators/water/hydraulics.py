"""What the engines for pressurised networks take and give."""

from dataclasses import dataclass, field
from typing import Any, Protocol, cast

import numpy as np

from pipefront.arrays import Bools, Floats, Ints
from pipefront.evaluators.compiled.compiling import kernel
from pipefront.evaluators.water.overrides import Overrides
from pipefront.networks.water.network import LinkType, WaterNetwork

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
    """By link, a variable and EPANET's index of the curve at each of its options; 0 for no pump."""
    efficiency_curves: dict[int, tuple[int, Ints]] = field(default_factory=dict)
    """Likewise, with 0 for the file's global efficiency."""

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

    A state is a time step. A design with fewer steps than others repeats its last. An engine may
    work a value out only when it is asked for, so ask for no more than is needed.
    """

    @property
    def converged(self) -> Bools:
        """Per design. Where false, the other values mean nothing."""

    @property
    def time(self) -> Floats:
        """(states, designs), in seconds from the start of this run."""

    @property
    def pressure(self) -> Floats:
        """Per junction."""

    @property
    def demand(self) -> Floats:
        """Per junction, all that leaves it: the sum of `delivered`, `emitted` and `leaked`."""

    @property
    def required(self) -> Floats:
        """Per junction, what its consumers and any fire ask for."""

    @property
    def delivered(self) -> Floats:
        """Per junction, what they get."""

    @property
    def emitted(self) -> Floats:
        """Per junction, the flow out of its emitter."""

    @property
    def leaked(self) -> Floats:
        """Per junction, its share of the leakage of its pipes."""

    @property
    def cut_off(self) -> Bools:
        """Per junction: no path of open links joins it to a reservoir or tank."""

    @property
    def source_head(self) -> Floats:
        """Per reservoir or tank."""

    @property
    def supply(self) -> Floats:
        """Per reservoir or tank, the flow out of it."""

    @property
    def flow(self) -> Floats:
        """Per link, from its start to its end."""

    @property
    def is_open(self) -> Bools:
        """Per link. An active valve is open, and a pump that cannot deliver its head is not."""

    @property
    def speed(self) -> Floats:
        """Per pump, the relative speed at which it is told to run; 0 when it is switched off."""

    @property
    def last_setting(self) -> Floats:
        """Per link, in the last state alone: what the file and its controls have told it to do.

        That is `FIXED_OPEN`, `FIXED_CLOSED`, a pump's speed or a valve's setting. A link that is
        shut only by the heads, or by a full or empty tank, has not been told to close.
        """

    @property
    def power(self) -> Floats:
        """Per pump, what it draws, in W."""

    @property
    def past_curve(self) -> Floats:
        """Per pump, its flow beyond the end of its curve, as a share of that end; else 0."""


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


_PER_JUNCTION = {"pressure", "demand", "required", "delivered", "emitted", "leaked", "cut_off"}
_PER_SOURCE, _PER_LINK = {"source_head", "supply"}, {"flow", "is_open", "last_setting"}
_PER_PUMP = {"speed", "power", "past_curve"}


class _Restricted:
    """Picks each value's elements when it is first asked for. An index of −1 gives 0."""

    def __init__(self, states: States, indices: dict[str, Ints]) -> None:
        self._states, self._indices = states, indices

    def __getattr__(self, name: str) -> Any:
        values = getattr(self._states, name)
        if (index := self._indices.get(name)) is not None:
            if not values.shape[-1]:  # A design may build none of the network's pumps.
                values = np.zeros((*values.shape[:-1], 1))
            values = values.take(index, axis=-1)
            values[..., index < 0] = 0
        setattr(self, name, values)
        return values


def restrict(states: States, solved: WaterNetwork, network: WaterNetwork) -> States:
    """The states of `solved`, for the nodes and links of `network`. What it lacks gives 0."""
    nodes = np.array([solved.node_index.get(name, -1) for name in network.nodes])
    links = np.array([solved.link_index.get(name, -1) for name in network.links])
    junctions = len(network.junctions)
    pumps = links[network.link_type == LinkType.PUMP]
    pump_number = np.cumsum(solved.link_type == LinkType.PUMP) - 1
    indices = (
        dict.fromkeys(_PER_JUNCTION, nodes[:junctions])
        | dict.fromkeys(_PER_SOURCE, np.maximum(nodes[junctions:] - len(solved.junctions), -1))
        | dict.fromkeys(_PER_LINK, links)
        | dict.fromkeys(_PER_PUMP, np.where(pumps < 0, -1, pump_number[pumps]))
    )
    return cast(States, _Restricted(states, indices))


class Engine(Protocol):
    name: str
    states: int
    """About how many states a design has."""
    grain: int
    """The fewest designs that are worth a thread."""
    duration: float
    """How long a run lasts, in seconds."""
    fallbacks: int
    """How many rows it has handed to EPANET, because it could not converge them itself."""

    def solve(self, overrides: Overrides) -> States:
        """The hydraulics of each row. Several threads may call this at once."""
