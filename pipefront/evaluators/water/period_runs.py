"""Runs over a period: its hydraulics, and its supply under pressure-driven analysis."""

from dataclasses import dataclass

import numpy as np

from pipefront.arrays import Bools, Floats
from pipefront.evaluators.water.epanet.edits import Edits
from pipefront.evaluators.water.epanet.engine import EpanetEngine
from pipefront.evaluators.water.hydraulics import LinkOptions, States
from pipefront.networks.water.loads import Load
from pipefront.networks.water.network import LinkType, WaterNetwork
from pipefront.networks.water.toolkit import Link, Node, Project

HOUR = 3600.0
# EPANET's codes.
_DELIVERED, _REQUIRED = 31, 32
_POWER = 13
_PRESSURE_DRIVEN = 1
_PRESSURE_UNITS, _METRES = 25, 2


@dataclass(frozen=True)
class Service:
    """A junction gets nothing at the `least` pressure (m), and all it needs from `desired` on."""

    least: float
    desired: float
    exponent: float


@dataclass(frozen=True)
class Day:
    """Arrays are SI, and shaped (states, designs, elements)."""

    states: States
    span: Floats
    """(states, designs): how long each state lasts."""
    required: Floats
    """Per junction, the demand of its consumers."""
    power: Floats
    """Per pump."""

    @property
    def converged(self) -> Bools:
        return self.states.converged


@dataclass(frozen=True)
class Found:
    converged: Bools
    values: Floats


def spans(time: Floats, duration: float) -> Floats:
    """How long each state lasts. EPANET holds a state until the next, and the last for no time."""
    time = np.minimum(time, duration)
    return np.diff(time, axis=0, append=time[-1:])


def integral(rate: Floats, span: Floats) -> Floats:
    """Σ rate × span over the first axis.

    It adds strictly in order, so the idle states that pad a design to the length of others in its
    batch change no bit.
    """
    return np.cumsum(rate * span, axis=0)[-1]


def day_of(states: States, duration: float) -> Day:
    """The period that any engine's `states` cover."""
    return Day(states, spans(states.time, duration), states.required.clip(0), states.power)


def share_supplied(states: States, duration: float) -> Found:
    """Per design, the volume delivered over the volume required."""
    required, span = states.required.clip(0), spans(states.time, duration)
    delivered = states.delivered.clip(0, required)
    got, wanted = (integral(flow.sum(axis=-1), span) for flow in (delivered, required))
    return Found(states.converged, np.divide(got, wanted, np.ones_like(got), where=wanted > 0))


def file_service(network: WaterNetwork) -> Service:
    """The pressures of a file whose demands are pressure-driven."""
    project = Project(network.inp)
    project.call("setoption", _PRESSURE_UNITS, float(_METRES))
    return Service(*project.get("getdemandmodel", returns="iddd")[1:])


class DayEngine(EpanetEngine):
    def run(self, edits: Edits) -> Day:
        network = self.network
        found = self.record(edits, [Node.HEAD, Node.DEMAND, _REQUIRED], [Link.FLOW, _POWER])
        return Day(
            self.in_si(found),
            spans(found.time, self.duration),
            found.nodes[_REQUIRED][..., : len(network.junctions)].clip(0) * network.units.flow,
            found.links[_POWER].compress(network.link_type == LinkType.PUMP, axis=-1) * 1000,
        )


class SupplyEngine(EpanetEngine):
    def __init__(
        self,
        network: WaterNetwork,
        options: LinkOptions,
        load: Load,
        duration: float,
        service: Service,
    ) -> None:
        super().__init__(network, options, load, duration)
        self.service = service

    def run(self, edits: Edits) -> Found:
        """Per design, the volume delivered over the volume required."""
        found, junctions = self.record(edits, [_DELIVERED, _REQUIRED]), self.network.junctions
        required = found.nodes[_REQUIRED][..., : len(junctions)].clip(0)
        delivered = found.nodes[_DELIVERED][..., : len(junctions)].clip(0, required)
        span = spans(found.time, self.duration)
        got, wanted = (integral(flow.sum(axis=-1), span) for flow in (delivered, required))
        return Found(found.converged, np.divide(got, wanted, np.ones_like(got), where=wanted > 0))

    def _open(self) -> Project:
        project, service = super()._open(), self.service
        if "pressure-driven demand" in self.network.features and service == file_service(
            self.network
        ):
            return project
        project.call("setoption", _PRESSURE_UNITS, float(_METRES))
        project.call(
            "setdemandmodel", _PRESSURE_DRIVEN, service.least, service.desired, service.exponent
        )
        return project
