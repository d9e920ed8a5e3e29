"""Putting a load on an open EPANET project."""

from collections.abc import Collection
from ctypes import c_int, pointer
from dataclasses import astuple

from pipefront.networks.files.inp import Row
from pipefront.networks.water.demands import Categories
from pipefront.networks.water.loads import Load, file_service
from pipefront.networks.water.network import LinkType, WaterNetwork
from pipefront.networks.water.toolkit import METRES, Link, Option, Project

CONSTANT = "pipefront-constant"
"""A pattern that is 1 throughout."""
_FIRE = "pipefront-fire"
_PRESSURE_DRIVEN = 1
_NO_ACTION = 0, -1e10  # A rule's action with neither a status nor a setting.
_HYDRANT_DEPTH = 400.0  # m below the lowest node, where no shortage of pressure reaches.


def pressure_driven(network: WaterNetwork, load: Load) -> bool:
    return load.service is not None or "pressure-driven demand" in network.features


def hydrant_rows(network: WaterNetwork, junctions: list[str]) -> list[Row]:
    """A hydrant on each of these junctions: first their nodes, then their pipes.

    Under pressure-driven demand EPANET has no fixed outflow. A hydrant is a junction so deep that
    it always gets all that it asks for.
    """
    units, names = network.units, [f"{_FIRE}-{k}" for k in range(len(junctions))]
    level = f"{(network.elevation.min() - _HYDRANT_DEPTH) / units.length:.0f}"
    added = [Row(0, "JUNCTIONS", [name, level, "0"]) for name in names]
    pipes = ([name, at, name, *short_pipe(network)] for name, at in zip(names, junctions))
    return added + [Row(0, "PIPES", fields) for fields in pipes]


def short_pipe(network: WaterNetwork) -> list[str]:
    """The length, diameter and roughness of a pipe that loses next to no head."""
    roughness = "120", "0.1", "0.01"
    return ["1", f"{0.3 / network.units.diameter:.0f}", roughness[network.formula]]


def load_demands(project: Project, demands: Categories, load: Load) -> None:
    """EPANET's own multiplier scales wells too, so their base flows are divided by it."""
    for k in range(len(demands.base)):
        junction, number = demands.junction[k] + 1, demands.number[k]
        if demands.is_inflow[k] and not load.scale_inflows:
            base = float(demands.base[k] / load.demand_multiplier)
            project.call("setbasedemand", junction, number, base)
        elif load.flat_demand:
            hold_constant(project, junction, number)


def apply_load(project: Project, network: WaterNetwork, load: Load, hydrants: bool = False) -> None:
    """With `hydrants`, the project has one for each of the load's fires."""
    multiplier = project.get("getoption", Option.DEMAND_MULTIPLIER) * load.demand_multiplier
    project.call("setoption", Option.DEMAND_MULTIPLIER, multiplier)
    project.call("addpattern", CONSTANT)
    junctions = len(network.junctions)
    for number, (name, flow) in enumerate(load.fire_flow.items()):
        node = junctions + number if hydrants else network.node_index[name]
        add_fire(project, node + 1, flow / network.units.flow / multiplier)
    driven, service = "pressure-driven demand" in network.features, load.service
    if service and not (driven and service == file_service(network)):
        project.call("setoption", Option.PRESSURE_UNITS, METRES)
        project.call("setdemandmodel", _PRESSURE_DRIVEN, *map(float, astuple(service)))
    for name in load.running:
        start_open(project, network.link_index[name] + 1)
    for name in load.closed:
        close(project, network.link_index[name] + 1)


def add_fire(project: Project, junction: int, base: float) -> None:
    project.call("adddemand", junction, base, CONSTANT, _FIRE)


def hold_constant(project: Project, junction: int, category: int) -> None:
    pattern = project.get("getpatternindex", CONSTANT, returns="i")
    project.call("setdemandpattern", junction, category, pattern)


def start_open(project: Project, pump: int) -> None:
    project.call("setlinkvalue", pump, Link.INITIAL_STATUS, 1.0)
    project.call("setlinkvalue", pump, Link.INITIAL_SETTING, 1.0)


def close(project: Project, link: int) -> None:
    if project.get("getlinktype", link, returns="i") == LinkType.CHECK_VALVE:
        project.call("setlinktype", pointer(c_int(link)), LinkType.PIPE, 0)
    project.call("setlinkvalue", link, Link.INITIAL_STATUS, 0.0)


def release_from_rules(project: Project, links: Collection[int]) -> None:
    """Let no rule or pattern act on these links."""
    for link in links:
        project.call("setlinkvalue", link, Link.SPEED_PATTERN, 0.0)
    for rule, branch, number, link, *_ in project.rule_actions() if links else ():
        if link in links:
            project.call(f"set{branch}action", rule, number, link, *_NO_ACTION)
