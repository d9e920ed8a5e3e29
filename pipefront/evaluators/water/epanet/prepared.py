"""An EPANET project that bears a load, and is ready for rows that vary in certain ways."""

import ctypes
from dataclasses import dataclass

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.evaluators.water.epanet import loading
from pipefront.evaluators.water.epanet.calls import toolkit_of
from pipefront.evaluators.water.epanet.corrections import correct
from pipefront.lazy import lazy
from pipefront.networks.water.controls import Trigger
from pipefront.networks.water.demands import read_categories
from pipefront.networks.water.devices import setting_units
from pipefront.networks.water.epanet_checks import MAX_ID_BYTES
from pipefront.networks.water.epanet_text import in_reading_order
from pipefront.networks.water.libraries import LIBRARY
from pipefront.networks.water.loads import Load
from pipefront.networks.water.network import LinkType, WaterNetwork
from pipefront.networks.water.toolkit import (
    METRES,
    Node,
    Option,
    Project,
    RawControl,
    Time,
)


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
        if loading.pressure_driven(network, load):
            hydrants = [*load.fire_flow, *network.junctions[: setup.fire]]
            rows = in_reading_order(rows + loading.hydrant_rows(network, hydrants))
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
        loading.apply_load(project, network, load, bool(hydrants))
        loading.load_demands(project, self.demands, load)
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
            loading.hold_constant(project, self.hydrant[0], 1)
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
            loading.add_fire(self.project, junction, 0.0)
            categories.append(self.project.get("getnumdemands", junction, returns="i"))
        return np.array(categories)

    def _release(self, links: set[int], reader: Project) -> dict[int, RawControl]:
        """Take these links from the file's controls and rules, and drop the disabled controls."""
        loading.release_from_rules(self.project, links)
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
            loading.start_open(self.project, link + 1)
        start, timers = self.load.start, []
        for time in np.arange(start // step, end // step + 1) * step:
            values = Trigger.TIME, link + 1, 0.0, 0, float(max(round(time), start))
            timers.append(RawControl(self.project.get("addcontrol", *values, returns="i"), *values))
        return timers
