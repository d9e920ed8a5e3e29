"""An EPANET project that bears a load, and is ready for rows that vary in certain ways."""

import ctypes
from collections.abc import Collection
from ctypes import c_int, pointer
from dataclasses import astuple, dataclass

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.evaluators.water.epanet.calls import toolkit_of
from pipefront.evaluators.water.epanet.corrections import correct
from pipefront.lazy import lazy
from pipefront.networks.files.inp import Row
from pipefront.networks.water.controls import Trigger
from pipefront.networks.water.demands import Categories, read_categories
from pipefront.networks.water.devices import setting_units
from pipefront.networks.water.epanet_checks import MAX_ID_BYTES
from pipefront.networks.water.epanet_text import in_reading_order
from pipefront.networks.water.libraries import LIBRARY
from pipefront.networks.water.loads import Load, file_service
from pipefront.networks.water.network import LinkType, WaterNetwork
from pipefront.networks.water.toolkit import (
    METRES,
    Link,
    Node,
    Option,
    Project,
    RawControl,
    Time,
)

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


@dataclass(frozen=True)
class Setup:
    """How a batch's rows vary. All rows of one project overwrite the same values."""

    schedules: tuple[tuple[int, float], ...] = ()
    """Links, each with its step."""
    fire: bool = False
    factors: bool = False
    """Whether they have factors on their demands."""
    rest: tuple[object, ...] = ()
    """Whatever else tells setups apart."""


class Prepared:
    """Indices of the project count from 1, and those of the network from 0."""

    def __init__(
        self,
        network: WaterNetwork,
        load: Load,
        setup: Setup,
        end: int,
        library: ctypes.CDLL,
        plain: bool,
    ) -> None:
        self.network, self.load = network, load
        junctions, rows, hydrants = len(network.junctions), network.rows, []
        if pressure_driven(network, load):
            hydrants = [*load.fire_flow, *network.junctions[: setup.fire]]
            rows = in_reading_order(rows + hydrant_rows(network, hydrants))
        self.hydrants = np.array([network.node_index[name] for name in hydrants], int)
        """The junction of each. The last moves with each row's own fire, if rows have one."""
        self.number = np.arange(1, len(network.nodes) + 1)
        """Each node's index in the project."""
        self.number[junctions:] += len(hydrants)

        self.project = project = Project(network.inp, rows, library)
        if not plain:
            correct(project, network)
        changes_demands = setup.factors or load.flat_demand or load.demand_multiplier != 1
        self.demands = read_categories(project, junctions if changes_demands else 0)
        """The file's own, where the load or the rows change any."""
        apply_load(project, network, load, bool(hydrants))
        load_demands(project, self.demands, load)
        project.set_time(Time.DURATION, end)
        if load.report_step:
            rule_step = project.get("gettimeparam", Time.RULE_STEP, returns="l")
            project.set_time(Time.REPORT_STEP, load.report_step)
            project.set_time(Time.HYDRAULIC_STEP, load.step(network))
            project.set_time(Time.RULE_STEP, min(rule_step, load.step(network)))
        self.multiplier = project.get("getoption", Option.DEMAND_MULTIPLIER)
        self.hydrant, self.fire_category = np.zeros(0, int), np.zeros(0, int)
        if setup.fire and hydrants:
            self.hydrant = np.array([junctions, len(network.links)]) + len(hydrants)
            hold_constant(project, self.hydrant[0], 1)
        elif setup.fire:
            self.fire_category = self._add_fire_demands()

        self.held = {network.link_index[name] for name in (*load.closed, *load.running)}
        """The links that the load keeps as they are."""
        schedules = {link: step for link, step in setup.schedules if link not in self.held}
        if any(network.link_type[link] > LinkType.PUMP for link in schedules):
            project.call("setoption", Option.PRESSURE_UNITS, METRES)
        # Only EPANET 2.3 tells all about a control, and the unit of pressure.
        reader = project if library is LIBRARY else Project(network.inp, rows)
        self.setting_unit = setting_units(reader, network)
        self.controls = self._release({link + 1 for link in (*self.held, *schedules)}, reader)
        """The file's controls that act, by their place in the file."""
        self.timers = {link: self._add_timers(link, step, end) for link, step in schedules.items()}
        """By scheduled link, a control for each step of its schedule."""
        self.emitters = np.zeros(0), project.get("getoption", Option.EMITTER_EXPONENT)
        if "emitters" in network.features:
            self.emitters = project.node_values(Node.EMITTER), self.emitters[1]
        self.toolkit = toolkit_of(project)

    @property
    def limits(self) -> tuple[float, float]:
        """The trials and the accuracy that each step is solved with."""
        get = self.project.get
        return get("getoption", Option.TRIALS), get("getoption", Option.ACCURACY)

    @lazy
    def shapes(self) -> tuple[Floats, Floats, np.ndarray]:
        """Per tank: its diameter, its minimum volume, and its curve's id. Ask before a change."""
        get, codes = self.project.get, (Node.DIAMETER, Node.MIN_VOLUME, Node.VOLUME_CURVE)
        tanks = self.number[self.network.tanks]
        diameter, volume, curves = ([get("getnodevalue", k, c) for k in tanks] for c in codes)
        ids = [get("getcurveid", round(curve), returns="s") if curve else "" for curve in curves]
        names = np.array([name.encode(self.project.codec) for name in ids], f"S{MAX_ID_BYTES + 1}")
        return np.array(diameter), np.array(volume), names.view(np.uint8).reshape(len(ids), -1)

    def _add_fire_demands(self) -> Ints:
        categories = [0]
        for junction in range(1, len(self.network.junctions) + 1):
            add_fire(self.project, junction, 0.0)
            categories.append(self.project.get("getnumdemands", junction, returns="i"))
        return np.array(categories)

    def _release(self, links: set[int], reader: Project) -> dict[int, RawControl]:
        """Take these links from the file's controls and rules, and drop the disabled controls."""
        release_from_rules(self.project, links)
        given = [
            (control, reader.get("getcontrolenabled", control.number, returns="i"))
            for control in reader.controls()
        ]
        acting, deleted = {}, 0
        for place, (control, enabled) in enumerate(given):
            number = control.number - deleted
            if control.link in links or not enabled:
                self.project.call("deletecontrol", number)
                deleted += 1
            else:
                acting[place] = control._replace(number=number, level=round(control.level, 9))
        return acting

    def _add_timers(self, link: int, step: float, end: int) -> list[RawControl]:
        if self.network.link_type[link] == LinkType.PUMP:
            start_open(self.project, link + 1)
        start, timers = self.load.start, []
        for time in np.arange(start // step, end // step + 1) * step:
            values = Trigger.TIME, link + 1, 0.0, 0, float(max(round(time), start))
            timers.append(RawControl(self.project.get("addcontrol", *values, returns="i"), *values))
        return timers
