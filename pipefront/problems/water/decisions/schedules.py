"""Daily schedules of pumps: on or off, or a speed, at each step."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.errors import InputError, at
from pipefront.networks.files.tables import Table
from pipefront.networks.inputs import Inputs
from pipefront.problems.problem import Problem
from pipefront.problems.ranges import grid_values
from pipefront.problems.views import Views
from pipefront.problems.water.attributes import Variable, blocks
from pipefront.problems.water.batch import WaterBatch
from pipefront.problems.water.decisions.pump_entries import (
    PumpEntry,
    entries_with,
    pump_limits,
    shortest_run,
    with_twin,
)
from pipefront.problems.water.model import WaterModel
from pipefront.problems.water.operation import controls
from pipefront.problems.water.operation.clock import (
    DAY,
    day_rows,
    on_24_hours,
    read_day_rows,
    rows_by_element,
    start_clock,
    steps_of_day,
)
from pipefront.problems.water.operation.structure import Part
from pipefront.problems.water.operation.timetable import Timetable
from pipefront.problems.water.variables import DecisionTable

_FASTEST = 3.0


@dataclass(frozen=True)
class ScheduledPump:
    name: str
    entry: PumpEntry
    timetable: Timetable
    speeds: Floats
    """By level, so 0 comes first."""


class Schedules(DecisionTable):
    """A design holds each pump's speed at each step of the day, from the start of the run."""

    name = "schedule"
    over_period = operates = holds_values = True

    def __init__(self, settings: Any, model: WaterModel, inputs: Inputs) -> None:
        super().__init__(settings, model, inputs)
        self.start = start_clock(model.given)
        self.pumps = list[ScheduledPump]()
        for listed, entry in entries_with("schedule", settings, model).items():
            usual = 1.0 if model.lax else controls.running_speed(model.given, listed)
            with at("pumps", listed):
                self.pumps += [_scheduled(name, entry, usual) for name in with_twin(listed, model)]
        if settings.period(model.given) % DAY:
            with at("duration"):
                raise InputError(
                    "a pump's schedule repeats daily. Give whole days, such as '24 h'."
                )
        self.ids = [pump.name for pump in self.pumps]
        self.declare(
            Variable(p.name, "speed", p.speeds, steps=p.timetable.steps) for p in self.pumps
        )
        self.variables = []  # The genes are those of the timetables, and not one for each step.
        for pump in self.pumps:
            steps = pump.timetable.steps
            clocks = [on_24_hours(self.start + step * DAY / steps) for step in range(steps)]
            self.variables += [f"{name} of {pump.name}" for name in pump.timetable.names(clocks)]
        self.options = np.concatenate([pump.timetable.options for pump in self.pumps])
        self._genes = blocks(len(pump.timetable.options) for pump in self.pumps)
        self._days = blocks(pump.timetable.steps for pump in self.pumps)

    def join(self, problem: Problem) -> None:
        for pump in self.pumps:
            problem.constraints += pump_limits(problem.scope, pump.name, pump.entry)

    def decode(self, genes: Ints) -> Floats:
        parts = zip(self.pumps, self._genes)
        return np.hstack([p.speeds[p.timetable.levels(genes[:, own])] for p, own in parts])

    def largest(self) -> Floats:
        return np.hstack([np.full(pump.timetable.steps, pump.speeds[-1]) for pump in self.pumps])

    def parts(self) -> list[Part]:
        return [Part.of_day(pump.timetable) for pump in self.pumps]

    def table(self, batch: WaterBatch) -> dict[str, Any]:
        design = self.part(batch)[0]
        built = batch.model.solved.link_index
        rows = [
            (pump, *row)
            for pump, day in zip(self.ids, self._days)
            if pump in built
            for row in day_rows(design[day], self.start)
        ]
        return dict(zip(("pump", "start", "end", "speed"), map(list, zip(*rows))))

    def read_table(self, table: Table) -> Floats:
        """A pump is off when no row covers the time, and without a `speed` it runs its fastest."""
        fastest = {pump.name: pump.speeds[-1] for pump in self.pumps}
        speed = np.array([fastest.get(name, 1.0) for name in table.texts("pump")])
        speed = table.numbers("speed") if "speed" in table else speed
        if (wrong := (speed < 0) | (speed > _FASTEST)).any():
            table.fail(f"give a relative speed from 0 to {_FASTEST:g}.", int(wrong.argmax()))
        each = zip(self.pumps, rows_by_element(table, "pump", self.ids))
        days = [
            read_day_rows(table, rows, speed, p.timetable.steps, self.start) for p, rows in each
        ]
        return np.nan_to_num(np.concatenate(days))

    def views(self, batch: WaterBatch) -> Views:
        rows = self.table(batch)
        running = {key: np.compress(rows["speed"], cells).tolist() for key, cells in rows.items()}
        return Views(tables={"Pump schedule": running})


def _scheduled(name: str, entry: PumpEntry, usual_speed: float) -> ScheduledPump:
    with at("schedule"):
        steps = steps_of_day(entry.schedule or "")
    with at("speeds"):
        speeds = grid_values([str(usual_speed)] if entry.speeds is None else entry.speeds, "")
        if speeds[0] < 0 or not 0 < speeds[-1] <= _FASTEST:
            raise InputError("give speeds relative to the pump's curve, such as [0.8, 0.9, 1].")
    speeds = np.union1d([0.0], speeds)
    least = max(math.ceil(shortest_run(entry) * steps / DAY - 1e-9), 1)
    timetable = Timetable(steps, len(speeds) - 1, entry.max_starts, least)
    return ScheduledPump(name, entry, timetable, speeds)
