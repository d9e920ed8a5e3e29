"""A network under one load, with its controls and rules, as the arrays that the kernel reads."""

from typing import Any

import numpy as np

from pipefront.arrays import Array, Bools, Floats, Ints
from pipefront.evaluators.compiled.sparse import Sums
from pipefront.evaluators.water.headloss import (
    PINHOLE,
    Coefficients,
    coefficients,
    minor_resistance,
)
from pipefront.evaluators.water.hydraulics import LinkOptions
from pipefront.evaluators.water.kernel import model as m
from pipefront.evaluators.water.kernel.model import Gauge
from pipefront.evaluators.water.kernel.skeleton import Skeleton, find_skeleton
from pipefront.evaluators.water.reach import IsolationZones, cut_off_junctions
from pipefront.networks.units import FOOT
from pipefront.networks.water.controls import (
    Control,
    ControlRule,
    Premise,
    Relation,
    RuleAction,
    RuleVariable,
    read_controls,
    read_rules,
)
from pipefront.networks.water.demands import read_demands, read_patterns
from pipefront.networks.water.devices import NO_SETTING, HeadCurve, Status, read_devices
from pipefront.networks.water.loads import Load
from pipefront.networks.water.network import LinkType, WaterNetwork
from pipefront.networks.water.tanks import all_tanks
from pipefront.networks.water.toolkit import Time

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
_HEADS, _DEPTHS = (
    (RuleVariable.HEAD, RuleVariable.GRADE),
    (RuleVariable.LEVEL, RuleVariable.PRESSURE),
)
_OF_JUNCTION = dict.fromkeys(_HEADS + _DEPTHS, Gauge.HEAD)
_OF_SOURCE = {
    RuleVariable.DEMAND: Gauge.INFLOW,
    RuleVariable.FILL_TIME: Gauge.FILL_TIME,
    RuleVariable.DRAIN_TIME: Gauge.DRAIN_TIME,
    **dict.fromkeys(_HEADS, Gauge.SOURCE_HEAD),
    **dict.fromkeys(_DEPTHS, Gauge.LEVEL),
}

Thresholds = dict[int | tuple[int, int], float]
"""By control, and then by rule and premise, in the kernel's order."""
_PATTERN = 2  # EPANET's code.
_USUAL_PRESSURE, _USUAL_VELOCITY = 30.0, 0.3
_FLOW_TOLERANCE = 5e-3  # Of the total demand, for the last step. It leaves about its square.


class NotCovered(Exception):
    """The kernel cannot run this network, for the reason given."""


def read_logic(
    network: WaterNetwork, skeleton: Skeleton, controls: list[Control], rules: list[ControlRule]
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
        if variable == RuleVariable.SETTING and kind in (LinkType.PCV, LinkType.GPV, LinkType.PIPE):
            raise NotCovered(f"a rule on the setting of link {network.links[link]}")
        # EPANET calls such a valve open or active according to what last gave it its setting.
        if variable == RuleVariable.STATUS and kind in (LinkType.TCV, LinkType.PCV, LinkType.PBV):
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
    if premise.variable == RuleVariable.STATUS:
        return 0.0, float(Status.HELD if premise.value == Status.CLOSED else 0)
    # For all but times, EPANET's tolerance widens < and >, and narrows <= and >=.
    slack = (
        -0.5 if premise.variable in (RuleVariable.TIME, RuleVariable.CLOCK) else premise.tolerance
    )
    ranges = {
        Relation.BELOW: (-np.inf, slack),
        Relation.AT_MOST: (-np.inf, -slack),
        Relation.ABOVE: (-slack, np.inf),
        Relation.AT_LEAST: (slack, np.inf),
    }
    return ranges.get(premise.relation, (-slack, slack))


def _setting(network: WaterNetwork, action: RuleAction) -> float:
    """To open a pump is to run it at full speed."""
    if action.status == Status.ACTIVE:
        if action.setting == NO_SETTING:
            raise NotCovered(f"a rule that gives link {network.links[action.link]} no setting")
        return action.setting
    is_pump = network.link_type[action.link] == LinkType.PUMP
    return float(action.status == Status.OPEN) if is_pump else NO_SETTING


def _records(kind: np.dtype, count: int, /, **fields: Array | float | list[int]) -> Array:
    table = np.zeros(count, kind)
    for name, values in fields.items():
        table[name] = values
    return table


def _check_covered(network: WaterNetwork, options: LinkOptions) -> None:
    if cut_off_junctions(network, np.ones(len(network.links), bool)).any():
        raise NotCovered("junctions that no link joins to a source")
    if options.shares and "leakage" in network.features:
        raise NotCovered("leakage of split pipes")


class KernelTables:
    """The kernel's `model`, and what ties it to the network."""

    def __init__(
        self, network: WaterNetwork, options: LinkOptions, load: Load, duration: float
    ) -> None:
        self.network, self.options, self.load = network, options, load
        _check_covered(network, options)
        project = network.open()
        self.devices, self.demands = read_devices(project, network), read_demands(project, network)
        self.controls = read_controls(project, self.devices)
        self.rules = read_rules(project, self.devices)
        self.tanks = all_tanks(network)
        outlets, self.outlet_kinds = self._outlets()
        self.outlet_junction = outlets["node"].copy()
        self.skeleton = skeleton = find_skeleton(network, self._is_device(), self._kept())
        outlets["node"] = skeleton.node[outlets["node"]]
        self.device = {link: k for k, link in enumerate(skeleton.device_link.tolist())}
        self.curves = {link: self._head_curves(link) for link in self.device}
        """By link, its curve at each option, if it has one."""
        logic, self.thresholds = read_logic(network, skeleton, self.controls, self.rules)

        def seconds(code: int) -> float:
            return float(project.get("gettimeparam", code, returns="l"))

        start, step = float(round(load.start)), float(load.step(network))
        times = m.Times(
            start=start,
            end=start + round(duration),
            step=step,
            pattern_step=seconds(Time.PATTERN_STEP),
            report_step=float(load.report_step or seconds(Time.REPORT_STEP)),
            rule_step=min(seconds(Time.RULE_STEP), step),
            pattern_start=seconds(Time.PATTERN_START),
            clock_start=float(network.clock_start),
            most_steps=1000.0 + 20 * (duration // step),
        )
        core = len(skeleton.mesh.first) - 1
        devices, edges = self._device_table(), skeleton.edges
        self.model = m.NodalModel(
            formula=int(network.formula),
            machines=len(network.machines),
            flow_tolerance=_FLOW_TOLERANCE * max(np.abs(self.demands.base).sum(), 1e-2),
            times=times,
            record_times=start + np.array(load.times, float),
            mesh=skeleton.mesh,
            edges=_records(m.EDGE, len(edges), **dict(zip(m.EDGE.names or (), edges.T))),
            hanging=_records(
                m.HANGING,
                len(skeleton.hanging),
                **dict(zip(m.HANGING.names or (), skeleton.hanging.T)),
            ),
            beyond=skeleton.beyond,
            regulators=np.flatnonzero(np.isin(devices["kind"], [LinkType.PRV, LinkType.PSV])),
            feeds=np.flatnonzero((edges[:, :2] >= core).any(axis=1)),
            devices=devices,
            sources=self._sources(project.node_values(_PATTERN)),
            volume_points=np.vstack(
                [np.zeros((0, 2)), *(np.c_[c.level, c.volume] for c in self.tanks.curves if c)]
            ),
            outlets=outlets,
            elevation=network.elevation[: len(network.junctions)].copy(),
            consumption=self._consumption(read_patterns(project)),
            logic=logic,
            tables=self._pipe_tables(),
            sized=self._sized(),
        )
        self.parts = m.layout(self.model)
        may_close = self._is_device()
        may_close[skeleton.pipe_link] |= self.model.tables.linear.any(axis=1)
        self.zones = IsolationZones(network, may_close)

    def _is_device(self) -> Bools:
        network = self.network
        is_device = network.link_type != LinkType.PIPE
        is_device |= np.isin(network.start, network.tanks) | np.isin(network.end, network.tanks)
        parts: list[Any] = [
            part for rule in self.rules for part in (*rule.premises, *rule.then, *rule.otherwise)
        ]
        is_device[[part.link for part in (*self.controls, *parts) if part.link >= 0]] = True
        return is_device

    def _kept(self) -> Bools:
        """The junctions whose heads matter while the network is being solved."""
        watchers: list[Any] = [
            *self.controls,
            *(part for rule in self.rules for part in rule.premises),
        ]
        watched = [*self.outlet_junction, *(watcher.node for watcher in watchers)]
        return np.isin(np.arange(len(self.network.junctions)), watched)

    def _outlets(self) -> tuple[Array, Array]:
        """With junctions for nodes, and what each records: withheld, emitted or leaked."""
        demands, ground, tables, kinds = self.demands, self.network.elevation, [], []
        if service := self.load.service or demands.service:
            node = np.unique(demands.categories.junction)
            law = {
                "span": service.desired - service.least,
                "exponent": service.exponent,
                "most": 1.0,
            }
            base = ground[node] + service.least
            tables.append(_records(m.OUTLET, len(node), node=node, base=base, **law))
            kinds += ["withheld"] * len(node)
        laws = demands.emitter_exponent, 0.5, 1.5
        for kind, flow, exponent in zip(
            ("emitted", "leaked", "leaked"), (demands.emitter, *demands.leaks), laws
        ):
            node = np.flatnonzero(flow)
            law = {"span": _USUAL_PRESSURE, "exponent": exponent, "most": np.inf}
            scale = flow[node] * _USUAL_PRESSURE**exponent
            tables.append(
                _records(m.OUTLET, len(node), node=node, base=ground[node], scale=scale, **law)
            )
            kinds += [kind] * len(node)
        return np.concatenate(tables, dtype=m.OUTLET), np.array(kinds, str)

    def _head_curves(self, link: int) -> list[HeadCurve]:
        if self.network.link_type[link] not in (LinkType.PUMP, LinkType.GPV):
            return []
        _, curves = self.options.pump_curves.get(link, (0, self.devices.curve[[link]]))
        return [self.devices.head_curve(link, curve) for curve in curves]

    def _device_table(self) -> Array:
        network, link = self.network, self.skeleton.device_link
        kind, diameter = network.link_type[link], np.maximum(network.diameter[link], 1e-6)
        sizes = [
            max((m.FIRST_PIECE + curve.pieces.size for curve in curves), default=0)
            for curves in self.curves.values()
        ]
        first = np.cumsum([0, *sizes])
        regulated = np.where(kind == LinkType.PSV, network.start[link], network.end[link])
        by_head = np.isin(kind, [LinkType.PRV, LinkType.PSV, LinkType.PBV])
        return _records(
            m.DEVICE,
            len(link),
            kind=kind,
            pattern=self.devices.pattern[link],
            curve=first[:-1],
            curve_stop=first[1:],
            minor=minor_resistance(network.minor_loss[link], diameter),
            throttle=minor_resistance(np.ones(len(link)), diameter),
            datum=network.elevation[regulated],
            nudge=1e-3 * np.select([by_head, kind == LinkType.FCV], [FOOT, FOOT**3], 1.0),
            usual_flow=_USUAL_VELOCITY * np.pi / 4 * diameter**2,
        )

    def _sources(self, patterns: Floats) -> Array:
        first, tanks = len(self.network.junctions), self.tanks
        sources = _records(m.SOURCE, len(patterns) - first, pattern=patterns[first:])
        points = np.array([len(curve.level) if curve else 0 for curve in tanks.curves], int)
        sources[tanks.nodes - first] = _records(
            m.SOURCE,
            len(points),
            is_tank=1,
            overflows=tanks.can_overflow,
            first_point=points.cumsum() - points,
            stop_point=points.cumsum() * (points > 0),
        )
        return sources

    def _consumption(self, patterns: list[Floats]) -> m.Consumption:
        network, demands, load = self.network, self.demands, self.load
        junctions = len(network.junctions)
        fire, outlet = np.zeros(junctions), np.full(junctions, -1)
        fire[[network.node_index[name] for name in load.fire_flow]] = list(load.fire_flow.values())
        consumers = np.flatnonzero(self.outlet_kinds == "withheld")
        outlet[self.outlet_junction[consumers]] = consumers
        categories = demands.categories
        scaled = ~categories.is_inflow | load.scale_inflows

        def sums(among: Bools, patterned: bool, multiplier: float) -> Sums:
            return Sums(
                np.searchsorted(categories.junction[among], np.arange(junctions + 1)),
                categories.pattern[among] * patterned,
                demands.base[among] * multiplier,
            )

        # EPANET's total leaves out each category that is negative now, and the kernel's the wells.
        turns = any((patterns[k] < 0).any() for k in set(categories.pattern.tolist()))
        if (turns or (scaled & categories.is_inflow).any()) and self._reads_total_demand():
            raise NotCovered("a rule on the system's demand, of which some is negative")
        return m.Consumption(
            demand=sums(scaled, not load.flat_demand, load.demand_multiplier),
            inflow=sums(~scaled, True, 1.0),
            fire=fire,
            node=self.skeleton.node[:junctions],
            outlet=outlet,
            first_multiplier=np.cumsum([0, *map(len, patterns)]),
            multipliers=np.concatenate(patterns),
        )

    def _reads_total_demand(self) -> bool:
        premises = (premise for rule in self.rules for premise in rule.premises)
        return any(p.variable == RuleVariable.DEMAND and p.node < 0 for p in premises)

    def _pipe_tables(self) -> Coefficients:
        """A pipe that is a device is closed by its status, and any other by its `linear` part."""
        network, link = self.network, self.skeleton.pipe_link
        diameter = self.options.diameter[link]
        tables = coefficients(
            network.formula,
            network.length[link],
            diameter,
            self.options.roughness[link],
            network.minor_loss[link],
            network.viscosity,
        )
        shut = network.closed.copy()
        shut[[network.link_index[name] for name in self.load.closed]] = True
        plain = ~np.isin(link, self.skeleton.device_link)
        linear = m.CLOSED_RESISTANCE * (((diameter < PINHOLE) | shut[link, None]) & plain[:, None])
        return Coefficients(
            *map(np.ascontiguousarray, tables._replace(linear=linear.astype(float)))
        )

    def _sized(self) -> Ints:
        link, options = self.skeleton.pipe_link, self.options
        share = np.array([options.shares.get(k, -1) for k in link.tolist()], int)
        table = np.column_stack([np.arange(len(link)), options.variable[link], share])
        return table[(table[:, 1:] >= 0).any(axis=1)]
