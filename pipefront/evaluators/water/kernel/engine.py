"""The kernel as an engine: a batch's overrides go in, and its states come out."""

from collections.abc import Sequence
from threading import local
from typing import NamedTuple

import numpy as np

from pipefront.arrays import Bools, Floats, Ints
from pipefront.evaluators.compiled.lanes import LANES
from pipefront.evaluators.water.headloss import PINHOLE
from pipefront.evaluators.water.hydraulics import LinkOptions
from pipefront.evaluators.water.kernel import model as m
from pipefront.evaluators.water.kernel.model import Workspace, new_work
from pipefront.evaluators.water.kernel.period import StateLog, run_blocks
from pipefront.evaluators.water.kernel.states import NodalStates
from pipefront.evaluators.water.kernel.tables import KernelTables
from pipefront.evaluators.water.overrides import FIXED_CLOSED, FIXED_OPEN, Overrides
from pipefront.networks.water.devices import NO_SETTING, HeadCurve
from pipefront.networks.water.loads import Load
from pipefront.networks.water.network import LinkType, WaterNetwork

_FOR_EVER = 1e12
_DEPTH = 100.0  # m


class RowMaker:
    def __init__(self, tables: KernelTables, stalled: Ints) -> None:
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

    def make(self, overrides: Overrides) -> m.RowValues:
        choices = overrides.choices
        none, closed, fire = np.zeros(0, np.int64), overrides.closed_link, overrides.fire_node
        layout, first = [], 0
        for link, schedule in overrides.schedules.items():
            steps = schedule.values.shape[1]
            length = schedule.step if steps > 1 else _FOR_EVER
            layout.append((length, steps, self.tables.device[link], first))
            first += steps
        values = [
            self.tables.devices.as_throttle(k, s.values) for k, s in overrides.schedules.items()
        ]
        factors = np.zeros((0, 0)) if overrides.demand_factors is None else overrides.demand_factors
        return m.RowValues(
            choices=np.require(choices, np.int64, ["C", "W"]),
            start=self._start(choices, overrides),
            closed_pipe=none if closed is None else self._pipe[closed],
            fire_junction=none if fire is None else np.array(fire, np.int64),
            fire_flow=np.zeros(0) if fire is None else np.array(overrides.fire_flow, float),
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
        self._size_tanks(part, Overrides())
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

    def _start(self, choices: Ints, overrides: Overrides) -> Floats:
        tables, options = self.tables, self.options
        start = self._usual.repeat(len(choices), axis=0)
        part = self._views(start)
        if overrides.tanks is not None or overrides.start_levels is not None:
            self._size_tanks(part, overrides)
        for node, (variable, heads) in options.source_heads.items():
            part["floor"][:, node - len(self.network.junctions)] = heads[choices[:, variable]]
        for key, levels in (*overrides.control_levels.items(), *overrides.premise_levels.items()):
            if key in self._threshold:  # It may be disabled.
                part["threshold"][:, self._threshold[key]] = levels
        for link, setting in overrides.start_settings.items():
            if (k := tables.device.get(link)) is not None and part["obeys"][0, k] == m.FREE:
                part["status"][:, k] = m.OPEN if self._is_pump[k] else m.ACTIVE
                part["setting"][:, k] = tables.devices.as_throttle(link, setting)
                self._switch(part, setting == FIXED_OPEN, k, True)
                self._switch(part, setting == FIXED_CLOSED, k, False)
        for k in map(tables.device.__getitem__, overrides.schedules):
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
        if (closed := overrides.closed_link) is not None:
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

    def _size_tanks(self, part: dict[str, Floats], overrides: Overrides) -> None:
        sizes = overrides.sizes_of(self.tables.tanks)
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


class Relaxation(NamedTuple):
    """What a search may forgo for designs that are of no use to it."""

    step_limit: float = np.inf
    """A row that needs more time steps is given up."""
    no_minimum_level: Sequence[int] = ()
    """The nodes of tanks that go on supplying below their minimum level."""


class NodalKernel:
    """Raises `NotCovered` for a network that it cannot run.

    The `stalled` pumps start so in a row that leaves every pipe as it is given.
    """

    def __init__(
        self,
        network: WaterNetwork,
        options: LinkOptions,
        load: Load,
        duration: float,
        stalled: Ints,
    ) -> None:
        self.tables = KernelTables(network, options, load, duration)
        self._rows, self._threads = RowMaker(self.tables, stalled), local()
        self._any_closed = self.tables.model.tables.linear.any()
        self._room = len(load.times) or 2 * int(duration // load.step(network)) + 1

    def solve(self, overrides: Overrides, relaxation: Relaxation) -> NodalStates:
        choices = overrides.choices
        model, work, rows = self.tables.model, self._work(), self._rows.make(overrides)
        if relaxation.step_limit < model.times.most_steps:
            model = model._replace(
                times=model.times._replace(most_steps=float(relaxation.step_limit))
            )
        if relaxation.no_minimum_level:
            low = rows.start[:, self.tables.parts["low"]]
            low[:, np.subtract(relaxation.no_minimum_level, len(model.elevation))] -= _DEPTH
        if not (self._any_closed or len(rows.closed_pipe)):
            work = work._replace(pipes=work.pipes._replace(linear=work.pipes.linear[:0]))
        blocks, done = -(-len(choices) // LANES), 0
        log = StateLog(
            np.empty((self._room, blocks * LANES, len(model.elevation))),
            np.empty((self._room, blocks, *work.state.shape)),
            np.zeros(blocks, np.int64),
            np.zeros((blocks, LANES)),
        )
        while (done := run_blocks(model, rows, work, log, done)) < blocks:
            log = _with_more_room(log)
            self._room = len(log.state)
        return NodalStates(self.tables, rows, _evened(log), self._work)

    def _work(self) -> Workspace:
        if not hasattr(self._threads, "work"):
            self._threads.work = new_work(self.tables.model)
        return self._threads.work


def _with_more_room(log: StateLog) -> StateLog:
    pressure, state = (np.empty((2 * len(part), *part.shape[1:])) for part in log[:2])
    pressure[: len(log.pressure)], state[: len(log.state)] = log.pressure, log.state
    return log._replace(pressure=pressure, state=state)


def _evened(log: StateLog) -> StateLog:
    """Each block repeats its last state for as long as any other goes on."""
    most = log.steps.max(initial=1)
    for block in np.flatnonzero(log.steps < most):
        steps, rows = log.steps[block], slice(block * LANES, (block + 1) * LANES)
        log.pressure[steps:most, rows] = log.pressure[steps - 1, rows]
        log.state[steps:most, block] = log.state[steps - 1, block]
    return log._replace(pressure=log.pressure[:most], state=log.state[:most])
