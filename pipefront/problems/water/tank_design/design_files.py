"""A tank design as a table and as an EPANET file."""

from typing import Any

import numpy as np

from pipefront.arrays import Bools, Floats
from pipefront.errors import InputError
from pipefront.networks.files.inp import Inp
from pipefront.networks.files.tables import Table
from pipefront.networks.water.network import read_network
from pipefront.networks.water.tanks import Sizes, Tanks
from pipefront.problems.water.period import Period, PeriodRuns
from pipefront.problems.water.tank_design.batch import TankBatch
from pipefront.problems.water.tank_design.variables import check_shape, design_of, sizes_of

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


def design_table(batch: TankBatch) -> dict[str, Any]:
    """A row per tank of a batch's only design."""
    sizes = sizes_of(batch.designs[0])._asdict()
    with np.errstate(all="ignore"):
        results = {heading: batch[name].reshape(-1) for heading, name in _RESULTS.items()}
    if batch.failed()[0]:
        results = {heading: np.full_like(values, np.nan) for heading, values in results.items()}
    columns = {f"{name}_m": values for name, values in sizes.items()} | results
    return {"tank": batch.problem.period.tank_ids} | {n: v.round(9) + 0 for n, v in columns.items()}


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


def leaking(runs: PeriodRuns) -> Bools:
    """The tanks of a file that take in water when full, although they cannot overflow.

    For some sizes, rounding leaves a full tank a hair below its full level, and EPANET 2.3 then
    fails to shut its inlet.
    """
    return (runs.surplus[:, 0] > 1e-6).any(axis=0) & ~runs.period.tanks.can_overflow


def sound_file(period: Period, sizes: Sizes, rebuilt: Bools) -> Inp:
    """A design's file, in which each rebuilt tank that would leak is lower by a hair."""
    tanks, longest = period.tanks, max(period.day.duration, period.age_duration)
    for _ in range(_MOST_NUDGES if rebuilt.any() else 0):
        runs = period.of_file(read_network(tanks.write(sizes)), longest)
        if not (leaks := leaking(runs) & rebuilt).any():
            break
        height = sizes.height - leaks * _NUDGE * tanks.network.units.length
        sizes = sizes._replace(height=height, initial_level=np.minimum(sizes.initial_level, height))
    return tanks.write(sizes)
