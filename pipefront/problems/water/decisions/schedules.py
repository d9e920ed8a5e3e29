"""What links do through the day: the schedules of pumps, and the settings of valves."""

import math
from typing import Any

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.errors import InputError, at, unknown
from pipefront.networks.files.tables import Table
from pipefront.networks.inputs import Inputs
from pipefront.networks.water.network import LinkType, WaterNetwork
from pipefront.problems.problem import Problem
from pipefront.problems.ranges import ValueGrid, grid_values
from pipefront.problems.views import Heading, Views
from pipefront.problems.water.attributes import Variable, blocks
from pipefront.problems.water.batch import WaterBatch
from pipefront.problems.water.decisions.pumps import (
    PumpEntry,
    entries_with,
    limit_pump,
    min_run,
    usual_speed,
    with_twin,
)
from pipefront.problems.water.model import WaterModel
from pipefront.problems.water.operation.clock import (
    DAY,
    MINUTE,
    clock_in,
    on_24_hours,
    rows_by_element,
    start_clock,
    steps_of_day,
    stretches,
)
from pipefront.problems.water.operation.structure import Part
from pipefront.problems.water.operation.timetable import Timetable
from pipefront.problems.water.variables import DecisionTable
from pipefront.settings import Settings

_FASTEST = 3.0


class DailyDecision(DecisionTable):
    """A design holds each link's speed or setting at each step of the day, from the run's start.

    In `design.csv`, a link has a row for each stretch of time in which its value stays the same.
    """

    holds_values = True
    kind: str
    """What its links are, which heads the column of their ids."""
    headings: dict[str, str]
    """By link, the column of its values."""

    def table(self, batch: WaterBatch) -> dict[str, Any]:
        start = start_clock(self.model.given)
        design = self.part(batch)[0]
        rows = []
        for link, day in zip(self.headings, blocks(row.steps for row in self.rows)):
            values = design[day]
            for ends in stretches(values) if link in batch.model.solved.link_index else ():
                times = (on_24_hours(start + step * DAY / len(values)) for step in ends)
                rows.append((link, *times, float(values[ends[0]])))
        links, starts, stops, settings = map(list, zip(*rows))
        table: dict[str, Any] = {self.kind: links, "start": starts, "end": stops}
        for heading in dict.fromkeys(self.headings.values()):
            own = [self.headings[link] == heading for link in links]
            table[heading] = np.where(own, settings, np.nan).tolist()
        return table

    def read_days(self, table: Table, values: list[Floats]) -> list[Floats]:
        """Each link's value at each step, from its column of `values`; NaN where no row has one."""
        start = start_clock(self.model.given)
        days = [np.full(row.steps, np.nan) for row in self.rows]
        rows_of = rows_by_element(table, self.kind, list(self.headings))
        for day, rows, column in zip(days, rows_of, values):
            steps = len(day)
            for row in rows:
                times = np.array([clock_in(table, key, row) for key in ("start", "end")]) - start
                first, end = np.round(times / MINUTE) * MINUTE % DAY * steps / DAY
                if first % 1 or end % 1:
                    step = DAY / steps / MINUTE
                    table.fail(f"the schedule changes every {step:g} min. Move this time.", row)
                covered = (int(first) + np.arange(int(end - first) % steps or steps)) % steps
                if not np.isnan(day[covered]).all():
                    table.fail("this overlaps an earlier row. Shorten one of them.", row)
                day[covered] = column[row]
        return days


class Schedules(DailyDecision):
    """The genes are those of each pump's timetable, and not one for each step."""

    name = "schedule"
    kind = "pump"
    over_period = operates = True

    def __init__(self, settings: Any, model: WaterModel, inputs: Inputs) -> None:
        super().__init__(settings, model, inputs)
        self._entries = dict[str, PumpEntry]()
        self._timetables = list[Timetable]()
        rows = []
        for listed, entry in entries_with("schedule", settings, model.given).items():
            with at("pumps", listed):
                speeds, timetable = _schedule(entry, usual_speed(listed, model))
            for pump in with_twin(listed, model):
                self._entries[pump] = entry
                self._timetables.append(timetable)
                rows.append(Variable(pump, "speed", speeds, steps=timetable.steps))
        if settings.period(model.given) % DAY:
            with at("duration"):
                raise InputError(
                    "a pump's schedule repeats daily. Give whole days, such as '24 h'."
                )
        self.headings = dict.fromkeys(self._entries, "speed")
        self.declare(rows)
        self.variables = [
            f"{name} of {row.element}"
            for row, timetable in zip(rows, self._timetables)
            for name in timetable.names(self.clocks(row))
        ]
        self.options = np.concatenate([timetable.options for timetable in self._timetables])
        self._genes = blocks(len(timetable.options) for timetable in self._timetables)

    def join(self, problem: Problem) -> None:
        for pump, entry in self._entries.items():
            limit_pump(problem, pump, entry)

    def decode(self, genes: Ints) -> Floats:
        parts = zip(self.rows, self._timetables, self._genes)
        return np.hstack([row.options[day.levels(genes[:, own])] for row, day, own in parts])

    def largest(self) -> Floats:
        return self.values_at(self.counts[None] - 1)[0]

    def parts(self) -> list[Part]:
        return [Part.of_day(timetable) for timetable in self._timetables]

    def read_table(self, table: Table) -> Floats:
        """A pump is off when no row covers the time, and without a `speed` it runs its fastest."""
        speeds = [np.full(len(table), row.options[-1]) for row in self.rows]
        if "speed" in table:
            speed = table.numbers("speed")
            if (wrong := (speed < 0) | (speed > _FASTEST)).any():
                table.fail(f"give a relative speed from 0 to {_FASTEST:g}.", int(wrong.argmax()))
            speeds = [speed] * len(speeds)
        return np.nan_to_num(np.concatenate(self.read_days(table, speeds)))

    def views(self, batch: WaterBatch) -> Views:
        rows = self.table(batch)
        running = {key: np.compress(rows["speed"], cells).tolist() for key, cells in rows.items()}
        return Views(tables={"Pump schedule": running})


def _schedule(entry: PumpEntry, usual: float) -> tuple[Floats, Timetable]:
    """A pump's speeds, with 0 first, and the genes of its day."""
    with at("schedule"):
        steps = steps_of_day(entry.schedule or "")
    with at("speeds"):
        speeds = grid_values([str(usual)] if entry.speeds is None else entry.speeds, "")
        if speeds[0] < 0 or not 0 < speeds[-1] <= _FASTEST:
            raise InputError("give speeds relative to the pump's curve, such as [0.8, 0.9, 1].")
    speeds = np.union1d([0.0], speeds)
    least = max(math.ceil(min_run(entry) * steps / DAY - 1e-9), 1)
    return speeds, Timetable(steps, len(speeds) - 1, entry.max_starts, least)


class ValveEntry(Settings):
    setting: ValueGrid
    """A pressure, a flow or a loss coefficient, as the valve's type has it."""
    schedule: str | None = None
    """The step at which the setting may change through the day. By default it is fixed."""


# By type of valve: the column of its setting in `design.csv`, and units like it, in SI and US.
_SETTINGS = dict.fromkeys(("PRV", "PSV", "PBV"), ("pressure_m", "m", "psi")) | {
    "FCV": ("flow_m3_s", "L/s", "gpm"),
    "TCV": ("setting", "", ""),
    "PCV": ("setting", "", ""),
}
# By column: its heading in a report, and the factor to that heading's unit.
_SHOWN = {
    "pressure_m": (Heading("pressure", "m", pressure=True), 1),
    "flow_m3_s": ("flow (L/s)", 1000),
    "setting": ("setting", 1),
}


class Valves(DailyDecision):
    name = kind = "valve"

    def __init__(self, settings: Any, model: WaterModel, inputs: Inputs) -> None:
        super().__init__(settings, model, inputs)
        self.headings = {}
        self._units = list[str]()
        rows = []
        for valve, entry in settings.valves.items():
            with at("valves", valve):
                self.headings[valve], si, us = _SETTINGS[_valve_type(valve, model.given)]
                rows.append(_valve_row(valve, entry, us if model.given.units.us else si))
            self._units.append(si)
        self.declare(rows)
        self.operates = bool((self.options > 1).any())
        self.over_period = any(r.steps > 1 and (model.legacy or len(r.options) > 1) for r in rows)

    def read_table(self, table: Table) -> Floats:
        columns = zip(self.headings.values(), self._units)
        days = self.read_days(table, [table.numbers(*column, blank=True) for column in columns])
        for valve, day in zip(self.headings, days):
            if not (day >= 0).all():
                table.fail(f"give valve '{valve}' a setting of 0 or more for the whole day.")
        return np.concatenate(days)

    def views(self, batch: WaterBatch) -> Views:
        table = self.table(batch)
        for column in dict.fromkeys(self.headings.values()):
            heading, factor = _SHOWN[column]
            table[heading] = factor * np.array(table.pop(column))
        return Views(tables={"Valve settings": table})


def _valve_type(valve: str, network: WaterNetwork) -> str:
    kinds = zip(network.links, network.link_type.tolist())
    types = {link: LinkType(kind).name for link, kind in kinds if kind > LinkType.PUMP}
    if valve not in types:
        raise InputError(unknown("valve", valve, types))
    if types[valve] not in _SETTINGS:
        raise InputError(
            f"a {types[valve]} follows a curve, and has no setting. Remove this entry."
        )
    return types[valve]


def _valve_row(valve: str, entry: ValveEntry, unit: str) -> Variable:
    with at("setting"):
        values = grid_values(entry.setting, unit, bare=unit in ("", "m"))
        if values[0] < 0:
            raise InputError("give settings of 0 or more.")
    with at("schedule"):
        steps = steps_of_day(entry.schedule) if entry.schedule else 1
    return Variable(valve, "setting", values, steps=steps)
