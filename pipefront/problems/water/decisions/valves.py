"""The settings of valves, fixed or by time of day."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pipefront.arrays import Floats
from pipefront.errors import InputError, at, unknown
from pipefront.networks.files.tables import Table
from pipefront.networks.inputs import Inputs
from pipefront.networks.water.network import WaterNetwork
from pipefront.problems.ranges import ValueGrid, grid_values
from pipefront.problems.views import Heading, Views
from pipefront.problems.water.attributes import Variable, blocks
from pipefront.problems.water.batch import WaterBatch
from pipefront.problems.water.model import WaterModel
from pipefront.problems.water.operation.clock import (
    day_rows,
    read_day_rows,
    rows_by_element,
    start_clock,
    steps_of_day,
)
from pipefront.problems.water.variables import DecisionTable
from pipefront.settings import Settings

_TYPE_FIELD = 4  # Of a row of [VALVES].


class ValveEntry(Settings):
    setting: ValueGrid
    """A pressure, a flow or a loss coefficient, as the valve's type has it."""
    schedule: str | None = None
    """The step at which the setting may change through the day. By default it is fixed."""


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


class Valves(DecisionTable):
    """A design holds each valve's setting at each step of the day, in SI."""

    name = "valve"
    holds_values = True

    def __init__(self, settings: Any, model: WaterModel, inputs: Inputs) -> None:
        super().__init__(settings, model, inputs)
        self.start = start_clock(model.given)
        self.measures: dict[str, Measure] = {}
        rows = []
        for name, entry in settings.valves.items():
            with at("valves", name):
                self.measures[name] = _measure(name, model.given)
                rows.append(_row(name, entry, self.measures[name], model.given.units.us))
        self.declare(rows)
        self.operates = bool((self.options > 1).any())
        self.over_period = any(r.steps > 1 and (model.lax or len(r.options) > 1) for r in rows)

    def table(self, batch: WaterBatch) -> dict[str, Any]:
        design = self.part(batch)[0]
        days = zip(self.measures, blocks(row.steps for row in self.rows))
        rows = [(valve, *row) for valve, day in days for row in day_rows(design[day], self.start)]
        valves, starts, ends, values = map(list, zip(*rows))
        table: dict[str, Any] = {"valve": valves, "start": starts, "end": ends}
        for measure in dict.fromkeys(self.measures.values()):
            own = [self.measures[valve] == measure for valve in valves]
            table[measure.column] = np.where(own, values, np.nan)
        return table

    def read_table(self, table: Table) -> Floats:
        days = []
        for valve, rows in zip(self.rows, rows_by_element(table, "valve", list(self.measures))):
            measure = self.measures[valve.element]
            values = table.numbers(measure.column, measure.unit, blank=True)
            days.append(read_day_rows(table, rows, values, valve.steps, self.start))
            if not (days[-1] >= 0).all():
                table.fail(
                    f"give valve '{valve.element}' a setting of 0 or more for the whole day."
                )
        return np.concatenate(days)

    def views(self, batch: WaterBatch) -> Views:
        table = self.table(batch)
        for measure in dict.fromkeys(self.measures.values()):
            table[measure.heading] = measure.shown * table.pop(measure.column)
        return Views(tables={"Valve settings": table})


def _measure(name: str, network: WaterNetwork) -> Measure:
    types = {
        row.fields[0]: row.fields[_TYPE_FIELD][:3].upper() for row in network.inp.rows("VALVES")
    }
    if name not in types:
        raise InputError(unknown("valve", name, types))
    if (measure := _MEASURES.get(types[name])) is None:
        raise InputError(f"a {types[name]} follows a curve, and has no setting. Remove this entry.")
    return measure


def _row(name: str, entry: ValveEntry, measure: Measure, us: bool) -> Variable:
    with at("setting"):
        like = {_PRESSURE: "psi", _FLOW: "gpm"}.get(measure, "") if us else measure.unit
        values = grid_values(entry.setting, like, bare=like in ("", "m"))
        if values[0] < 0:
            raise InputError("give settings of 0 or more.")
    with at("schedule"):
        steps = steps_of_day(entry.schedule) if entry.schedule else 1
    return Variable(name, "setting", values, steps=steps)
