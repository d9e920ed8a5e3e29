"""The price of a tank, and the levels and sizes of those that the network already has."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pipefront.arrays import Array, Floats
from pipefront.errors import InputError, Key, at, unknown
from pipefront.lazy import lazy
from pipefront.networks.files.tables import Table
from pipefront.networks.inputs import Inputs, names_table
from pipefront.networks.units import quantity
from pipefront.networks.water.tanks import Sizes, Tanks, read_tanks
from pipefront.problems.expressions.scope import Scope, symbol
from pipefront.problems.expressions.terms import Given, Term, evaluate
from pipefront.problems.goals import Constraint
from pipefront.problems.metrics import Batch, Metrics
from pipefront.problems.problem import Problem
from pipefront.problems.ranges import ValueGrid, grid_values
from pipefront.problems.views import Views
from pipefront.problems.water.attributes import TankSize, Variable
from pipefront.problems.water.batch import WaterBatch
from pipefront.problems.water.model import FIXED, WaterModel
from pipefront.problems.water.period.extended import ExtendedPeriod
from pipefront.problems.water.variables import DecisionTable
from pipefront.settings import Settings

CostSource = str | list[dict[str, str]]
"""A formula, or a table of `volume` and `cost` as a list or a file."""
_SHORT = ("diameter", "height", "elevation", "volume")
_LEVELS = ("initial_level", "highest_level", "lowest_level", "final_level", "reserve_level")
# A formula speaks of one tank, so `volume` may stand for `tank_volume`.
_SCOPE = Scope(
    {name: symbol(f"tank_{name}") for name in _SHORT}
    | {name: symbol(name) for name in (*_LEVELS, "spill", *(f"tank_{n}" for n in _SHORT))},
    empirical=True,
)
TANK_METRICS = Metrics()
LEAST_RANGE = 0.01
"""How far (m) a tank's full level must lie above its reserve."""
_RESULTS = {
    "reserve_level_m": "reserve_level",
    "volume_m3": "tank_volume",
    "lowest_level_m": "lowest_level",
    "highest_level_m": "highest_level",
    "final_level_m": "final_level",
    "spill_m3": "spill",
    "storage_index": "storage_index",
    "cost": "tank_cost",
}


@dataclass(frozen=True)
class Formula:
    term: Term

    def __call__(self, batch: Batch, tanks: list[int]) -> Floats:
        values = Given({name: batch[name][..., tanks] for name in self.term.names})
        return evaluate(self.term, values) + np.zeros((len(batch), len(tanks)))


@dataclass(frozen=True)
class PriceList:
    """Straight between its rows, and along the last two for a larger tank in a given design."""

    volume: Floats
    cost: Floats

    def __call__(self, batch: Batch, tanks: list[int]) -> Floats:
        volume = batch["tank_volume"][:, tanks]
        slope = (self.cost[-1] - self.cost[-2]) / (self.volume[-1] - self.volume[-2])
        beyond = (volume - self.volume[-1]).clip(0)
        return np.interp(volume, self.volume, self.cost) + slope * beyond


Price = Formula | PriceList


def read_price(
    settings: Any,
    entry: Key,
    own: CostSource | None,
    inputs: Inputs,
    tank: str,
    largest: float,
) -> Price:
    """A tank's `own` price, or else the study's. `largest` is the most that it may hold."""
    key = "cost" if getattr(settings, "cost", None) is not None else "tank_cost"
    shared = getattr(settings, key)
    with at(key):
        price = None if shared is None else _price(shared, inputs)
    with at(*entry, "cost"):
        price = price if own is None else _price(own, inputs)
    if price is None:
        raise InputError(f"'{key}' is missing. Add a tank's price, as in `{key}: 300 * volume`.")
    most = price.volume[-1] if isinstance(price, PriceList) else np.inf
    if largest > most * (1 + 1e-9) and not settings.defaults:
        with at(*((key,) if own is None else (*entry, "cost"))):
            raise InputError(
                f"{tank} may hold {largest:,.0f} m3, and these prices end at "
                f"{most:,.0f} m3. Add the price of a tank so large, or narrow its sizes."
            )
    return price


def _price(source: CostSource, inputs: Inputs) -> Price:
    if isinstance(source, str) and not names_table(source):
        return Formula(_SCOPE.term(source))
    return _price_list(inputs.table(source))


def _price_list(table: Table) -> PriceList:
    if len(table) < 2:
        table.fail("give the `cost` of at least two values of `volume`.")
    volume, cost = table.numbers("volume", "m3"), table.numbers("cost")
    for row in range(len(table)):
        if min(volume[row], cost[row]) < 0:
            table.fail("a volume or a cost is negative. Correct it.", row)
        if volume[row] in volume[:row]:
            table.fail("this volume is listed twice. Keep one row.", row)
    order = np.argsort(volume)
    return PriceList(volume[order], cost[order])


class TankEntry(Settings):
    """What it leaves out stays as in the network's file. Levels count from the floor."""

    initial_level: ValueGrid | None = None
    """The level at the start."""
    diameter: ValueGrid | None = None
    """A minimum volume in the file scales with the area."""
    height: ValueGrid | None = None
    """The full level, which is EPANET's maximum level."""
    elevation: ValueGrid | None = None
    """Of the floor."""
    same_as: str | None = None
    """Another tank, whose chosen values this one shares where it lists none of its own."""
    reserve_level: str | None = None
    """The top of the fire and emergency reserve. By default, the file's minimum level."""
    cost: CostSource | None = None
    """This tank's price, in place of `tank_cost`."""


class TankDecision(DecisionTable):
    """What the decisions on tanks share: each prices its own among those that the metrics cover."""

    ids: list[str]
    prices: list[Price | None]
    over_period = holds_values = True

    @lazy
    def places(self) -> list[int]:
        return [self.model.tank_ids.index(tank) for tank in self.ids]

    @property
    def priced(self) -> bool:
        return any(self.prices)

    def join(self, problem: Problem) -> None:
        """A price that goes by the water's levels takes the period's run."""
        formulas = [price for price in self.prices if isinstance(price, Formula)]
        needs = {problem.metrics[name].needs for price in formulas for name in price.term.names}
        if needs - {None}:
            costs = ("cost", "tank_cost")
            run = {name: replace(problem.metrics[name], needs=ExtendedPeriod) for name in costs}
            problem.metrics = Metrics(problem.metrics | run)  # type: ignore[misc]

    def cost(self, batch: WaterBatch) -> Floats:
        return batch["tank_cost"][:, self.places].sum(axis=-1)

    def tank_costs(self, batch: WaterBatch) -> Floats:
        """(designs, its tanks)."""
        free = np.zeros((len(batch), 1))
        prices = zip(self.prices, self.places)
        return np.hstack([price(batch, [k]) if price else free for price, k in prices])

    def tank_table(self, batch: WaterBatch, sizes: Sizes, places: list[int]) -> dict[str, Any]:
        """A row for each of these tanks of a batch's only design."""
        with np.errstate(all="ignore"):
            results = {heading: batch[name][0, places] for heading, name in _RESULTS.items()}
        if batch.failed()[0]:
            results = {heading: np.full_like(values, np.nan) for heading, values in results.items()}
        columns = {f"{name}_m": values for name, values in sizes._asdict().items()} | results
        ids = [batch.model.tank_ids[place] for place in places]
        return {"tank": ids} | {name: values.round(9) + 0 for name, values in columns.items()}


class ExistingTanks(TankDecision):
    """A design holds each tank's initial level, diameter, height and elevation, in metres.

    Where its levels conflict, the nearest that do not are simulated.
    """

    name = "tank"

    def __init__(self, settings: Any, model: WaterModel, inputs: Inputs) -> None:
        super().__init__(settings, model, inputs)
        self.ids = list(settings.tanks)
        with at("tanks"):
            self._check_ids()
            self.tanks = read_tanks(model.given, self.ids)
            self.reserve = self._read_reserves()
            rows = [
                self._row(tank, size) for tank in range(len(self.ids)) for size in Sizes._fields
            ]
        own = [f"{size} of {tank}" for tank in self.ids for size in Sizes._fields]
        self.declare(rows, [name for name, row in zip(own, rows) if row.name == name])
        most = _sizes_of(self.largest())
        volumes = self.tanks.volume(most.height, most.diameter)
        # In a water system, a tank that stays as it is built costs nothing unless it has a price.
        shaped = {
            row.element for row in rows if row.name != FIXED and row.attribute != "initial_level"
        }
        self.prices = [
            read_price(settings, ("tanks", name), entry.cost, inputs, f"tank {name}", volume)
            if name in shaped or entry.cost is not None or settings.kind == "tank-design"
            else None
            for (name, entry), volume in zip(settings.tanks.items(), volumes)
        ]

    def join(self, problem: Problem) -> None:
        super().join(problem)
        (rule,) = Constraint.parse(problem.scope.built_in, "level_conflict <= 0 m")
        text = "minimum level <= initial level <= height, and reserve < height"
        problem.constraints.append(replace(rule, text=text, standing=True))

    def values(self, designs: Array) -> Floats:
        """The nearest sizes that have no conflict."""
        values = designs.astype(float)
        sizes = _sizes_of(values)
        sizes.height[:] = np.maximum(sizes.height, self.reserve + LEAST_RANGE)
        sizes.initial_level[:] = sizes.initial_level.clip(self.tanks.min_level, sizes.height)
        return values

    def conflicts(self, designs: Array) -> Floats:
        """Per tank, how far (m) its levels are from minimum ≤ initial ≤ full and reserve < full."""
        level, _, height, _ = _sizes_of(designs)
        misses = self.tanks.min_level - level, level - height, self.reserve + LEAST_RANGE - height
        return np.round(np.sum(np.clip(misses, 0, None), axis=0), 9)

    def writable(self, design: Array) -> bool:
        return not self.conflicts(design).any()

    def table(self, batch: WaterBatch) -> dict[str, Any]:
        return self.tank_table(batch, _sizes_of(self.part(batch)[0]), self.places)

    def read_table(self, table: Table) -> Floats:
        """What the table leaves out is as in the network's file."""
        tanks = self.tanks
        rows = table.rows_of("tank", tanks.ids)
        design = self.read(self.model.given)
        columns = [(n, h) for n in Sizes._fields for h in (n, f"{n}_m") if h in table]
        if not columns:
            table.fail(f"add a column of {' or '.join(Sizes._fields)}.")
        for size, heading in columns:
            bare = heading != size or not tanks.network.units.us
            chosen = getattr(_sizes_of(design), size)
            for row, value in enumerate(table.numbers(heading, "m", bare=bare, blank=True)):
                if abs(value - chosen[rows[row]]) > 1e-8:  # A blank cell differs from nothing.
                    try:
                        if size in ("diameter", "height") and value <= 0:
                            raise InputError(f"give a {size} above zero.")
                        _check_shape(tanks, rows[row], size, np.array([value]))
                    except InputError as error:
                        table.fail(error.message, row)
                    chosen[rows[row]] = value
        return design

    def views(self, batch: WaterBatch) -> Views:
        return Views(quantities=quantities(self.table(batch)))

    def _row(self, tank: int, size: str) -> Variable:
        """A tank without values of its own shares those of its `same_as`, or stays as it is."""
        name = self.ids[tank]
        attribute = TankSize.names[Sizes._fields.index(size)]
        entries = self.settings.tanks
        owner = name if getattr(entries[name], size) is not None else entries[name].same_as or name
        if (grid := getattr(entries[owner], size)) is None:
            return Variable(name, attribute, [getattr(self.tanks.given, size)[tank]], name=FIXED)
        us = self.model.given.units.us
        with at(owner, size):
            values = np.round(grid_values(grid, "ft" if us else "m", bare=not us), 10)
            if size in ("diameter", "height") and values[0] <= 0:
                raise InputError("give values above zero.")
            if np.abs(values).max() > 1e5:
                raise InputError("give values within 100 km. Check the unit.")
            _check_shape(self.tanks, tank, size, values)
        return Variable(name, attribute, values, name=f"{size} of {owner}")

    def _check_ids(self) -> None:
        entries = self.settings.tanks
        for name, entry in entries.items():
            with at(name):
                if name not in self.model.tank_ids:
                    raise InputError(unknown("tank", name, self.model.tank_ids))
            with at(name, "same_as"):
                if entry.same_as is not None and entry.same_as not in entries:
                    raise InputError(unknown("tank", entry.same_as, entries))
                if entry.same_as is not None and entries[entry.same_as].same_as is not None:
                    raise InputError("name a tank that has no `same_as` of its own.")

    def _read_reserves(self) -> Floats:
        us = self.model.given.units.us
        reserve = self.tanks.min_level.copy()
        for k, (name, entry) in enumerate(self.settings.tanks.items()):
            if entry.reserve_level is None:
                continue
            with at(name, "reserve_level"):
                level = quantity(entry.reserve_level, "ft" if us else "m", bare=not us)
                if level < reserve[k] - 1e-9:
                    raise InputError(f"give at least the tank's minimum level, {reserve[k]:g} m.")
                curve = self.tanks.curves[k]
                if curve and level + LEAST_RANGE > curve.level[-1]:
                    raise InputError("give a level below the top of the tank's volume curve.")
            self.model.reserves[name] = reserve[k] = level
        return reserve


@TANK_METRICS.add("", "tank")
def tank_cost(batch: WaterBatch) -> Floats:
    """The price of each tank."""
    cost = np.zeros((len(batch), len(batch.model.tank_ids)))
    for decision in TankDecision.all_in(batch):
        cost[:, decision.places] = decision.tank_costs(batch)
    return cost


@TANK_METRICS.add("m", "tank")
def level_conflict(batch: WaterBatch) -> Floats:
    """How far the initial level lies outside the tank's range, or the top below the reserve's."""
    miss = np.zeros((len(batch), len(batch.model.tank_ids)))
    for decision in ExistingTanks.all_in(batch):
        miss[:, decision.places] = decision.conflicts(decision.part(batch))
    return miss


def quantities(table: dict[str, Any]) -> dict[str, Any]:
    """What a design's table builds."""
    built = ("diameter_m", "height_m", "elevation_m", "initial_level_m", "volume_m3")
    columns = {"{} ({})".format(*n.replace("_", " ").rsplit(" ", 1)): table[n] for n in built}
    return {"tank": table["tank"], **columns, "cost": table["cost"]}


def _sizes_of(designs: Floats) -> Sizes:
    return Sizes(*(designs[..., k :: len(Sizes._fields)] for k in range(len(Sizes._fields))))


def _check_shape(tanks: Tanks, tank: int, size: str, values: Floats) -> None:
    """Refuse values that a tank's volume curve rules out."""
    curve, name = tanks.curves[tank], tanks.ids[tank]
    if curve and size == "diameter":
        raise InputError(f"tank {name} has a volume curve, which sets its width. Remove this.")
    if curve and size == "height" and values.max() > curve.level[-1] + 1e-9:
        raise InputError(
            f"the volume curve of tank {name} ends at {curve.level[-1]:g} m. "
            "Extend it, or give lower heights."
        )
