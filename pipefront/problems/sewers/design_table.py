"""`design.csv` for a sewer: a row per pipe."""

from typing import Any

import numpy as np

from pipefront.arrays import Floats
from pipefront.errors import listing
from pipefront.networks.files.tables import Table
from pipefront.networks.sewers.sewer import measures, require
from pipefront.problems.sewers.batch import SewerBatch

_PARTS = ("diameter", "invert_up", "invert_down")
_COLUMNS = {
    "diameter_m": "diameter",
    "invert_up_m": "invert_up",
    "invert_down_m": "invert_down",
    "slope": "slope",
    "flow_m3_s": "flow",
    "velocity_m_s": "velocity",
    "filling": "filling",
    "cost": "pipe_cost",
    "length_m": "length",
    "depth_up_m": "depth_up",
    "depth_down_m": "depth_down",
    "drop_m": "drop",
    "lift_m": "lift",
    "filling_index": "pipe_filling_index",
    "velocity_index": "pipe_velocity_index",
    "reliability": "pipe_reliability",
}


def per_pipe(batch: SewerBatch, metric: str) -> Floats:
    """A metric of a batch's only design."""
    return np.array(batch[metric], float).ravel()


def design_table(batch: SewerBatch) -> dict[str, Any]:
    """The pipes of a batch's only design."""
    sewer = batch.sewer.of_design(0)
    nodes, pipes = np.array(sewer.nodes, object), np.array([*sewer.pipes, ""], object)
    columns = {
        "pipe": pipes[:-1],
        "from": nodes[sewer.start],
        "to": nodes[sewer.end],
        "drains_to": pipes[sewer.drains_to],
    }
    columns |= {heading: per_pipe(batch, metric) for heading, metric in _COLUMNS.items()}
    columns |= {step: columns[step].round(9) for step in ("drop_m", "lift_m")}
    return columns | (batch.wastewater.columns() if batch.basis.quality else {})


def holds_design(table: Table) -> bool:
    return all(part in table or f"{part}_m" in table for part in _PARTS)


def read_design(table: Table, pipes: list[str]) -> Floats:
    """The diameters and inverts in a table, as a design."""
    places = table.rows_of("pipe", pipes)
    if len(places) < len(pipes):
        listed = set(table.texts("pipe"))
        table.fail(f"pipes {listing(p for p in pipes if p not in listed)} are missing. Add them.")
    design = np.empty((len(_PARTS), len(pipes)))
    for row, part in enumerate(_PARTS):
        in_si = part not in table
        name, like = f"{part}_m" if in_si else part, "m" if row else "mm"
        design[row, places] = measures(table, name, like, bare=in_si or row > 0)
    sound = (design[0, places] >= 0.02) & (design[0, places] <= 20)
    require(table, sound, "no sewer has this diameter. Check the number and its unit.")
    return design.ravel()
