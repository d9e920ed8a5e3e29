"""Pumps from a catalogue of curves, in place of a pump or beside it."""

from typing import Any

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.errors import at, listing, unknown
from pipefront.networks.files.inp import Inp
from pipefront.networks.files.tables import Table
from pipefront.networks.inputs import Inputs
from pipefront.problems.views import Views
from pipefront.problems.water.attributes import PumpModel, Variable
from pipefront.problems.water.batch import WaterBatch
from pipefront.problems.water.decisions.pump_entries import entries_with
from pipefront.problems.water.model import WaterModel
from pipefront.problems.water.operation import controls
from pipefront.problems.water.operation.controls import fresh_id
from pipefront.problems.water.variables import DecisionTable

_COLUMNS = ("name", "cost", "flow", "head", "efficiency")


class Pumps(DecisionTable):
    """A design holds an option for each pump that may be replaced, or bought beside another."""

    name = "pump"

    def __init__(self, settings: Any, model: WaterModel, inputs: Inputs) -> None:
        super().__init__(settings, model, inputs)
        given = model.given
        taken = {*given.links, *model.beside.values()}
        self._twins: dict[str, str] = {}
        rows = []
        for pump, entry in entries_with("catalogue", settings, model).items():
            with at("pumps", pump, "catalogue"):
                prices = read_pump_models(
                    inputs.table(entry.catalogue or []), given.units.us, model.lax
                )
            if entry.action == "duplicate":
                self._twins[pump] = fresh_id(pump, "-dup", taken)
            link = self._twins.get(pump, pump)
            optional = entry.keep or link != pump
            rows.append(
                Variable(link, "curve", [*prices], [*prices.values()], optional, f"model of {link}")
            )
        model.beside |= self._twins
        with at("pumps"):
            self.declare(rows)

    def add_candidates(self, inp: Inp) -> None:
        for pump, twin in self._twins.items():
            controls.copy_pump(inp, pump, twin)

    def table(self, batch: WaterBatch) -> dict[str, Any]:
        chosen = [row.options[k] for row, k in zip(self.rows, self.choices(self.part(batch))[0])]
        words = [
            ("none", "duplicate") if row.element in self._twins.values() else ("keep", "replace")
            for row in self.rows
        ]
        return {
            "pump": [row.element for row in self.rows],
            "action": [pair[bool(model)] for pair, model in zip(words, chosen)],
            "model": [model.name if model else "" for model in chosen],
            "cost": super().table(batch)["cost"],
        }

    def read_table(self, table: Table) -> Ints:
        """A pump that has no row, or no model, is kept or not bought."""
        places = table.rows_of("pump", [pump.element for pump in self.rows])
        design = []
        for place, pump in enumerate(self.rows):
            row = places.index(place) if place in places else None
            names = [model.name if model else "" for model in pump.options]
            name = "" if row is None else table.texts("model")[row]
            if name not in names:
                table.fail(unknown(f"model of pump {pump.element}", name, names), row)
            design.append(names.index(name))
        return np.array(design)

    def views(self, batch: WaterBatch) -> Views:
        rows = self.table(batch)
        bought = [k for k, model in enumerate(rows["model"]) if model]
        return Views(quantities={key: [cells[k] for k in bought] for key, cells in rows.items()})


def read_pump_models(table: Table, us: bool, lax: bool = False) -> dict[PumpModel, float]:
    """With prices, cheapest first. A row without a name is a further point of the pump above.

    `lax` is as for a catalogue of pipes.
    """
    if unused := [name for name in table.columns if name not in _COLUMNS]:
        table.warn(f"column {listing(unused)} is not used. A pump has {listing(_COLUMNS)}.")
    flow = table.numbers("flow", "gpm" if us else "L/s", bare=False)
    head = table.numbers("head", "ft" if us else "m", bare=not us)
    cost = table.numbers("cost", blank=True)
    percent = _percent(table)
    rows_of = dict[str, list[int]]()
    name = ""
    for row, cell in enumerate(table.texts("name")):
        if not (name := cell or name):
            table.fail("the first pump has no name. Give it one.", row)
        rows_of.setdefault(name, []).append(row)
    if not rows_of:
        table.fail("list at least one pump.")
    models = {}
    for name, rows in rows_of.items():
        rows.sort(key=lambda row: flow[row])
        prices = {price for price in cost[rows].tolist() if not np.isnan(price)}
        if len(prices) != 1 or min(prices) < 0:
            table.fail(f"give pump '{name}' one cost, of 0 or more.", rows[0])
        falls = (np.diff(flow[rows]) > 0).all() and (np.diff(head[rows]) < 0).all()
        if (
            not falls
            or min(flow[rows[0]], head[rows[-1]]) < 0
            or min(flow[rows[-1]], head[rows[0]]) <= 0
        ):
            table.fail(
                f"the head of pump '{name}' must be positive, and fall as its flow rises.", rows[0]
            )
        rated = [row for row in rows if not np.isnan(percent[row])]
        if not (rated or lax) and not np.isnan(percent).all():
            table.fail(f"pump '{name}' has no efficiency, as others have. Give it one.", rows[0])
        points = np.column_stack([flow, head])[rows], np.column_stack([flow, percent])[rated]
        models[PumpModel(*points, name)] = prices.pop()
    return dict(sorted(models.items(), key=lambda item: (item[1], "" if lax else item[0].name)))


def _percent(table: Table) -> Floats:
    """From shares, or from percentages with or without their sign."""
    if "efficiency" not in table:
        return np.full(len(table), np.nan)
    values = table.numbers("efficiency", blank=True)
    percent = np.where(values > 1, values, 100 * values)
    if (wrong := (percent < 0) | (percent > 100)).any():
        table.fail("give an efficiency from 0 to 100%.", int(wrong.argmax()))
    return percent
