"""Pumps from a catalogue of curves, in place of a pump or beside it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pipefront.arrays import Array, Floats, Ints
from pipefront.errors import InputError, at, unknown
from pipefront.networks.files.inp import Inp
from pipefront.networks.files.tables import Table
from pipefront.networks.inputs import Inputs
from pipefront.networks.water.network import WaterNetwork
from pipefront.problems.views import Views
from pipefront.problems.water.batch import WaterBatch
from pipefront.problems.water.decisions.decision import Decision
from pipefront.problems.water.ids import fresh_id
from pipefront.problems.water.model import Model
from pipefront.problems.water.operation import controls
from pipefront.problems.water.operation.pump_catalogue import PumpModel, read_pump_models
from pipefront.problems.water.operation.pump_entries import entries_with
from pipefront.problems.water.operation.settings import PumpEntry
from pipefront.problems.water.pipes.heads import pump_curve

_HEAD_CURVE, _EFFICIENCY_CURVE = 19, 20  # EPANET's codes.


@dataclass(frozen=True)
class Bay:
    """A place for one pump."""

    pump: str
    """The user's own, in the bay or beside it."""
    link: str
    models: list[PumpModel | None]
    """By option. None is to buy nothing."""


class Pumps(Decision):
    """A design holds each bay's option."""

    name = "pump"
    over_period = False

    def __init__(self, settings: Any, model: Model, inputs: Inputs) -> None:
        super().__init__(settings, model, inputs)
        self.bays, taken = list[Bay](), set(model.solved.links)
        for pump, entry in entries_with("catalogue", settings, model).items():
            with at("pumps", pump):
                models = self._models(pump, entry, inputs)
            link = fresh_id(pump, "-dup", taken) if entry.action == "duplicate" else pump
            self.bays.append(Bay(pump, link, models))
            self._offer(self.bays[-1])
        self.variables = [f"model of {bay.link}" for bay in self.bays]
        self.options = np.array([len(bay.models) for bay in self.bays])
        self._prices = [np.array([m.cost if m else 0.0 for m in bay.models]) for bay in self.bays]

    @classmethod
    def wanted(cls, settings: Any) -> bool:
        return any(entry.catalogue for entry in settings.pumps.values())

    def check(self, designs: Array) -> None:
        if not ((designs >= 0) & (designs <= self.options - 1)).all():
            raise ValueError("a design has an option for each pump, from 0 to its last")

    def present(self) -> Ints:
        return 0 * self.options

    def choices(self, designs: Array) -> Ints:
        return np.rint(designs).astype(np.int64)

    def cost(self, batch: WaterBatch) -> Floats:
        chosen = self.choices(self.part(batch)).T
        return np.add.reduce([prices[option] for prices, option in zip(self._prices, chosen)])

    def write(self, inp: Inp, design: Array) -> None:
        for bay, option in zip(self.bays, self.choices(design)):
            if bought := bay.models[option]:
                self._install(inp, bay, *self._add_curves(inp, bay, bought))

    def read(self, file: WaterNetwork) -> Ints:
        return np.array([self._option_in(file, bay) for bay in self.bays])

    def rows(self, batch: WaterBatch) -> dict[str, Any]:
        chosen = [bay.models[k] for bay, k in zip(self.bays, self.choices(self.part(batch)[0]))]
        words = [
            ("keep", "replace") if b.link == b.pump else ("none", "duplicate") for b in self.bays
        ]
        return {
            "pump": [bay.link for bay in self.bays],
            "action": [pair[bool(model)] for pair, model in zip(words, chosen)],
            "model": [model.name if model else "" for model in chosen],
            "cost": [model.cost if model else 0.0 for model in chosen],
        }

    def read_rows(self, table: Table) -> Ints:
        """A pump that has no row, or no model, is kept or not bought."""
        row_of = {
            bay: row for row, bay in enumerate(table.rows_of("pump", [b.link for b in self.bays]))
        }
        design = []
        for place, bay in enumerate(self.bays):
            names = [model.name if model else "" for model in bay.models]
            name = table.texts("model")[row_of[place]] if place in row_of else ""
            if name not in names:
                table.fail(unknown(f"model of pump {bay.link}", name, names), row_of.get(place))
            design.append(names.index(name))
        return np.array(design)

    def views(self, batch: WaterBatch) -> Views:
        rows = self.rows(batch)
        bought = [k for k, model in enumerate(rows["model"]) if model]
        return Views(quantities={key: [cells[k] for k in bought] for key, cells in rows.items()})

    def _models(self, pump: str, entry: PumpEntry, inputs: Inputs) -> list[PumpModel | None]:
        source, given = entry.catalogue or [], self.model.given
        with at("catalogue"):
            models: list[PumpModel | None] = [
                *read_pump_models(inputs.table(source), given.units.us, self.settings.defaults)
            ]
        kept = entry.keep and entry.action == "replace"
        if kept and given.link_index[pump] in given.stated_powers:
            raise InputError(
                f"pump {pump} has a power and no curve. Give it a curve, or remove `keep`."
            )
        return [None, *models] if kept or entry.action == "duplicate" else models

    def _offer(self, bay: Bay) -> None:
        """Put every model's curves in the network, and let a new choice pick among them."""
        model, names, own = self.model, list[tuple[str, str]](), (0, 0)
        if bay.link == bay.pump:
            project, link = model.solved.open(), model.solved.link_index[bay.pump] + 1
            own = tuple(
                round(project.get("getlinkvalue", link, c))
                for c in (_HEAD_CURVE, _EFFICIENCY_CURVE)
            )
        else:
            model.beside[bay.pump] = bay.link

        def edit(inp: Inp) -> None:
            names[:] = [self._add_curves(inp, bay, bought) for bought in bay.models if bought]
            self._install(inp, bay, *names[0])

        model.extend(edit)
        project = model.solved.open()
        curves = [
            [(n and project.get("getcurveindex", n, returns="i")) or 0 for n in pair]
            for pair in names
        ]
        heads, efficiencies = np.array(curves if bay.models[0] else [own, *curves]).T
        link, column = model.solved.link_index[bay.link], model.new_column()
        model.options.pump_curves[link] = column, heads.copy()
        model.options.efficiency_curves[link] = column, efficiencies.copy()

    def _add_curves(self, inp: Inp, bay: Bay, bought: PumpModel) -> tuple[str, str]:
        """The ids of its head curve, and of its efficiency curve if it has one."""
        units, taken = self.model.given.units, {row.fields[0] for row in inp.rows("CURVES")}
        head, efficiency = (
            fresh_id(bay.link, suffix, taken) for suffix in ("-head", "-efficiency")
        )
        rows = [[head, *point] for point in bought.curve / (units.flow, units.length)]
        rows += [[efficiency, *point] for point in bought.efficiency / (units.flow, 1)]
        inp.add_rows("CURVES", rows)
        return head, efficiency if len(bought.efficiency) else ""

    def _install(self, inp: Inp, bay: Bay, head: str, efficiency: str) -> None:
        if bay.link != bay.pump:
            row = controls.row_of(inp, "PUMPS", bay.pump)
            assert row is not None
            inp.add_rows("PUMPS", [[bay.link, *row.fields[1:]]])
            controls.copy_operation(inp, bay.pump, bay.link)
        controls.set_pump_keys(inp, bay.link, HEAD=head, POWER=None)
        own = (
            row
            for row in inp.rows("ENERGY")
            if row.fields[0].upper().startswith("PUMP") and row.fields[1] == bay.link
        )
        controls.strike(inp, [row for row in own if row.fields[2].upper().startswith("EFFI")])
        if efficiency:
            inp.add_rows("ENERGY", [["Pump", bay.link, "Efficiency", efficiency]])

    def _option_in(self, file: WaterNetwork, bay: Bay) -> int:
        curves, kept = (_curves_in(network, bay.link) for network in (file, self.model.given))
        known = [(model.curve, model.efficiency) if model else kept for model in bay.models]
        for option, own in enumerate(known):
            if all(map(_alike, own, curves)):
                return option
        message = f"pump '{bay.link}' has the head and efficiency of no pump in its catalogue"
        remedy = (
            "Add `keep: true` to allow it." if all(map(_alike, kept, curves)) else "Add it there."
        )
        raise InputError(f"{message}. {remedy}", file.inp.name)


def _alike(one: Floats, other: Floats) -> bool:
    return one.shape == other.shape and np.allclose(one, other, rtol=1e-4, atol=1e-6)


def _curves_in(network: WaterNetwork, pump: str) -> tuple[Floats, Floats]:
    """Of head and of efficiency. One that the pump lacks has no points."""
    link, none = network.link_index.get(pump), np.zeros((0, 2))
    if link not in network.pumps or link in network.stated_powers:
        return none, none
    project = network.open()
    curve = round(project.get("getlinkvalue", link + 1, _EFFICIENCY_CURVE))
    efficiency = np.transpose(project.curve(curve)) * (network.units.flow, 1) if curve else none
    return pump_curve(network, pump), efficiency
