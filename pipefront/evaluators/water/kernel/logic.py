"""A network's simple controls and rules, as the records that the kernel reads. All is in SI."""

from collections import defaultdict
from typing import Any

import numpy as np

from pipefront.arrays import Ints
from pipefront.evaluators.water.kernel.model import (
    ACTION,
    CONTROL,
    PREMISE,
    RULE,
    Gauge,
    Logic,
    NotCovered,
)
from pipefront.networks.water.controls import Relation, RuleVariable
from pipefront.networks.water.demands import pressure_unit
from pipefront.networks.water.devices import NO_SETTING, Devices, Status
from pipefront.networks.water.network import LinkType
from pipefront.networks.water.toolkit import SET_OPEN, Project, RawAction

_OR, _ON_LINK, _ON_SYSTEM = 3, 7, 8  # EPANET's codes.
_STATUSES = {1: Status.OPEN, 2: Status.CLOSED, 3: Status.ACTIVE}
_TOLERANCE = 1e-3
_OF_SYSTEM = {
    RuleVariable.DEMAND: Gauge.TOTAL_DEMAND,
    RuleVariable.TIME: Gauge.TIME,
    RuleVariable.CLOCK: Gauge.CLOCK,
}
_OF_LINK = {
    RuleVariable.FLOW: Gauge.FLOW,
    RuleVariable.STATUS: Gauge.STATUS,
    RuleVariable.SETTING: Gauge.SETTING,
}
_HEADS = RuleVariable.HEAD, RuleVariable.GRADE
_DEPTHS = RuleVariable.LEVEL, RuleVariable.PRESSURE
_OF_JUNCTION = dict.fromkeys(_HEADS + _DEPTHS, Gauge.HEAD)
_OF_SOURCE = {
    RuleVariable.DEMAND: Gauge.INFLOW,
    RuleVariable.FILL_TIME: Gauge.FILL_TIME,
    RuleVariable.DRAIN_TIME: Gauge.DRAIN_TIME,
    **dict.fromkeys(_HEADS, Gauge.SOURCE_HEAD),
    **dict.fromkeys(_DEPTHS, Gauge.LEVEL),
}


class ControlLogic:
    """Those that are not disabled. Their links and junctions are the network's, until `placed`."""

    def __init__(self, project: Project, devices: Devices) -> None:
        self._devices, self._network = devices, devices.network
        self._pressure_unit = pressure_unit(project)
        self.thresholds: dict[int | tuple[int, int], float] = {}
        """By control, and then by rule and premise, in the kernel's order. All count from 0."""
        self.controls = np.array(self._read_controls(project), CONTROL)
        of_rule = defaultdict(list)
        for action in project.rule_actions():
            of_rule[action.rule].append(action)
        rules, premises, actions = (list[Any]() for _ in range(3))
        for rule in sorted(of_rule, key=lambda k: -project.get("getrule", k, returns="iiid")[3]):
            if project.get("getruleenabled", rule, returns="i"):
                own = [
                    self._premise((rule - 1, k), *p) for k, p in enumerate(project.premises(rule))
                ]
                actions += [self._action(action, len(rules)) for action in of_rule[rule]]
                rules.append((len(premises), len(premises) + len(own)))
                premises += own
        self.rules, self.actions = np.array(rules, RULE), np.array(actions, ACTION)
        self.premises = np.array(premises, PREMISE)
        self._on_link = np.isin(self.premises["gauge"], list(_OF_LINK.values()))
        self._on_junction = self.premises["gauge"] == Gauge.HEAD
        element = self.premises["element"]
        self.links = np.r_[self.controls["device"], self.actions["device"], element[self._on_link]]
        """Those that are read or set."""
        self.junctions = np.r_[self.controls["junction"], element[self._on_junction]]

    def placed(self, device: Ints, node: Ints) -> Logic:
        """With the kernel's device for each link, and its node for each junction."""
        controls, premises, actions = (
            self.controls.copy(),
            self.premises.copy(),
            self.actions.copy(),
        )
        for column, among, places in (
            (controls["device"], slice(None), device),
            (actions["device"], slice(None), device),
            (premises["element"], self._on_link, device),
            (controls["junction"], controls["junction"] >= 0, node),
            (premises["element"], self._on_junction, node),
        ):
            column[among] = places[column[among]]
        return Logic(controls, self.rules, premises, actions)

    def _read_controls(self, project: Project) -> list[Any]:
        network, controls = self._network, []
        rows = (row for row in network.rows if row.section == "CONTROLS")
        for (number, trigger, link, given, node, value), row in zip(project.controls(), rows):
            if not project.get("getcontrolenabled", number, returns="i"):
                continue
            kind = network.link_type[link - 1]
            if kind == LinkType.GPV:  # EPANET gives its curve, whichever the control says.
                given = SET_OPEN if row.fields[2].upper().startswith("OPEN") else NO_SETTING
            status = Status.OPEN if given > 0 else Status.CLOSED
            if abs(given) == SET_OPEN:
                given = NO_SETTING
            elif kind > LinkType.PUMP:
                status = Status.ACTIVE
            source, junction = max(node - 1 - len(network.junctions), -1), -1
            if source >= 0:
                value *= network.units.length
            elif node:
                junction = node - 1
                value = value * self._pressure_unit + network.elevation[junction]
            self.thresholds[number - 1] = value
            setting = self._devices.setting(link - 1, given)
            controls.append((status, setting, link - 1, trigger, source, junction))
        return controls

    def _premise(self, key: tuple[int, int], *given: Any) -> tuple[Any, ...]:
        joint, owner, index, variable, relation, status, value = given
        units = self._network.units
        if status in _STATUSES:
            variable, value = RuleVariable.STATUS, _STATUSES[status]
        gauge, element = self._gauge(owner, index - 1, RuleVariable(variable))
        unit = {
            **dict.fromkeys([RuleVariable.DEMAND, RuleVariable.FLOW], units.flow),
            **dict.fromkeys([*_HEADS, RuleVariable.LEVEL], units.length),
            RuleVariable.PRESSURE: self._pressure_unit,
            RuleVariable.SETTING: self._devices.unit[element if owner == _ON_LINK else 0],
        }.get(variable, 1.0)
        is_time = gauge in (Gauge.TIME, Gauge.CLOCK)
        self.thresholds[key] = int(value) if is_time else value * unit
        if gauge == Gauge.HEAD and variable in _DEPTHS:
            self.thresholds[key] += self._network.elevation[element]
        # For all but times, EPANET's tolerance widens < and >, and narrows <= and >=.
        slack = -0.5 if is_time else _TOLERANCE * unit
        low, high = {
            Relation.BELOW: (-np.inf, slack),
            Relation.AT_MOST: (-np.inf, -slack),
            Relation.ABOVE: (-slack, np.inf),
            Relation.AT_LEAST: (slack, np.inf),
        }.get(relation, (-slack, slack))
        if gauge == Gauge.STATUS:
            low, high = 0.0, float(Status.HELD if value == Status.CLOSED else 0)
        strikes = is_time and relation <= Relation.UNEQUAL
        return low, high, joint == _OR, gauge, element, relation == Relation.UNEQUAL, strikes

    def _gauge(self, owner: int, k: int, variable: RuleVariable) -> tuple[Gauge, int]:
        """What a premise on link or node `k` reads, and where."""
        network, gauges = self._network, _OF_JUNCTION
        if owner == _ON_LINK:
            gauges, kind = _OF_LINK, network.link_type[k]
            if variable == RuleVariable.SETTING and kind in (
                LinkType.PCV,
                LinkType.GPV,
                LinkType.PIPE,
            ):
                raise NotCovered(f"a rule on the setting of link {network.links[k]}")
            # EPANET calls such a valve open or active according to what last gave it its setting.
            if variable == RuleVariable.STATUS and kind in (
                LinkType.TCV,
                LinkType.PCV,
                LinkType.PBV,
            ):
                raise NotCovered(f"a rule on the status of valve {network.links[k]}")
        elif owner == _ON_SYSTEM:
            gauges, k = _OF_SYSTEM, 0
        elif k >= len(network.junctions):
            if variable in _DEPTHS and k not in network.tanks:
                raise NotCovered(f"a rule on the level of reservoir {network.nodes[k]}")
            gauges, k = _OF_SOURCE, k - len(network.junctions)
        if variable not in gauges:
            raise NotCovered(f"a rule on {variable.name.lower().replace('_', ' ')}")
        return gauges[variable], k

    def _action(self, action: RawAction, rule: int) -> tuple[Any, ...]:
        """To open a pump is to run it at full speed."""
        link, status = action.link - 1, _STATUSES.get(action.status, Status.ACTIVE)
        setting = float(status == Status.OPEN) if link in self._network.pumps else NO_SETTING
        if status == Status.ACTIVE:
            setting = self._devices.setting(link, action.setting)
            if setting == NO_SETTING:
                raise NotCovered(f"a rule that gives link {self._network.links[link]} no setting")
        return status, setting, rule, link, action.branch == "else"
