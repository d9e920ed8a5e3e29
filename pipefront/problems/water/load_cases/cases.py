"""The base case and the load cases: what each asks of the network, and what solves it."""

from dataclasses import dataclass

from pipefront.arrays import Bools
from pipefront.errors import InputError, at, unknown
from pipefront.evaluators.water.hydraulics import Engine
from pipefront.networks.units import quantity, seconds
from pipefront.networks.water.loads import Load
from pipefront.networks.water.network import WaterNetwork
from pipefront.problems.expressions.terms import Term
from pipefront.problems.water.period import Period
from pipefront.problems.water.pipe_sizing.settings import LoadCase


@dataclass(frozen=True)
class Case:
    name: str
    load: Load
    min_pressure: Term
    engine: Engine
    period: Period
    shut: Bools
    """The links that are closed throughout."""


def read_times(texts: list[str], network: WaterNetwork) -> tuple[float, ...]:
    times = set()
    for text in texts:
        time = seconds(text)
        if not 0 <= time <= network.duration:
            raise InputError(f"pick times within the network's {network.duration / 3600:g} h.")
        times.add(time)
    return tuple(sorted(times))


def read_load(case: LoadCase, base: Load, network: WaterNetwork) -> Load:
    fire_flow = {}
    for junction, flow in case.fire_flow.items():
        with at("fire_flow", junction):
            if junction not in network.junctions:
                raise InputError(unknown("junction", junction, network.junctions))
            fire_flow[junction] = quantity(flow, "gpm" if network.units.us else "L/s", bare=False)
    with at("closed"):
        for link in case.closed:
            if link not in network.link_index:
                raise InputError(unknown("link", link, network.links))
    with at("times"):
        times = base.times if case.times is None else read_times(case.times, network)
    return Load(case.demand_multiplier, fire_flow, tuple(case.closed), times)
