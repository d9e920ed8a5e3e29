"""Putting a load on an open EPANET project."""

from collections.abc import Collection
from ctypes import c_int, pointer
from dataclasses import astuple, dataclass

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.networks.files.inp import Row
from pipefront.networks.water.epanet_text import in_reading_order
from pipefront.networks.water.loads import Load, file_service
from pipefront.networks.water.network import LinkType, WaterNetwork
from pipefront.networks.water.toolkit import METRES, Link, Option, Project

CONSTANT = "pipefront-constant"
"""A pattern that is 1 throughout."""
_FIRE = "pipefront-fire"
_PRESSURE_DRIVEN = 1
_NO_ACTION = 0, -1e10  # A rule's action with neither a status nor a setting.
_HYDRANT_DEPTH = 400.0  # m below the lowest node, where no shortage of pressure reaches.


@dataclass(frozen=True)
class Demands:
    """Each demand of each junction, in the file's units."""

    junction: Ints
    category: Ints
    """Counted from 1 within the junction."""
    base: Floats


def read_demands(project: Project, junctions: int) -> Demands:
    """All but the fires."""
    pairs = [
        (k, number)
        for k in range(junctions)
        for number in range(1, project.get("getnumdemands", k + 1, returns="i") + 1)
        if project.get("getdemandname", k + 1, number, returns="s") != _FIRE
    ]
    base = [project.get("getbasedemand", k + 1, number) for k, number in pairs]
    junction, category = np.array(pairs, int).reshape(-1, 2).T
    return Demands(junction, category, np.array(base))


def pressure_driven(network: WaterNetwork, load: Load) -> bool:
    return load.service is not None or "pressure-driven demand" in network.features


def hydrant_rows(network: WaterNetwork, junctions: list[str]) -> list[Row]:
    """The file's rows with a hydrant on each of these junctions, last among junctions and links.

    Under pressure-driven demand EPANET has no fixed outflow. A hydrant is a junction so deep that
    it always gets all that it asks for.
    """
    units, names = network.units, [f"{_FIRE}-{k}" for k in range(len(junctions))]
    level = f"{(network.elevation.min() - _HYDRANT_DEPTH) / units.length:.0f}"
    roughness = "120", "0.1", "0.01"
    pipe = ["1", f"{0.3 / units.diameter:.0f}", roughness[network.formula]]
    added = [Row(0, "JUNCTIONS", [name, level, "0"]) for name in names]
    added += [Row(0, "PIPES", [name, at, name, *pipe]) for name, at in zip(names, junctions)]
    return in_reading_order(network.rows + added)


def apply_load(project: Project, network: WaterNetwork, load: Load, hydrants: bool = False) -> None:
    """With `hydrants`, the project has one for each of the load's fires."""
    multiplier = project.get("getoption", Option.DEMAND_MULTIPLIER) * load.demand_multiplier
    project.call("setoption", Option.DEMAND_MULTIPLIER, multiplier)
    project.call("addpattern", CONSTANT)
    junctions = len(network.junctions)
    if load.flat_demand:
        demands = read_demands(project, junctions)
        for junction, category in zip(demands.junction, demands.category):
            hold_constant(project, junction + 1, category)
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
