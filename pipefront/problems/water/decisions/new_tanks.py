"""New tanks, each on a riser at a choice of junctions."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic import Field

from pipefront.arrays import Array, Floats, Ints
from pipefront.errors import InputError, at, listing
from pipefront.networks.files.inp import Inp
from pipefront.networks.files.tables import Table
from pipefront.networks.inputs import Inputs
from pipefront.networks.units import quantity
from pipefront.networks.water.catalogue import as_new, read_catalogue
from pipefront.networks.water.network import WaterNetwork
from pipefront.networks.water.tanks import Sizes
from pipefront.problems.ranges import Range, ValueGrid, grid_values
from pipefront.problems.views import Views
from pipefront.problems.water.attributes import TankSize, Variable
from pipefront.problems.water.batch import WaterBatch
from pipefront.problems.water.decisions.tanks import (
    LEAST_RANGE,
    CostSource,
    TankDecision,
    quantities,
    read_price,
)
from pipefront.problems.water.model import WaterModel
from pipefront.problems.water.operation import controls
from pipefront.problems.water.operation.controls import fresh_id, fresh_ids
from pipefront.problems.water.operation.structure import Part
from pipefront.problems.water.selection import select_junctions
from pipefront.problems.water.views import coordinates
from pipefront.settings import Count, Settings, Several

# The columns of one tank in a design.
_SITE = 0
_RISER = 1
_SIZES = slice(2, 6)
_MIN_LEVEL = 6
_WIDTH = 7
_ASIDE = 0.03  # Of the map's extent: how far from its junction a tank is drawn.
_CURVE_FIELD = 7  # Of a row of [TANKS].


class Riser(Settings):
    length: str
    catalogue: str | list[dict[str, str]] | None = None
    """Of diameter and cost, with optional roughness. By default, the problem's."""


class NewTankSettings(Settings):
    """Tanks that may be built, each at a junction of its own."""

    at: Several[str]
    """The junctions to choose from: ids, patterns, and tags as `tag:NAME`. Each takes one."""
    count: Count = Field(default=1, le=100)
    """How many tanks may be built."""
    optional: bool = True
    """Whether fewer than `count` may be built, or none."""
    diameter: ValueGrid
    """A grid. A new tank is a cylinder."""
    overflow_elevation: ValueGrid
    """A grid for its full level."""
    lowest_elevation: ValueGrid
    """A grid for its lowest normal level, which is its minimum level and its `reserve_level`."""
    reserve_depth: ValueGrid = ["0 m"]
    """A grid for the water below that level, which load cases with `use_reserve` may draw."""
    initial_fill: ValueGrid = Range.model_validate({"from": "0", "to": "1", "step": "0.05"})
    """The level at the start: 0 at the lowest normal level, and 1 at the overflow."""
    riser: Riser
    """Its `length`, and a `catalogue` of its sizes, which is by default the problem's. A size
    without a roughness takes the network's median."""
    cost: CostSource | None = None
    """A formula or a table, in place of `tank_cost`. `volume` includes the reserve."""


class NewTanks(TankDecision):
    """The model has a tank at every site, and a design lays the risers of those that it builds.

    For each tank that may be built, a design holds its site counted from 1, its riser's size, its
    `Sizes` and its minimum level. One that is not built is all zeros.
    """

    name = "new tank"

    def __init__(self, settings: Any, model: WaterModel, inputs: Inputs) -> None:
        super().__init__(settings, model, inputs)
        entry = settings.new_tanks
        self.count = entry.count
        self.optional = entry.optional
        with at("new_tanks"):
            self._read_sites(entry, inputs)
            self.shapes = Shapes(entry, model.given.units.us)
        grids = self.shapes.options
        self._largest = self.shapes.decode(np.array([*grids.values()]) - 1)
        self.declare(self._rows())
        # The rows go by site, and the genes by tank.
        own = {"site": len(self.junctions) + self.optional, "riser": len(self.bore)} | grids
        self.variables = [f"{key} of new tank {k + 1}" for k in range(self.count) for key in own]
        self.options = np.tile(list(own.values()), self.count)
        volume = np.pi / 4 * self._largest[1] ** 2 * self.shapes.tallest
        self.prices = [
            read_price(settings, ("new_tanks",), entry.cost, inputs, "a new tank", volume)
        ]

    def decode(self, genes: Ints) -> Floats:
        """A tank whose site is taken is not built; or if it must be, it takes the next."""
        genes = genes.reshape(len(genes), self.count, -1)
        site = genes[..., _SITE] + (not self.optional)
        count = len(self.ids)
        for tank in range(1, self.count):
            for _ in range(tank):
                taken = (site[:, :tank] == site[:, [tank]]).any(axis=1)
                site[taken, tank] = 0 if self.optional else site[taken, tank] % count + 1
        tanks = np.dstack([site, genes[..., _RISER], self.shapes.decode(genes[..., _RISER + 1 :])])
        return (tanks * (site > 0)[..., None]).reshape(len(genes), -1)

    def parts(self) -> list[Part]:
        options = self.options[: len(self.options) // self.count]
        unbuilt = np.r_[0, options[1:] // 2] if self.optional else None
        return [Part(options // 2, options, present=unbuilt)] * self.count

    def check(self, designs: Array) -> None:
        chosen = designs.reshape(-1, _WIDTH)[:, : _RISER + 1]
        if not ((chosen >= 0) & (chosen <= (len(self.ids), len(self.bore) - 1))).all():
            raise ValueError("a new tank has a site and a riser, each from 0 to its last option")

    def choices(self, designs: Array) -> Ints:
        at_sites = self._at_sites(designs)
        return np.where(at_sites[..., _SITE] > 0, at_sites[..., _RISER] + 1, 0).astype(np.int64)

    def values(self, designs: Array) -> Floats:
        values = self._at_sites(designs)
        riser = values[..., _RISER].astype(int)
        values[..., 0] = np.where(values[..., _SITE] > 0, self.bore[riser], 0.0)
        values[..., 1] = self.roughness[riser]
        return values.reshape(len(designs), -1)

    def tank_costs(self, batch: WaterBatch) -> Floats:
        (price,) = self.prices
        assert price is not None
        return np.where(batch.built_tanks[:, self.places], price(batch, self.places), 0.0)

    def cost(self, batch: WaterBatch) -> Floats:
        tanks = self.part(batch).reshape(len(batch), self.count, _WIDTH)
        risers = self.riser_cost[tanks[..., _RISER].astype(int)] * (tanks[..., _SITE] > 0)
        return super().cost(batch) + risers.sum(axis=1)

    def add_candidates(self, inp: Inp) -> None:
        """The largest tank, on the widest riser, at every site."""
        network = self.model.given
        units = network.units
        level, diameter, height, floor, least = self._largest / units.length
        inp.add_rows(
            "TANKS", [[tank, floor, level, least, height, diameter, 0] for tank in self.ids]
        )
        size = (
            self.length / units.length,
            self.bore[-1] / units.diameter,
            self.roughness[-1] / units.roughness,
        )
        inp.add_rows("PIPES", [[*ids, *size] for ids in zip(self.risers, self.junctions, self.ids)])
        points = coordinates(network)
        known = points[~np.isnan(points).any(axis=1)]
        points += _ASIDE * np.ptp(known, axis=0).max() if len(known) else 0
        places = zip(self.ids, points[[network.node_index[name] for name in self.junctions]])
        inp.add_rows("COORDINATES", [[tank, *at] for tank, at in places if not np.isnan(at).any()])

    def write(self, inp: Inp, design: Array) -> None:
        """A tank that is mostly reserve gets its cylinder as a volume curve.

        To simulate a fire, a program lowers the minimum level. EPANET 2.2's toolkit then counts
        the reserve twice in a tank without a curve, and loses all that would not fit.
        """
        super().write(inp, design)
        for built in self._built(design):
            _, diameter, height, _, least = built[_RISER + 1 :] / self.model.given.units.length
            tank = self.ids[round(built[_SITE]) - 1]
            if 2 * least > height and (row := controls.row_of(inp, "TANKS", tank)):
                curve = fresh_id(tank, "-volume", {row.fields[0] for row in inp.rows("CURVES")})
                inp.set_field(row, _CURVE_FIELD, curve)
                volume = np.pi / 4 * diameter**2 * height
                inp.add_rows("CURVES", [[curve, 0, 0], [curve, height, volume]])

    def read(self, file: WaterNetwork) -> Floats:
        values = self.values_in(file).reshape(-1, _WIDTH)
        sites = np.flatnonzero(~np.isnan(values[:, _MIN_LEVEL]))
        if fault := self._wrong_count([self.ids[site] for site in sites]):
            raise InputError(fault, file.inp.name)
        design = np.zeros((self.count, _WIDTH))
        for tank, site in zip(design, sites):
            bore, roughness, *sizes = values[site]
            if (riser := self._riser_of(bore, roughness)) is None:
                wanted = f"a riser '{self.risers[site]}' of a size in the catalogue"
                raise InputError(f"tank {self.ids[site]} needs {wanted}.", file.inp.name)
            tank[:] = site + 1, riser, *sizes
        return design.ravel()

    def table(self, batch: WaterBatch) -> dict[str, Any]:
        table = self._table(batch)
        return table if table["tank"] else {name: [""] for name in table} | {"tank": ["none"]}

    def read_table(self, table: Table) -> Floats:
        design = np.zeros((self.count, _WIDTH))
        named = [junction for junction in table.texts("junction") if junction] if len(table) else []
        if fault := self._wrong_count(named):
            table.fail(fault)
        if not named:
            return design.ravel()
        sizes = (*Sizes._fields, "reserve_level")
        values = np.column_stack([table.numbers(f"{name}_m", "m") for name in sizes])
        bore = table.numbers("riser_diameter_m", "m")
        for row, site in enumerate(table.rows_of("junction", self.junctions)):
            level, diameter, height, _, least = values[row]
            if not (0 <= least <= level <= height and least < height and diameter > 0):
                table.fail("give a diameter, and 0 <= reserve <= initial level <= height.", row)
            if (riser := self._riser_of(bore[row], np.nan)) is None:
                table.fail("the riser is of no size in its catalogue. Give one that is.", row)
            design[row] = site + 1, riser, *values[row]
        return design.ravel()

    def views(self, batch: WaterBatch) -> Views:
        table = self._table(batch)
        built = quantities(table)
        own = {"tank": built["tank"], "junction": table["junction"]}
        return Views(quantities=own | {"riser (mm)": 1000 * table["riser_diameter_m"]} | built)

    def _table(self, batch: WaterBatch) -> dict[str, Any]:
        """A row for each tank that is built. Its cost includes its riser's."""
        built = self._built(self.part(batch)[0])
        site = built[:, _SITE].astype(int) - 1
        riser = built[:, _RISER].astype(int)
        places = np.take(self.places, site).tolist()
        table = self.tank_table(batch, Sizes(*built[:, _SIZES].T), places)
        return table | {
            "cost": table["cost"] + self.riser_cost[riser],
            "junction": [self.junctions[k] for k in site],
            "riser_diameter_m": self.bore[riser],
        }

    def _read_sites(self, entry: NewTankSettings, inputs: Inputs) -> None:
        network = self.model.given
        us = network.units.us
        with at("at"):
            self.junctions = select_junctions(entry.at, network)
            if len(self.junctions) < entry.count:
                raise InputError(f"each tank needs a junction of its own. Name {entry.count}.")
        self.ids = list(fresh_ids(self.junctions, "-tank", network.nodes).values())
        self.risers = list(fresh_ids(self.junctions, "-riser", network.links).values())
        with at("riser", "length"):
            self.length = quantity(entry.riser.length, "ft" if us else "m", bare=not us)
            if self.length <= 0:
                raise InputError("give a length above zero.")
        with at("riser", "catalogue"):
            if (source := entry.riser.catalogue or self.settings.catalogue) is None:
                raise InputError("'catalogue' is missing. Add the sizes and prices of a riser.")
            catalogue = read_catalogue(inputs.table(source), network, lax=self.model.lax)
        self.bore = catalogue.diameter
        self.riser_cost = catalogue.price * self.length
        usual = np.array(np.median(network.roughness[network.pipes]))
        usual = usual if self.model.lax else as_new(usual, network.formula)
        self.roughness = np.where(np.isnan(catalogue.roughness), usual, catalogue.roughness)

    def _rows(self) -> Iterator[Variable]:
        """For each site, its riser's diameter and roughness, and then its tank's sizes."""
        for tank, riser in zip(self.ids, self.risers):
            yield Variable(riser, "diameter", self.bore, optional=True, name=tank)
            yield Variable(riser, "roughness", self.roughness, name=tank)
            for attribute, value in zip(TankSize.names, self._largest):
                yield Variable(tank, attribute, np.full(len(self.bore), value), name=tank)

    def _riser_of(self, bore: float, roughness: float) -> int | None:
        """The cheapest size of this bore that is nearest in roughness."""
        fits = np.abs(self.bore - bore) < 1e-5
        gaps = np.nan_to_num(np.abs(self.roughness - roughness))
        return int(np.where(fits, gaps, np.inf).argmin()) if fits.any() else None

    def _at_sites(self, designs: Array) -> Floats:
        """(designs, sites, a tank's values). Where none is built, the largest stands unjoined."""
        tanks = designs.reshape(len(designs), self.count, _WIDTH)
        at_sites = np.tile(np.r_[0, 0, self._largest], (len(designs), len(self.ids), 1))
        design, tank = np.nonzero(tanks[..., _SITE])
        at_sites[design, tanks[design, tank, _SITE].astype(int) - 1] = tanks[design, tank]
        return at_sites

    def _built(self, design: Array) -> Floats:
        tanks = design.reshape(self.count, _WIDTH)
        return tanks[tanks[:, _SITE] > 0]

    def _wrong_count(self, built: list[str]) -> str:
        if len(built) <= self.count:
            return ""
        return f"the study allows {self.count} new tanks, and this has {listing(built)}."


class Shapes:
    """A shape is a tank's initial level, diameter, height, floor and minimum level, in metres.

    Its genes are those of `options`. They go by the water's elevations, which are what the network
    feels, so that a change in one leaves the others' effect alone.
    """

    def __init__(self, entry: NewTankSettings, us: bool) -> None:
        self._us = us
        diameter = self._lengths("diameter", entry.diameter)
        top = self._lengths("overflow_elevation", entry.overflow_elevation)
        low = self._lengths("lowest_elevation", entry.lowest_elevation)
        reserve = self._lengths("reserve_depth", entry.reserve_depth)
        with at("initial_fill"):
            fill = grid_values(entry.initial_fill, "")
            if fill[0] < 0 or fill[-1] > 1:
                raise InputError("give shares from 0, at the lowest level, to 1 at the overflow.")
        if diameter[0] <= 0 or reserve[0] < 0:
            raise InputError("give a `diameter` above zero, and a `reserve_depth` of 0 or more.")
        if top[-1] < low[0] + LEAST_RANGE:
            raise InputError("`overflow_elevation` must reach above `lowest_elevation`. Raise it.")
        top, low = top[top >= low[0] + LEAST_RANGE], low[low + LEAST_RANGE <= top[-1]]
        self._grids = diameter, top, low, reserve, fill
        names = (
            "diameter",
            "overflow_elevation",
            "lowest_elevation",
            "reserve_depth",
            "initial_fill",
        )
        self.options = {name: len(grid) for name, grid in zip(names, self._grids)}
        self.tallest = top[-1] - low[0] + reserve[-1]

    def decode(self, genes: Ints) -> Floats:
        """A lowest level that is not below the overflow becomes the highest that is."""
        diameter, top, low, reserve, fill = (
            grid[genes[..., k]] for k, grid in enumerate(self._grids)
        )
        lows = self._grids[2]
        low = np.minimum(low, lows[np.searchsorted(lows + LEAST_RANGE, top, side="right") - 1])
        shape = reserve + fill * (top - low), diameter, reserve + top - low, low - reserve, reserve
        return np.stack(shape, axis=-1).round(10)

    def _lengths(self, key: str, grid: ValueGrid) -> Floats:
        with at(key):
            return grid_values(grid, "ft" if self._us else "m", bare=not self._us)
