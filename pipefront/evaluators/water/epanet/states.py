"""What EPANET is asked for at each step, and the states that are made of its answers."""

from dataclasses import dataclass, replace

import numpy as np

from pipefront.arrays import Bools, Floats, Ints
from pipefront.evaluators.water.epanet.steps import (
    ERROR,
    FIRST_PROBE,
    ITERATIONS,
    RESTARTED,
    TIME,
    StepLog,
    Target,
)
from pipefront.evaluators.water.overrides import FIXED_CLOSED, FIXED_OPEN
from pipefront.evaluators.water.reach import cut_off_junctions
from pipefront.lazy import lazy
from pipefront.networks.water.network import LinkType, WaterNetwork
from pipefront.networks.water.toolkit import Link, LinkState, Node

STORAGE = Node.VOLUME, Node.DIAMETER, Node.CAN_OVERFLOW


class Probes:
    """Codes, each with the indices of the elements at which it is read."""

    def __init__(self, nodes: dict[Node, Ints], links: dict[Link, Ints]) -> None:
        self.columns: dict[tuple[Target, int], slice] = {}
        parts, first = [], FIRST_PROBE
        for target, wanted in ((Target.NODE, nodes), (Target.LINK, links)):
            for code, elements in wanted.items():
                parts += [(target, element, code) for element in elements]
                self.columns[target, code] = slice(first, first := first + len(elements))
        self.table, self.width = np.array(parts, np.int64).reshape(-1, 3), first


@dataclass(frozen=True)
class Recording:
    """Values in the file's units."""

    probes: Probes
    log: StepLog
    times: tuple[float, ...] = ()
    """The states are the steps in force at these times; with none, all steps."""
    first: int = 0
    """Earlier steps are no states."""

    @lazy
    def step(self) -> Ints:
        """(states, rows): which of the log's steps each state is."""
        steps = np.maximum(self.log.steps, 1)
        every = np.arange(steps.max(initial=1))[:, None]
        if not self.times:
            return np.minimum(every[self.first :], steps - 1)
        time = self.log.values[:, : len(every), TIME].T
        return np.sum([(time <= t) & (every < steps) for t in self.times], axis=1) - 1

    def column(self, columns: int | slice) -> Floats:
        return self.log.values[np.arange(self.step.shape[1]), self.step, columns]

    def nodes(self, code: Node) -> Floats:
        """(states, rows, elements)."""
        return self.column(self.probes.columns[Target.NODE, code])

    def links(self, code: Link) -> Floats:
        return self.column(self.probes.columns[Target.LINK, code])

    def has(self, code: Node) -> bool:
        return (Target.NODE, code) in self.probes.columns


@dataclass(frozen=True)
class RunDetails:
    """What the states need to know of the rows that were run."""

    hydrants: Ints
    """(rows, hydrants): the junction that each hangs from."""
    curve_end: Floats
    """(rows, pumps): the last flow of each curve at full speed."""
    emitters: tuple[Floats, float]
    """Coefficients and their exponent, where EPANET does not tell what is emitted."""
    start: float
    """The time in the file's own run at which this one begins."""
    limits: tuple[float, float]
    """The trials and the accuracy that were asked for."""
    setting_unit: Floats
    """Per link, the SI value of one unit of its setting."""


class EpanetStates:
    """See `States`. Each value is converted when it is first asked for."""

    def __init__(self, network: WaterNetwork, found: Recording, details: RunDetails) -> None:
        self.network, self.found, self.details = network, found, details
        self._junctions = len(network.junctions)
        self._first_source = self._junctions + details.hydrants.shape[1]

    @lazy
    def converged(self) -> Bools:
        return self.found.log.converged & np.isfinite(self._head).all(axis=(0, 2))

    @lazy
    def time(self) -> Floats:
        return self.found.column(TIME)

    @lazy
    def pressure(self) -> Floats:
        return self._head[..., : self._junctions] - self.network.elevation[: self._junctions]

    @lazy
    def demand(self) -> Floats:
        return self._at_junctions(self._outflow)

    @lazy
    def required(self) -> Floats:
        return (
            self.demand if self._required is self._outflow else self._at_junctions(self._required)
        )

    @lazy
    def delivered(self) -> Floats:
        same = self._delivered is self._outflow
        return self.demand if same else self._at_junctions(self._delivered)

    @lazy
    def emitted(self) -> Floats:
        return self._emitted[..., : self._junctions] * self.network.units.flow

    @lazy
    def leaked(self) -> Floats:
        if not self.found.has(Node.LEAKED):
            return np.broadcast_to(0.0, self.pressure.shape)
        return self._at_junctions(self.found.nodes(Node.LEAKED))

    @lazy
    def cut_off(self) -> Bools:
        return cut_off_junctions(self.network, self.is_open)

    @lazy
    def source_head(self) -> Floats:
        return self._head[..., self._first_source :]

    @lazy
    def supply(self) -> Floats:
        return self._outflow[..., self._first_source :] * -self.network.units.flow

    @lazy
    def flow(self) -> Floats:
        return self.found.links(Link.FLOW)[..., : len(self.network.links)] * self.network.units.flow

    @lazy
    def link_state(self) -> Floats:
        return self.found.links(Link.STATE)[..., : len(self.network.links)]

    @lazy
    def is_open(self) -> Bools:
        is_open = self.link_state >= LinkState.OPEN
        # A pump that runs backwards is open to EPANET, though it reports it as without head.
        is_open[..., self.network.pumps] |= self.flow[..., self.network.pumps] != 0
        return is_open

    @lazy
    def speed(self) -> Floats:
        switched_on = self.link_state[..., self.network.pumps] != LinkState.CLOSED
        pumps = np.searchsorted(self.network.machines, self.network.pumps)
        return self.found.links(Link.SETTING)[..., pumps] * switched_on

    @lazy
    def setting(self) -> Floats:
        """As `last_setting`, in every state.

        EPANET gives 0 for the setting of a valve that has none. A pressure valve that is closed
        and has a setting is closed by the heads, as a check valve always is.
        """
        kind, state, machines = self.network.link_type, self.link_state, self.network.machines
        given = np.zeros(state.shape)
        given[..., machines] = self.found.links(Link.SETTING)
        given *= self.details.setting_unit[: len(kind)] * (kind != LinkType.GPV)
        regulates = np.isin(kind, (LinkType.PRV, LinkType.PSV)) & (given != 0)
        closed = (state == LinkState.CLOSED) & ~regulates & (kind != LinkType.CHECK_VALVE)
        is_set = (given != 0) | (state == LinkState.ACTIVE) | (state == LinkState.NO_FLOW)
        return np.select([closed, is_set], [FIXED_CLOSED, given], FIXED_OPEN)

    @lazy
    def last_setting(self) -> Floats:
        return self.setting[-1:]

    @lazy
    def power(self) -> Floats:
        return self.found.links(Link.POWER) * 1000

    @lazy
    def past_curve(self) -> Floats:
        end = self.details.curve_end * np.where(self.speed, self.speed, 1)
        return (self.flow[..., self.network.pumps] / end - 1).clip(0)

    @lazy
    def fire_missing(self) -> Floats:
        """(states, rows): the part of the fire flows that pressure-driven demand held back."""
        hydrants = slice(self._junctions, self._first_source)
        missing = self._required[..., hydrants] - self._delivered[..., hydrants]
        return missing.sum(axis=-1) * self.network.units.flow

    @property
    def storage(self) -> tuple[Floats, Floats, Bools]:
        """Per tank: its volume, its mean area, and whether it may overflow."""
        volume, diameter, spills = map(self.found.nodes, STORAGE)
        unit = self.network.units.length
        return volume * unit**3, np.pi / 4 * (diameter * unit) ** 2, spills > 0

    @property
    def every_step(self) -> "EpanetStates":
        """The same run, with the steps that are no states too."""
        if not (self.found.times or self.found.first):
            return self
        found = replace(self.found, times=(), first=0)
        return EpanetStates(self.network, found, self.details)

    @property
    def restarted(self) -> bool:
        """Whether any stalled pump was started again."""
        return bool(self.found.log.values[..., RESTARTED].any())

    @property
    def trials(self) -> Floats:
        """(states, rows)."""
        return self.found.column(ITERATIONS)

    @property
    def unsettled(self) -> Bools:
        """(states, rows): the flows converged only once the links' states were held fixed."""
        trials, accuracy = self.details.limits
        return (self.trials > trials) & (self.error <= accuracy)

    @property
    def error(self) -> Floats:
        """(states, rows): the relative change of the flows in the last trial."""
        return self.found.column(ERROR)

    # The rest are per node of the project, in which hydrants follow the junctions.

    @lazy
    def _head(self) -> Floats:
        return self.found.nodes(Node.HEAD) * self.network.units.length

    @lazy
    def _outflow(self) -> Floats:
        return self.found.nodes(Node.DEMAND)

    @lazy
    def _emitted(self) -> Floats:
        if self.found.has(Node.EMITTED):
            return self.found.nodes(Node.EMITTED)
        if not self.found.has(Node.PRESSURE):
            return np.broadcast_to(0.0, self._outflow.shape)
        pressure = self.found.nodes(Node.PRESSURE)
        coefficient, exponent = self.details.emitters
        return coefficient * np.sign(pressure) * np.abs(pressure) ** exponent

    @lazy
    def _delivered(self) -> Floats:
        if self.found.has(Node.DELIVERED):
            return self.found.nodes(Node.DELIVERED)
        if not self.found.has(Node.PRESSURE):
            return self._outflow
        rest = self._outflow - self._emitted  # An emitter meets its law only to EPANET's accuracy.
        return np.where(np.abs(rest) < 0.01 * np.abs(self._emitted), 0.0, rest)

    @lazy
    def _required(self) -> Floats:
        if self.found.has(Node.REQUIRED):
            return self.found.nodes(Node.REQUIRED)
        if self.found.has(Node.DEFICIT):
            return np.round(self._delivered + self.found.nodes(Node.DEFICIT), 12)
        return self._delivered

    def _at_junctions(self, flows: Floats) -> Floats:
        """In SI, with each hydrant's flow as a part of its junction's."""
        own, rows = flows[..., : self._junctions].copy(), np.arange(flows.shape[1])
        for number, junction in enumerate(self.details.hydrants.T):
            own[:, rows, junction] += flows[..., self._junctions + number]
        own *= self.network.units.flow
        return own
