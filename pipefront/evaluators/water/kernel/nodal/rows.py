"""A batch's choices and variants, as the arrays that the nodal kernel reads."""

import numpy as np

from pipefront.arrays import Bools, Floats, Ints
from pipefront.evaluators.water.headloss import PINHOLE
from pipefront.evaluators.water.kernel.nodal import model as m
from pipefront.evaluators.water.kernel.nodal.tables import Tables
from pipefront.evaluators.water.variants import FIXED_CLOSED, FIXED_OPEN, Variants
from pipefront.networks.water.devices import NO_SETTING, HeadCurve
from pipefront.networks.water.network import LinkType

_FOR_EVER = 1e12


class RowMaker:
    def __init__(self, tables: Tables, stalled: Ints) -> None:
        self.tables, self.network, self.options = tables, tables.network, tables.options
        self.parts = tables.parts
        link = tables.skeleton.device_link
        self._pipe = np.full(len(self.network.links) + 1, -1)
        """Per link that is no device, its pipe. The last is for no link."""
        self._pipe[tables.skeleton.pipe_link] = np.arange(len(tables.skeleton.pipe_link))
        self._pipe[link] = -1
        self._is_pump = self.network.link_type[link] == LinkType.PUMP
        self._curves = {
            k: self._curve_rows(k, curves) for k, curves in tables.curves.items() if curves
        }
        optional = (self.options.diameter[link] < PINHOLE).any(axis=1)
        self._optional = np.flatnonzero(optional & (self.network.link_type[link] <= LinkType.PIPE))
        self._threshold = {key: place for place, key in enumerate(tables.thresholds)}
        self._usual = self._usual_start()
        self._stalled = [tables.device[pump] for pump in stalled.tolist()]

    def make(self, choices: Ints, variants: Variants) -> m.Rows:
        none, closed, fire = np.zeros(0, np.int64), variants.closed_link, variants.fire_node
        layout, first = [], 0
        for link, schedule in variants.schedules.items():
            steps = schedule.values.shape[1]
            length = schedule.step if steps > 1 else _FOR_EVER
            layout.append((length, steps, self.tables.device[link], first))
            first += steps
        values = [
            self.tables.devices.as_throttle(k, s.values) for k, s in variants.schedules.items()
        ]
        factors = np.zeros((0, 0)) if variants.demand_factors is None else variants.demand_factors
        return m.Rows(
            choices=np.require(choices, np.int64, ["C", "W"]),
            start=self._start(choices, variants),
            closed_pipe=none if closed is None else self._pipe[closed],
            fire_junction=none if fire is None else np.array(fire, np.int64),
            fire_flow=np.zeros(0) if fire is None else np.array(variants.fire_flow, float),
            factors=np.require(factors, float, ["C", "W"]),
            schedules=np.require(np.hstack([np.zeros((len(choices), 0)), *values]), float, "C"),
            schedule_layout=np.array(layout, m.SCHEDULE),
        )

    def _curve_rows(self, link: int, curves: list[HeadCurve]) -> tuple[slice, Floats]:
        """Where a curve lies, and its values at each option. No flow reaches a spare piece."""
        device = self.tables.model.devices[self.tables.device[link]]
        table = np.full((len(curves), device["curve_stop"] - device["curve"]), np.inf)
        for row, curve in zip(table, curves):
            values = [curve.shutoff, curve.exponent, curve.usual_flow, *curve.pieces.ravel()]
            row[: len(values)] = values
        return slice(device["curve"], device["curve_stop"]), table

    def _views(self, start: Floats) -> dict[str, Floats]:
        return {name: start[:, part] for name, part in self.parts.items()}

    def _usual_start(self) -> Floats:
        """One row, for the network as it stands when the run begins."""
        tables, network, devices = self.tables, self.network, self.tables.devices
        start = np.zeros((1, self.parts["setting"].stop))
        part, links = self._views(start), tables.skeleton.device_link
        part["floor"][:] = network.elevation[len(network.junctions) :]
        self._size_tanks(part, Variants())
        part["threshold"][:] = list(tables.thresholds.values())
        for place, table in self._curves.values():
            part["curve"][:, place] = table[0]
        part["obeys"][:], part["status"][:] = m.FREE, devices.status[links]
        part["setting"][:] = [devices.setting(k, devices.given_setting[k]) for k in links]
        part["status"][part["setting"] * self._is_pump + ~self._is_pump == 0] = m.CLOSED
        for names, is_open in ((tables.load.running, True), (tables.load.closed, False)):
            for link in tables.device.keys() & {network.link_index[name] for name in names}:
                self._lock(part, slice(None), tables.device[link], is_open)
        return start

    def _start(self, choices: Ints, variants: Variants) -> Floats:
        tables, options = self.tables, self.options
        start = self._usual.repeat(len(choices), axis=0)
        part = self._views(start)
        if variants.tanks is not None or variants.start_levels is not None:
            self._size_tanks(part, variants)
        for node, (variable, heads) in options.source_heads.items():
            part["floor"][:, node - len(self.network.junctions)] = heads[choices[:, variable]]
        for key, levels in (*variants.control_levels.items(), *variants.premise_levels.items()):
            if key in self._threshold:  # It may be disabled.
                part["threshold"][:, self._threshold[key]] = levels
        for link, setting in variants.start_settings.items():
            if (k := tables.device.get(link)) is not None and part["obeys"][0, k] == m.FREE:
                part["status"][:, k] = m.OPEN if self._is_pump[k] else m.ACTIVE
                part["setting"][:, k] = tables.devices.as_throttle(link, setting)
                self._switch(part, setting == FIXED_OPEN, k, True)
                self._switch(part, setting == FIXED_CLOSED, k, False)
        for k in map(tables.device.__getitem__, variants.schedules):
            part["obeys"][:, k] = part["obeys"][:, k].clip(None, m.SCHEDULED)
        for link, (variable, curves) in options.pump_curves.items():
            place, table = self._curves[link]
            part["curve"][:, place] = table[choices[:, variable]]
            self._lock(part, curves[choices[:, variable]] == 0, tables.device[link], False)
        for device in self._optional.tolist():
            link = tables.skeleton.device_link[device]
            option = (
                choices[:, options.variable[link]]
                if options.variable[link] >= 0
                else [0] * len(start)
            )
            self._lock(part, options.diameter[link, option] < PINHOLE, device, False)
        if (closed := variants.closed_link) is not None:
            for link in tables.device.keys() & set(closed.tolist()):
                self._lock(part, closed == link, tables.device[link], False)
        if self._stalled:
            self._stall(part["status"], choices)
        return start

    def _stall(self, status: Floats, choices: Ints) -> None:
        diameter = self.options.pick(self.options.diameter, choices)
        as_given = (np.abs(diameter - self.network.diameter)[:, self.network.pipes] < 1e-9).all(1)
        for k in self._stalled:
            status[as_given & (status[:, k] == m.OPEN), k] = m.STALLED

    def _size_tanks(self, part: dict[str, Floats], variants: Variants) -> None:
        sizes = variants.sizes_of(self.tables.tanks, len(part["floor"]))
        tanks = sizes.nodes - len(self.network.junctions)
        part["floor"][:, tanks], part["level"][:, tanks] = sizes.elevation, sizes.initial_level
        part["low"][:, tanks], part["high"][:, tanks] = sizes.min_level, sizes.height
        part["area"][:, tanks] = np.pi / 4 * sizes.diameter**2

    def _switch(self, part: dict[str, Floats], rows: Bools | slice, k: int, is_open: bool) -> None:
        part["status"][rows, k] = m.OPEN if is_open else m.CLOSED
        part["setting"][rows, k] = float(is_open) if self._is_pump[k] else NO_SETTING

    def _lock(self, part: dict[str, Floats], rows: Bools | slice, k: int, is_open: bool) -> None:
        self._switch(part, rows, k, is_open)
        part["obeys"][rows, k] = m.LOCKED
