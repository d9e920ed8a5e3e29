"""Putting a block of rows into the lanes, and taking results out."""

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.evaluators.compiled.compiling import inlined
from pipefront.evaluators.compiled.lanes import LANES, Lanes, full, gather, is_set, load, store
from pipefront.evaluators.water.hydraulics import WHOLE
from pipefront.evaluators.water.kernel.nodal.model import (
    CLOSED_RESISTANCE,
    USUAL_FLOW,
    Model,
    Rows,
    Work,
)
from pipefront.networks.water.network import LinkType

TILE = 32


@inlined
def number_rows(rows: Rows, work: Work, block: int) -> None:
    """The last row fills any spare lanes."""
    for lane in range(LANES):
        work.row[0, lane] = min(block * LANES + lane, len(rows.choices) - 1)


@inlined
def _size_pipes(model: Model, rows: Rows, work: Work) -> None:
    first = load(work.row, 0) * rows.choices.shape[1]
    for k in range(len(model.sized)):
        pipe, variable, share = model.sized[k, 0], model.sized[k, 1], model.sized[k, 2]
        option = full(pipe * model.tables.resistance.shape[1])
        if variable >= 0:
            option += gather(rows.choices, first + variable)
        for table in range(len(model.tables)):
            if len(work.pipes[table]):
                store(work.pipes[table], pipe, gather(model.tables[table], option))
        if share >= 0:
            laid = gather(rows.choices, first + share) / WHOLE
            store(work.pipes.resistance, pipe, load(work.pipes.resistance, pipe) * laid)


@inlined
def begin_block(model: Model, rows: Rows, work: Work, block: int) -> None:
    """Nothing of the block before is left to matter."""
    number_rows(rows, work, block)
    _size_pipes(model, rows, work)
    for lane in range(LANES if len(rows.closed_pipe) else 0):
        pipe = rows.closed_pipe[int(work.row[0, lane])]
        if pipe >= 0:
            work.pipes.linear[pipe, lane] = CLOSED_RESISTANCE
    for k in range(len(work.state)):
        store(work.state, k, 0.0)
    first = load(work.row, 0) * (len(work.start) if len(rows.start) > 1 else 0)
    for k in range(len(work.start)):
        store(work.start, k, gather(rows.start, first + k))
    store(work.time, 0, model.times.start)
    for node in range(len(work.excess)):
        store(work.head, node, 0.0)
    for k in range(len(model.outlets)):
        store(work.opening, k, 1.0)
        store(work.demand, k, model.outlets[k].scale)
    for k in range(model.machines):
        device, usual = model.devices[k], full(model.devices[k].usual_flow)
        if device.kind == LinkType.PUMP.value:
            usual = load(work.curve, device.curve + USUAL_FLOW) * load(work.setting, k)
        store(work.flow, k, usual)


@inlined
def end_block(model: Model, rows: Rows, work: Work) -> None:
    """Open the pipes that its rows had closed."""
    for lane in range(LANES if len(rows.closed_pipe) else 0):
        pipe = rows.closed_pipe[int(work.row[0, lane])]
        if pipe >= 0:
            work.pipes.linear[pipe, lane] = model.tables.linear[pipe, 0]


@inlined
def write_rows(values: Floats, picked: Ints, datum: Floats, lanes: Lanes, out: Floats) -> None:
    """out[lane, k] = values[picked[k], lane] − datum[k], in tiles that stay in the cache."""
    for first in range(0, len(picked), TILE):
        for lane in range(LANES):
            if is_set(lanes, lane):
                for k in range(np.uint64(first), np.uint64(min(first + TILE, len(picked)))):
                    out[lane, k] = values[np.uint64(picked[k]), lane] - datum[k]
