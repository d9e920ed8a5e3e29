"""A network's simple controls and rules. All is in SI, and indices count from 0."""

from enum import IntEnum
from typing import NamedTuple

from pipefront.networks.water.demands import pressure_unit
from pipefront.networks.water.devices import NO_SETTING, Devices, Status
from pipefront.networks.water.network import LinkType
from pipefront.networks.water.toolkit import SET_OPEN, Project, Total

# EPANET's codes.
_OR, _ON_LINK, _ON_SYSTEM = 3, 7, 8
_STATUSES = {1: Status.OPEN, 2: Status.CLOSED, 3: Status.ACTIVE}
_TOLERANCE = 1e-3


class Trigger(IntEnum):
    BELOW = 0
    ABOVE = 1
    TIME = 2
    CLOCK = 3


class RuleVariable(IntEnum):
    DEMAND = 0
    HEAD = 1
    GRADE = 2
    LEVEL = 3
    PRESSURE = 4
    FLOW = 5
    STATUS = 6
    SETTING = 7
    POWER = 8
    TIME = 9
    CLOCK = 10
    FILL_TIME = 11
    DRAIN_TIME = 12


class Relation(IntEnum):
    EQUAL = 0
    UNEQUAL = 1
    AT_MOST = 2
    AT_LEAST = 3
    BELOW = 4
    ABOVE = 5


class Control(NamedTuple):
    number: int
    link: int
    status: Status
    setting: float
    trigger: Trigger
    node: int
    """−1 for a control on time."""
    value: float
    """A tank's level, a junction's pressure, or seconds."""


class Premise(NamedTuple):
    alternative: bool
    """Whether it follows OR."""
    variable: RuleVariable
    link: int
    node: int
    """It or `link` is −1, and both are for the system."""
    relation: Relation
    value: float
    """A `Status`, if that is the variable."""
    tolerance: float


class RuleAction(NamedTuple):
    link: int
    status: Status
    """`ACTIVE` if it gives a setting."""
    setting: float


class ControlRule(NamedTuple):
    number: int
    priority: float
    premises: list[Premise]
    then: list[RuleAction]
    otherwise: list[RuleAction]


def read_controls(project: Project, devices: Devices) -> list[Control]:
    """Those that are not disabled."""
    network, controls = devices.network, []
    rows = [row for row in network.rows if row.section == "CONTROLS"]
    for number, (_, trigger, link, given, node, value) in enumerate(project.controls()):
        if not project.get("getcontrolenabled", number + 1, returns="i"):
            continue
        link, node, kind = link - 1, node - 1, network.link_type[link - 1]
        if kind == LinkType.GPV:  # EPANET gives its curve, whichever the control says.
            given = SET_OPEN if rows[number].fields[2].upper().startswith("OPEN") else NO_SETTING
        status = Status.OPEN if given > 0 else Status.CLOSED
        if abs(given) == SET_OPEN:
            given = NO_SETTING
        elif kind > LinkType.PUMP:
            status = Status.ACTIVE
        if node >= 0:
            at_junction = node < len(network.junctions)
            value *= pressure_unit(project) if at_junction else network.units.length
        setting = devices.setting(link, given)
        controls.append(Control(number, link, status, setting, Trigger(trigger), node, value))
    return controls


def read_rules(project: Project, devices: Devices) -> list[ControlRule]:
    """Those that are not disabled."""

    def actions(branch: str, rule: int, count: int) -> list[RuleAction]:
        given = [
            project.get(f"get{branch}action", rule, k + 1, returns="iid") for k in range(count)
        ]
        return [
            RuleAction(
                link - 1, _STATUSES.get(status, Status.ACTIVE), devices.setting(link - 1, value)
            )
            for link, status, value in given
        ]

    rules = []
    for rule in range(1, project.count(Total.RULES) + 1):
        if project.get("getruleenabled", rule, returns="i"):
            count, then, otherwise, priority = project.get("getrule", rule, returns="iiid")
            premises = [_premise(project, devices, rule, k + 1) for k in range(count)]
            branches = actions("then", rule, then), actions("else", rule, otherwise)
            rules.append(ControlRule(rule - 1, priority, premises, *branches))
    return rules


def _premise(project: Project, devices: Devices, rule: int, number: int) -> Premise:
    joint, owner, index, variable, relation, status, value = project.get(
        "getpremise", rule, number, returns="iiiiiid"
    )
    link = index - 1 if owner == _ON_LINK else -1
    node = -1 if owner in (_ON_LINK, _ON_SYSTEM) else index - 1
    units = devices.network.units
    unit = {
        **dict.fromkeys([RuleVariable.DEMAND, RuleVariable.FLOW], units.flow),
        **dict.fromkeys([RuleVariable.HEAD, RuleVariable.GRADE, RuleVariable.LEVEL], units.length),
        RuleVariable.PRESSURE: pressure_unit(project),
        RuleVariable.SETTING: devices.unit[link],
    }.get(variable, 1.0)
    if status in _STATUSES:
        variable, value, unit = RuleVariable.STATUS, _STATUSES[status], 1.0
    return Premise(
        joint == _OR,
        RuleVariable(variable),
        link,
        node,
        Relation(relation),
        value * unit,
        _TOLERANCE * unit,
    )
