"""A tank design as a table and as an EPANET file."""

from typing import Any

import numpy as np

from pipefront.arrays import Bools, Floats
from pipefront.errors import InputError
from pipefront.evaluators.water.epanet.engine import EpanetEngine
from pipefront.networks.files.inp import Inp
from pipefront.networks.files.tables import Table
from pipefront.networks.water.loads import Load
from pipefront.networks.water.network import read_network
from pipefront.networks.water.tanks import Sizes, Tanks
from pipefront.problems.water.batch import WaterBatch
from pipefront.problems.water.model import Model
from pipefront.problems.water.tanks.variables import check_shape, design_of, sizes_of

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
_NUDGE = 1e-7  # Of the file's unit of length.
_MOST_NUDGES = 20


def design_table(batch: WaterBatch, sizes: Sizes, places: list[int]) -> dict[str, Any]:
    """A row for each of these tanks of a batch's only design."""
    with np.errstate(all="ignore"):
        results = {heading: batch[name][0, places] for heading, name in _RESULTS.items()}
    if batch.failed()[0]:
        results = {heading: np.full_like(values, np.nan) for heading, values in results.items()}
    columns = {f"{name}_m": values for name, values in sizes._asdict().items()} | results
    ids = [batch.model.tank_ids[place] for place in places]
    return {"tank": ids} | {name: values.round(9) + 0 for name, values in columns.items()}


def quantities(table: dict[str, Any]) -> dict[str, Any]:
    """What a design's table builds."""
    built = ("diameter_m", "height_m", "elevation_m", "initial_level_m", "volume_m3")
    columns = {"{} ({})".format(*n.replace("_", " ").rsplit(" ", 1)): table[n] for n in built}
    return {"tank": table["tank"], **columns, "cost": table["cost"]}


def read_design(table: Table, tanks: Tanks) -> Floats:
    """The design in a table. What it leaves out is as in the network's file."""
    rows, design = table.rows_of("tank", tanks.ids), design_of(tanks.given)
    columns = [(n, h) for n in Sizes._fields for h in (n, f"{n}_m") if h in table]
    if not columns:
        table.fail(f"add a column of {' or '.join(Sizes._fields)}.")
    for size, heading in columns:
        bare = heading != size or not tanks.network.units.us
        chosen = getattr(sizes_of(design), size)
        for row, value in enumerate(table.numbers(heading, "m", bare=bare, blank=True)):
            if abs(value - chosen[rows[row]]) > 1e-8:  # A blank cell differs from nothing.
                try:
                    if size in ("diameter", "height") and value <= 0:
                        raise InputError(f"give a {size} above zero.")
                    check_shape(tanks, rows[row], size, np.array([value]))
                except InputError as error:
                    table.fail(error.message, row)
                chosen[rows[row]] = value
    return design


def leaking(written: Model, duration: float) -> Bools:
    """The tanks of a file that take in water when full, although they cannot overflow.

    For some sizes, rounding leaves a full tank a hair below its full level, and EPANET 2.3 then
    fails to shut its inlet. Our own runs correct that, and the user's would not.
    """
    tanks, file = written.tanks, written.solved
    engine = EpanetEngine(file, written.options, Load(duration=duration), plain=True)
    states, sources = (
        engine.solve(np.zeros((1, 1), int)),
        (tanks.nodes - len(file.junctions)).clip(0),
    )
    full = states.source_head[:, 0, sources] > tanks.given.elevation + tanks.given.height - 1e-7
    filling = states.supply[:, 0, sources] < -1e-6
    return (full & filling).any(axis=0) & ~tanks.can_overflow & (tanks.nodes >= 0)


def stop_leaks(inp: Inp, model: Model, duration: float) -> None:
    """Lower by a hair each rebuilt tank of a design's file that would leak."""
    for _ in range(_MOST_NUDGES):
        written = model.of_file(read_network(inp.copy()))
        tanks, sizes = written.tanks, written.tanks.given
        rebuilt = np.any(np.not_equal(sizes[1:], model.tanks.given[1:]), axis=0)
        rebuilt |= np.isin(tanks.ids, list(model.rebuilt))
        if not rebuilt.any() or not (leaks := leaking(written, duration) & rebuilt).any():
            return
        height = sizes.height - leaks * _NUDGE * tanks.network.units.length
        level = np.minimum(sizes.initial_level, height)
        tanks.write(inp, sizes._replace(height=height, initial_level=level))
