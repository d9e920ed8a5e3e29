"""The settings of valves, fixed or by time of day."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pipefront.arrays import Array, Floats, Ints
from pipefront.errors import InputError, at, unknown
from pipefront.evaluators.water.variants import Schedule, Variants
from pipefront.networks.files.inp import Inp
from pipefront.networks.files.tables import Table
from pipefront.networks.inputs import Inputs
from pipefront.networks.water.demands import pressure_unit
from pipefront.networks.water.network import WaterNetwork
from pipefront.problems.ranges import grid_values
from pipefront.problems.views import Heading, Views
from pipefront.problems.water.batch import WaterBatch
from pipefront.problems.water.decisions.decision import Decision, blocks
from pipefront.problems.water.model import Model
from pipefront.problems.water.operation import controls
from pipefront.problems.water.operation.clock import (
    DAY,
    epanet_clock,
    on_24_hours,
    start_clock,
    steps_of_day,
)
from pipefront.problems.water.operation.day_rows import day_rows, read_day_rows, rows_by_element
from pipefront.problems.water.operation.settings import ValveEntry

_TYPE, _SETTING = 4, 5  # Fields of a row of [VALVES].


@dataclass(frozen=True)
class Measure:
    """What a type of valve holds."""

    column: str
    heading: str
    unit: str
    shown: float = 1.0
    """From SI to the heading's unit."""


_PRESSURE = Measure("pressure_m", Heading("pressure", "m", pressure=True), "m")
_FLOW = Measure("flow_m3_s", "flow (L/s)", "L/s", 1000.0)
_NUMBER = Measure("setting", "setting", "")
_MEASURES = dict.fromkeys(("PRV", "PSV", "PBV"), _PRESSURE) | {
    "FCV": _FLOW,
    "TCV": _NUMBER,
    "PCV": _NUMBER,
}


@dataclass(frozen=True)
class Valve:
    name: str
    measure: Measure
    unit: float
    """The SI value of a setting of 1 in the file."""
    gravity: float
    """The pressure of a metre of head, for a valve that holds a pressure; else 1."""
    values: Floats
    steps: int


class Valves(Decision):
    """A design holds each valve's setting at each step of the day, in SI."""

    name = "valve"

    def __init__(self, settings: Any, model: Model, inputs: Inputs) -> None:
        super().__init__(settings, model, inputs)
        self.ids, self.start, self.valves = list(settings.valves), start_clock(model.given), []
        gravity = 1.0 if settings.defaults else model.given.specific_gravity
        for name, entry in settings.valves.items():
            with at("valves", name):
                self.valves.append(_valve(name, entry, model.given, gravity))
        self.over_period = any(
            v.steps > 1 and (settings.defaults or len(v.values) > 1) for v in self.valves
        )
        model.extend(partial(controls.release, links=self.ids))
        self.variables = [
            f"setting of {v.name}"
            + f" at {on_24_hours(self.start + k * DAY / v.steps)}" * (v.steps > 1)
            for v in self.valves
            for k in range(v.steps)
        ]
        self.options = np.array([len(v.values) for v in self.valves for _ in range(v.steps)])
        self._days = list(zip(self.valves, blocks(valve.steps for valve in self.valves)))

    @classmethod
    def wanted(cls, settings: Any) -> bool:
        return bool(settings.valves)

    @property
    def operates(self) -> bool:
        return bool((self.options > 1).any())

    def decode(self, genes: Ints) -> Floats:
        return np.hstack([valve.values[genes[:, day]] for valve, day in self._days])

    def present(self) -> Ints:
        given = self.read(self.model.given)
        return np.hstack([abs(v.values - given[day, None]).argmin(axis=1) for v, day in self._days])

    def vary(self, designs: Array, variants: Variants | None) -> Variants:
        variants, index = variants or Variants(), self.model.solved.link_index
        days = {
            index[valve.name]: Schedule(DAY / valve.steps, designs[:, day] / valve.gravity)
            for valve, day in self._days
        }
        return replace(variants, schedules=variants.schedules | days)

    def write(self, inp: Inp, design: Array) -> None:
        controls.release(inp, self.ids)
        for valve, day in self._days:
            settings, row = design[day] / valve.unit, controls.row_of(inp, "VALVES", valve.name)
            assert row is not None
            inp.set_field(row, _SETTING, settings[0])
            if np.ptp(settings):
                controls.write_day(
                    inp, valve.name, settings, epanet_clock(self.model.given), is_pump=False
                )

    def read(self, file: WaterNetwork) -> Floats:
        own = {row.fields[0]: row.fields[_SETTING:] or ["0"] for row in file.inp.rows("VALVES")}
        return np.concatenate(
            [
                v.unit * controls.read_day(file, v.name, v.steps, float(own[v.name][0]))
                for v in self.valves
            ]
        )

    def rows(self, batch: WaterBatch) -> dict[str, Any]:
        design = self.part(batch)[0]
        rows = [(v, *row) for v, day in self._days for row in day_rows(design[day], self.start)]
        valves, starts, ends, values = map(list, zip(*rows))
        table: dict[str, Any] = {"valve": [v.name for v in valves], "start": starts, "end": ends}
        for measure in dict.fromkeys(valve.measure for valve in valves):
            table[measure.column] = np.where([v.measure == measure for v in valves], values, np.nan)
        return table

    def read_rows(self, table: Table) -> Floats:
        days = []
        for valve, rows in zip(self.valves, rows_by_element(table, "valve", self.ids)):
            values = table.numbers(valve.measure.column, valve.measure.unit, blank=True)
            days.append(read_day_rows(table, rows, values, valve.steps, self.start))
            if not (days[-1] >= 0).all():
                table.fail(f"give valve '{valve.name}' a setting of 0 or more for the whole day.")
        return np.concatenate(days)

    def views(self, batch: WaterBatch) -> Views:
        table = self.rows(batch)
        for measure in dict.fromkeys(valve.measure for valve in self.valves):
            table[measure.heading] = measure.shown * table.pop(measure.column)
        return Views(tables={"Valve settings": table})


def _valve(name: str, entry: ValveEntry, network: WaterNetwork, gravity: float) -> Valve:
    types = {row.fields[0]: row.fields[_TYPE][:3].upper() for row in network.inp.rows("VALVES")}
    if name not in types:
        raise InputError(unknown("valve", name, types))
    if (measure := _MEASURES.get(types[name])) is None:
        raise InputError(f"a {types[name]} follows a curve, and has no setting. Remove this entry.")
    units = network.units
    with at("setting"):
        like = {_PRESSURE: "psi", _FLOW: "gpm"}.get(measure, "") if units.us else measure.unit
        values = grid_values(entry.setting, like, bare=like in ("", "m"))
        if values[0] < 0:
            raise InputError("give settings of 0 or more.")
    with at("schedule"):
        steps = steps_of_day(entry.schedule) if entry.schedule else 1
    unit = {_PRESSURE: pressure_unit(network.open()), _FLOW: units.flow}.get(measure, 1.0)
    gravity = gravity if measure == _PRESSURE else 1.0
    return Valve(name, measure, unit * gravity, gravity, values, steps)
