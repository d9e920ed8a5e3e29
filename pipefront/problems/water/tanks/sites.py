"""Where a new tank may stand, and the shapes that it may have."""

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.errors import InputError, at
from pipefront.networks.files.inp import Inp
from pipefront.networks.inputs import Inputs
from pipefront.networks.units import quantity
from pipefront.networks.water.catalogue import as_new, read_catalogue
from pipefront.networks.water.network import WaterNetwork
from pipefront.problems.ranges import Grid, grid_values
from pipefront.problems.water.ids import fresh_id, fresh_ids
from pipefront.problems.water.selection import select_junctions
from pipefront.problems.water.tanks.settings import NewTankSettings, TableSource
from pipefront.problems.water.tanks.variables import LEAST_RANGE
from pipefront.problems.water.views import coordinates

_ASIDE = 0.03  # Of the map's extent: how far from its junction a tank is drawn.
_CURVE_FIELD = 7  # Of a row of [TANKS].


class Sites:
    """Each junction that may get a tank, with the ids of that tank and of its riser."""

    def __init__(
        self,
        entry: NewTankSettings,
        pipe_catalogue: TableSource | None,
        network: WaterNetwork,
        inputs: Inputs,
        lax: bool,
    ) -> None:
        self.network, us = network, network.units.us
        with at("at"):
            self.junctions = select_junctions(entry.at, network)
            if len(self.junctions) < entry.count:
                raise InputError(f"each tank needs a junction of its own. Name {entry.count}.")
        self.tanks = list(fresh_ids(self.junctions, "-tank", network.nodes).values())
        self.risers = list(fresh_ids(self.junctions, "-riser", network.links).values())
        with at("riser", "length"):
            self.length = quantity(entry.riser.length, "ft" if us else "m", bare=not us)
            if self.length <= 0:
                raise InputError("give a length above zero.")
        with at("riser", "catalogue"):
            if (source := entry.riser.catalogue or pipe_catalogue) is None:
                raise InputError("'catalogue' is missing. Add the sizes and prices of a riser.")
            catalogue = read_catalogue(inputs.table(source), network, lax=lax)
        self.bore, self.riser_cost = catalogue.diameter, catalogue.price * self.length
        usual = np.median(network.roughness[network.pipes])
        usual = usual if lax else as_new(usual, network.formula)
        self.roughness = np.where(np.isnan(catalogue.roughness), usual, catalogue.roughness)
        points = coordinates(network)
        known = points[~np.isnan(points).any(axis=1)]
        self._points = points + (_ASIDE * np.ptp(known, axis=0).max() if len(known) else 0)

    def write(self, inp: Inp, site: int, riser: int, shape: Floats) -> None:
        """Add a tank of one of the `Shapes`, and its riser."""
        units, tank, junction = self.network.units, self.tanks[site], self.junctions[site]
        level, diameter, height, floor, least = shape / units.length
        inp.add_rows("TANKS", [[tank, floor, level, least, height, diameter, 0]])
        size = self.bore[riser] / units.diameter, self.roughness[riser] / units.roughness
        inp.add_rows(
            "PIPES", [[self.risers[site], junction, tank, self.length / units.length, *size]]
        )
        if not np.isnan(point := self._points[self.network.node_index[junction]]).any():
            inp.add_rows("COORDINATES", [[tank, *point]])

    def write_volumes(self, inp: Inp, site: int, shape: Floats) -> None:
        """Give a tank that is mostly reserve its cylinder as a volume curve.

        To simulate a fire, a program lowers the minimum level. EPANET 2.2's toolkit then counts
        the reserve twice in a tank without a curve, and loses all that would not fit.
        """
        _, diameter, height, _, least = shape / self.network.units.length
        if 2 * least > height:
            tank, taken = self.tanks[site], {row.fields[0] for row in inp.rows("CURVES")}
            curve = fresh_id(tank, "-volume", taken)
            inp.add_rows(
                "CURVES", [[curve, 0, 0], [curve, height, np.pi / 4 * diameter**2 * height]]
            )
            row = next(row for row in inp.rows("TANKS") if row.fields[0] == tank)
            inp.set_field(row, _CURVE_FIELD, curve)

    def size_of(self, bore: float) -> int | None:
        """The cheapest riser of this diameter."""
        return next(iter(np.flatnonzero(np.abs(self.bore - bore) < 1e-5).tolist()), None)

    def riser_in(self, file: WaterNetwork, site: int) -> int:
        name, link = self.risers[site], file.link_index.get(self.risers[site])
        if link is None or self.size_of(file.diameter[link]) is None:
            message = f"tank {self.tanks[site]} needs a riser '{name}' of a size in the catalogue."
            raise InputError(message, file.inp.name)
        fits = np.abs(self.bore - file.diameter[link]) < 1e-5
        return int(np.where(fits, np.abs(self.roughness - file.roughness[link]), np.inf).argmin())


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

    def _lengths(self, key: str, grid: Grid) -> Floats:
        with at(key):
            return grid_values(grid, "ft" if self._us else "m", bare=not self._us)
