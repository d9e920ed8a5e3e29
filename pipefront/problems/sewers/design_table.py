"""`design.csv` for a sewer: a row per pipe."""

from typing import Any

import numpy as np

from pipefront.arrays import Array, Floats
from pipefront.errors import listing
from pipefront.evaluators.sewers.part_full import PASCAL
from pipefront.networks.files.tables import Table
from pipefront.networks.sewers.cells import flags, levels, measures, require, require_diameters
from pipefront.networks.sewers.sewer import Sewer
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
    return columns | _further_columns(batch)


def yes_or_no(marked: Array) -> list[str]:
    return np.where(marked, "yes", "no").tolist()


def _further_columns(batch: SewerBatch) -> dict[str, Any]:
    """Those that only some studies have."""
    basis, columns = batch.basis, dict[str, Any]()
    if basis.rainfall:
        columns["time_of_concentration_min"] = per_pipe(batch, "time_of_concentration") / 60
    if basis.rules.terms.keys() & {"low_flow", "min_shear"}:
        columns["low_flow_m3_s"] = per_pipe(batch, "low_flow")
        columns["low_flow_velocity_m_s"] = per_pipe(batch, "low_flow_velocity")
        columns["shear_pa"] = per_pipe(batch, "shear") / PASCAL
    if batch.existing.any():
        columns["existing"] = yes_or_no(batch.existing)
    if basis.costs.force_main_term:
        columns["force_main"] = yes_or_no(batch.forced[0])
    return columns | (batch.wastewater.columns() if basis.quality else {})


def holds_design(table: Table) -> bool:
    return all(part in table or f"{part}_m" in table for part in _PARTS)


def read_design(table: Table, sewer: Sewer, force_mains: bool) -> Floats:
    """The diameters and inverts in a table, and any force mains, as a design."""
    pipes, places = sewer.pipes, table.rows_of("pipe", sewer.pipes)
    if len(places) < len(pipes):
        listed = set(table.texts("pipe"))
        table.fail(f"pipes {listing(p for p in pipes if p not in listed)} are missing. Add them.")
    design = np.empty((len(_PARTS), len(pipes)))
    for row, part in enumerate(_PARTS):
        if part not in table:
            design[row, places] = measures(table, f"{part}_m", "m")
        else:
            design[row, places] = levels(table, part) if row else measures(table, part, "mm", False)
    require_diameters(table, design[0, places])
    message = "this pipe exists. Give it the network's size and levels."
    require(table, ~sewer.altered(design)[places], message)
    forced = np.zeros(len(pipes), bool)
    forced[places] = flags(table, "force_main")
    allowed = ~sewer.existing & force_mains
    message = "this pipe cannot be a force main. It must be new, and `pumps` must price one."
    require(table, (allowed | ~forced)[places], message)
    return np.append(design, forced) if force_mains else design.ravel()
