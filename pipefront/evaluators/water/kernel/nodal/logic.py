"""Controls and rules, as the arrays that the nodal kernel reads."""

from typing import Any

import numpy as np

from pipefront.evaluators.water.kernel.nodal import model as m
from pipefront.evaluators.water.kernel.nodal.model import Gauge
from pipefront.evaluators.water.kernel.nodal.skeleton import Skeleton
from pipefront.networks.water.controls import Action, Control, Premise, Relation, Rule, Variable
from pipefront.networks.water.devices import NO_SETTING, Status
from pipefront.networks.water.network import LinkType, WaterNetwork

_OF_SYSTEM = {
    Variable.DEMAND: Gauge.TOTAL_DEMAND,
    Variable.TIME: Gauge.TIME,
    Variable.CLOCK: Gauge.CLOCK,
}
_OF_LINK = {
    Variable.FLOW: Gauge.FLOW,
    Variable.STATUS: Gauge.STATUS,
    Variable.SETTING: Gauge.SETTING,
}
_HEADS, _DEPTHS = (Variable.HEAD, Variable.GRADE), (Variable.LEVEL, Variable.PRESSURE)
_OF_JUNCTION = dict.fromkeys(_HEADS + _DEPTHS, Gauge.HEAD)
_OF_SOURCE = {
    Variable.DEMAND: Gauge.INFLOW,
    Variable.FILL_TIME: Gauge.FILL_TIME,
    Variable.DRAIN_TIME: Gauge.DRAIN_TIME,
    **dict.fromkeys(_HEADS, Gauge.SOURCE_HEAD),
    **dict.fromkeys(_DEPTHS, Gauge.LEVEL),
}

Thresholds = dict[int | tuple[int, int], float]
"""By control, and then by rule and premise, in the kernel's order."""


class NotCovered(Exception):
    """The kernel cannot run this network, for the reason given."""


def read_logic(
    network: WaterNetwork, skeleton: Skeleton, controls: list[Control], rules: list[Rule]
) -> tuple[m.Logic, Thresholds]:
    junctions, device = len(network.junctions), skeleton.links[:, 0]
    thresholds: Thresholds = {}
    control_rows, rule_rows, premise_rows, action_rows = (list[Any]() for _ in range(4))
    for number, link, status, setting, trigger, node, value in controls:
        at_junction = 0 <= node < junctions
        thresholds[number] = value + network.elevation[node] * at_junction
        watched = max(node - junctions, -1), skeleton.node[node] if at_junction else -1
        control_rows.append((status, setting, device[link], trigger, *watched))
    for place, rule in enumerate(sorted(rules, key=lambda rule: -rule.priority)):
        rule_rows.append((len(premise_rows), len(premise_rows) + len(rule.premises)))
        for number, premise in enumerate(rule.premises):
            gauge, element, thresholds[rule.number, number] = _gauge(network, skeleton, premise)
            unequal = premise.relation == Relation.UNEQUAL
            strikes = gauge in (Gauge.TIME, Gauge.CLOCK) and premise.relation <= Relation.UNEQUAL
            flags = premise.alternative, gauge, element, unequal, strikes
            premise_rows.append((*_range(premise), *flags))
        for otherwise, actions in enumerate((rule.then, rule.otherwise)):
            action_rows += [
                (action.status, _setting(network, action), place, device[action.link], otherwise)
                for action in actions
            ]
    rows = control_rows, rule_rows, premise_rows, action_rows
    return m.Logic(*map(np.array, rows, (m.CONTROL, m.RULE, m.PREMISE, m.ACTION))), thresholds


def _gauge(network: WaterNetwork, skeleton: Skeleton, premise: Premise) -> tuple[Gauge, int, float]:
    """What a premise reads, where, and what it compares that with."""
    node, link, variable, value = premise.node, premise.link, premise.variable, premise.value
    source = node - len(network.junctions)
    if link >= 0:
        gauges, element = _OF_LINK, skeleton.links[link, 0]
        kind = network.link_type[link]
        if variable == Variable.SETTING and kind in (LinkType.PCV, LinkType.GPV, LinkType.PIPE):
            raise NotCovered(f"a rule on the setting of link {network.links[link]}")
        # EPANET calls such a valve open or active according to what last gave it its setting.
        if variable == Variable.STATUS and kind in (LinkType.TCV, LinkType.PCV, LinkType.PBV):
            raise NotCovered(f"a rule on the status of valve {network.links[link]}")
    elif node < 0:
        gauges, element = _OF_SYSTEM, 0
    elif source >= 0:
        gauges, element = _OF_SOURCE, source
        if variable in _DEPTHS and node not in network.tanks:
            raise NotCovered(f"a rule on the level of reservoir {network.nodes[node]}")
    else:
        gauges, element = _OF_JUNCTION, skeleton.node[node]
        value += network.elevation[node] * (variable in _DEPTHS)
    if variable not in gauges:
        raise NotCovered(f"a rule on {variable.name.lower().replace('_', ' ')}")
    return gauges[variable], element, int(value) if gauges[variable] in _CLOCKS else value


_CLOCKS = Gauge.TIME, Gauge.CLOCK


def _range(premise: Premise) -> tuple[float, float]:
    """How far below and above its threshold a premise holds."""
    if premise.variable == Variable.STATUS:
        return 0.0, float(Status.HELD if premise.value == Status.CLOSED else 0)
    # For all but times, EPANET's tolerance widens < and >, and narrows <= and >=.
    slack = -0.5 if premise.variable in (Variable.TIME, Variable.CLOCK) else premise.tolerance
    ranges = {
        Relation.BELOW: (-np.inf, slack),
        Relation.AT_MOST: (-np.inf, -slack),
        Relation.ABOVE: (-slack, np.inf),
        Relation.AT_LEAST: (slack, np.inf),
    }
    return ranges.get(premise.relation, (-slack, slack))


def _setting(network: WaterNetwork, action: Action) -> float:
    """To open a pump is to run it at full speed."""
    if action.status == Status.ACTIVE:
        if action.setting == NO_SETTING:
            raise NotCovered(f"a rule that gives link {network.links[action.link]} no setting")
        return action.setting
    is_pump = network.link_type[action.link] == LinkType.PUMP
    return float(action.status == Status.OPEN) if is_pump else NO_SETTING
