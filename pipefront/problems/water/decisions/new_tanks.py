"""New tanks, each on a riser at a choice of junctions."""

from typing import Any

import numpy as np

from pipefront.arrays import Array, Floats, Ints
from pipefront.errors import InputError, at, listing
from pipefront.evaluators.water.variants import Variants
from pipefront.networks.files.inp import Inp
from pipefront.networks.files.tables import Table
from pipefront.networks.inputs import Inputs
from pipefront.networks.water.network import WaterNetwork
from pipefront.networks.water.tanks import Sizes, read_tanks
from pipefront.problems.views import Views
from pipefront.problems.water.batch import WaterBatch
from pipefront.problems.water.decisions.tanks import TankDecision
from pipefront.problems.water.model import Model
from pipefront.problems.water.operation.structure import Part
from pipefront.problems.water.tanks import design_files
from pipefront.problems.water.tanks.costs import read_price
from pipefront.problems.water.tanks.sites import Shapes, Sites
from pipefront.problems.water.tanks.variables import with_tanks

_SITE, _RISER, _SIZES, _MIN_LEVEL, _WIDTH = 0, 1, slice(2, 6), 6, 7


class NewTanks(TankDecision):
    """The model has a tank at every site, and a design lays the risers of those that it builds.

    For each tank that may be built, a design holds its site counted from 1, its riser's size, its
    `Sizes` and its minimum level. One that is not built is all zeros.
    """

    name = "new tank"

    def __init__(self, settings: Any, model: Model, inputs: Inputs) -> None:
        super().__init__(settings, model, inputs)
        entry = settings.new_tanks
        self.count, self.optional = entry.count, entry.optional
        with at("new_tanks"):
            self.sites = sites = Sites(
                entry, settings.catalogue, model.network, inputs, bool(settings.defaults)
            )
            self.shapes = Shapes(entry, model.given.units.us)
        grids = self.shapes.options
        own = {"site": len(sites.junctions) + self.optional, "riser": len(sites.bore)} | grids
        self.variables = [f"{key} of new tank {k + 1}" for k in range(self.count) for key in own]
        self.options = np.tile(list(own.values()), self.count)
        self.ids, self._largest = sites.tanks, self.shapes.decode(np.array([*grids.values()]) - 1)
        volume = np.pi / 4 * self._largest[1] ** 2 * self.shapes.tallest
        self.price = read_price(settings, ("new_tanks",), entry.cost, inputs, "a new tank", volume)
        self.prices = [self.price]
        self._offer()

    @classmethod
    def wanted(cls, settings: Any) -> bool:
        return settings.new_tanks is not None

    def decode(self, genes: Ints) -> Floats:
        """A tank whose site is taken is not built; or if it must be, it takes the next."""
        genes = genes.reshape(len(genes), self.count, -1)
        site, count = genes[..., _SITE] + (not self.optional), len(self.ids)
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
        if not ((chosen >= 0) & (chosen <= (len(self.ids), len(self.sites.bore) - 1))).all():
            raise ValueError("a new tank has a site and a riser, each from 0 to its last option")

    def choices(self, designs: Array) -> Ints:
        at_sites = self._at_sites(designs)
        return np.where(at_sites[..., _SITE] > 0, at_sites[..., _RISER] + 1, 0).astype(np.int64)

    def vary(self, designs: Array, variants: Variants | None) -> Variants:
        values = np.moveaxis(self._at_sites(designs), -1, 0).copy()
        nodes = self.model.tanks.nodes[self.places]
        return with_tanks(variants, nodes, Sizes(*values[_SIZES]), values[_MIN_LEVEL])

    def tank_costs(self, batch: WaterBatch) -> Floats:
        return np.where(self.choices(self.part(batch)) > 0, self.price(batch, self.places), 0.0)

    def cost(self, batch: WaterBatch) -> Floats:
        risers = np.r_[0.0, self.sites.riser_cost][self.choices(self.part(batch))]
        return super().cost(batch) + risers.sum(axis=1)

    def write(self, inp: Inp, design: Array) -> None:
        for tank in self._built(design):
            site, shape = round(tank[_SITE]) - 1, tank[_RISER + 1 :]
            self.sites.write(inp, site, round(tank[_RISER]), shape)
            self.sites.write_volumes(inp, site, shape)

    def read(self, file: WaterNetwork) -> Floats:
        built = [name for name in self.ids if name in file.node_index]
        if fault := self._wrong_count(built):
            raise InputError(fault, file.inp.name)
        design, tanks = np.zeros((self.count, _WIDTH)), read_tanks(file, built)
        for tank, name, *sizes in zip(design, built, *tanks.given, tanks.min_level):
            site = self.ids.index(name)
            tank[:] = site + 1, self.sites.riser_in(file, site), *sizes
        return design.ravel()

    def rows(self, batch: WaterBatch) -> dict[str, Any]:
        table = self._table(batch)
        return table if table["tank"] else {name: [""] for name in table} | {"tank": ["none"]}

    def read_rows(self, table: Table) -> Floats:
        design = np.zeros((self.count, _WIDTH))
        named = [junction for junction in table.texts("junction") if junction] if len(table) else []
        if fault := self._wrong_count(named):
            table.fail(fault)
        if not named:
            return design.ravel()
        sizes = (*Sizes._fields, "reserve_level")
        values = np.column_stack([table.numbers(f"{name}_m", "m") for name in sizes])
        bore = table.numbers("riser_diameter_m", "m")
        for row, site in enumerate(table.rows_of("junction", self.sites.junctions)):
            level, diameter, height, _, least = values[row]
            if not (0 <= least <= level <= height and least < height and diameter > 0):
                table.fail("give a diameter, and 0 <= reserve <= initial level <= height.", row)
            if (riser := self.sites.size_of(bore[row])) is None:
                table.fail("the riser is of no size in its catalogue. Give one that is.", row)
            design[row] = site + 1, riser, *values[row]
        return design.ravel()

    def views(self, batch: WaterBatch) -> Views:
        table = self._table(batch)
        built = design_files.quantities(table)
        own = {"tank": built["tank"], "junction": table["junction"]}
        return Views(quantities=own | {"riser (mm)": 1000 * table["riser_diameter_m"]} | built)

    def _table(self, batch: WaterBatch) -> dict[str, Any]:
        """A row for each tank that is built. Its cost includes its riser's."""
        built, sites = self._built(self.part(batch)[0]), self.sites
        site, riser = built[:, _SITE].astype(int) - 1, built[:, _RISER].astype(int)
        places = np.take(self.places, site).tolist()
        table = design_files.design_table(batch, Sizes(*built[:, _SIZES].T), places)
        return table | {
            "cost": table["cost"] + sites.riser_cost[riser],
            "junction": [sites.junctions[k] for k in site],
            "riser_diameter_m": sites.bore[riser],
        }

    def _offer(self) -> None:
        model, sites = self.model, self.sites

        def build_all(inp: Inp) -> None:
            for site in range(len(self.ids)):
                sites.write(inp, site, -1, self._largest)

        model.extend(build_all)
        model.tank_ids = [*model.tank_ids, *self.ids]
        model.risers |= dict(zip(self.ids, sites.risers))
        model.rebuilt.update(self.ids)
        for riser in sites.risers:
            model.offer_sizes(
                riser, np.r_[0.0, sites.bore], np.r_[sites.roughness[0], sites.roughness]
            )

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
