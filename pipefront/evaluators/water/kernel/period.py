"""A block of rows through a period. Each lane keeps its own clock, and steps as EPANET would."""

from typing import NamedTuple

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.evaluators.compiled.compiling import inlined, kernel
from pipefront.evaluators.compiled.lanes import (
    LANES,
    Lanes,
    any_lane,
    full,
    gather,
    is_set,
    load,
    minimum,
    store,
    update,
    where,
)
from pipefront.evaluators.compiled.parts import by_reference
from pipefront.evaluators.water.hydraulics import WHOLE
from pipefront.evaluators.water.kernel.demand import (
    carry_demands,
    pattern_period,
    remainder,
    set_demands,
)
from pipefront.evaluators.water.kernel.model import (
    CLOSED_RESISTANCE,
    USUAL_FLOW,
    NodalModel,
    RowValues,
    Workspace,
)
from pipefront.evaluators.water.kernel.newton import descend, newton_step
from pipefront.evaluators.water.kernel.operation import (
    obey_rules,
    operate,
    switch_by_pressure,
    until_a_control_acts,
    until_a_schedule_changes,
)
from pipefront.evaluators.water.kernel.statuses import review
from pipefront.evaluators.water.kernel.storage import (
    fill,
    find_inflows,
    set_source_heads,
    until_full_or_empty,
)
from pipefront.networks.water.network import LinkType

TILE = 32
_MOST_ITERATIONS = 80
_EAGER = 10  # For so many iterations, statuses are reviewed without waiting for convergence.


@inlined
def number_rows(rows: RowValues, work: Workspace, block: int) -> None:
    """The last row fills any spare lanes."""
    for lane in range(LANES):
        work.row[0, lane] = min(block * LANES + lane, len(rows.choices) - 1)


@inlined
def _size_pipes(model: NodalModel, rows: RowValues, work: Workspace) -> None:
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
def begin_block(model: NodalModel, rows: RowValues, work: Workspace, block: int) -> None:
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
def end_block(model: NodalModel, rows: RowValues, work: Workspace) -> None:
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


class StateLog(NamedTuple):
    pressure: Floats
    """(states, rows, junctions), with rows up to the end of the last block."""
    state: Floats
    """(states, blocks, the rows of `Workspace.state`, lanes)."""
    steps: Ints
    """Per block."""
    converged: Floats
    """(blocks, lanes): 1 or 0."""


@inlined
def _balance(model: NodalModel, work: Workspace, live: Lanes, cold: bool) -> Lanes:
    """Find the flows and statuses of this instant. Returns the lanes in which that failed.

    Statuses are reviewed eagerly at first. Later they wait for convergence, which stops most
    cycles. A lane that has converged stands still while the others go on.
    """
    small = full(False)
    for iteration in range(_MOST_ITERATIONS):
        eager = live & (iteration <= _EAGER and (iteration >= 2 or not cold))
        others = small | (eager & (iteration % 2 == 0))
        regulators = small | (eager & (iteration > 0))
        small &= ~review(model, work, regulators, others, -1 if cold else iteration)
        live &= ~small | switch_by_pressure(model, work, small)
        if not any_lane(live):
            break
        small = newton_step(model, work, live, cold and iteration == 0)
    return live


@inlined
def _next_step(model: NodalModel, rows: RowValues, work: Workspace) -> Lanes:
    """The seconds until anything changes, rules apart."""
    times, time = model.times, load(work.time, 0)
    step = minimum(times.end - time, times.step)
    # EPANET leaves the patterns' start out of this difference, and the user's run is the judge.
    step = minimum((pattern_period(times, time) + 1.0) * times.pattern_step - time, step)
    step = minimum(times.report_step - remainder(time, times.report_step), step)
    step = until_a_control_acts(model, work, until_full_or_empty(model, work, step))
    return until_a_schedule_changes(rows, work, step)


@inlined
def _advance(model: NodalModel, rows: RowValues, work: Workspace, live: Lanes) -> None:
    """Move the clocks and tanks on to the next time step, or until a rule changes a link."""
    left, rule_step = _next_step(model, rows, work), model.times.rule_step
    while any_lane(live):
        time, seconds = load(work.time, 0), left
        if len(model.logic.rules):
            seconds = minimum(rule_step - remainder(time, rule_step), left)
        update(work.time, 0, live, time + seconds)
        fill(model, work, live, seconds)
        left -= seconds
        live &= ~obey_rules(model, work, live, seconds) & (left > 0.0)


@inlined
def _record(model: NodalModel, work: Workspace, log: StateLog, block: int, step: int) -> None:
    """Record this step. If only some times are wanted, record it for each that it may span."""
    time, record_times = load(work.time, 0), model.record_times
    for state in range(
        0 if len(record_times) else step, len(record_times) if len(record_times) else step + 1
    ):
        lanes = full(True)
        if len(record_times):
            lanes = (time <= record_times[state]) & (time + model.times.step > record_times[state])
        if any_lane(lanes):
            kept = log.state[state, block]
            for k in range(len(work.state)):
                update(kept, k, lanes, load(work.state, k))
            out = log.pressure[state, block * LANES : (block + 1) * LANES]
            write_rows(work.head, model.consumption.node, model.elevation, lanes, out)


@inlined
def _run_block(
    model: NodalModel, rows: RowValues, work: Workspace, log: StateLog, block: int
) -> bool:
    """False if the log has too little room."""
    live, failed, step = full(True), full(False), 0
    while True:
        set_demands(model, rows, work)
        carry_demands(model, work)
        set_source_heads(model, work)
        operate(model, rows, work, live)
        failed |= _balance(model, work, live, step == 0)
        descend(model, work)
        find_inflows(model, work)
        _record(model, work, log, block, step)
        live &= ~failed & (load(work.time, 0) < model.times.end)
        step += 1
        if not any_lane(live) or step == model.times.most_steps:
            break
        if step == len(log.state) and not len(model.record_times):
            return False
        _advance(model, rows, work, live)
    log.steps[block] = len(model.record_times) if len(model.record_times) else step
    store(log.converged, block, where(failed | live, 0.0, 1.0))
    return True


@kernel
def run_blocks(
    given: NodalModel, batch: RowValues, scratch: Workspace, log: StateLog, first: int
) -> int:
    """Run the blocks from `first` on. Returns the first for which the log has no room."""
    model, rows, work = by_reference(given), by_reference(batch), by_reference(scratch)
    for block in range(first, len(log.steps)):
        begin_block(model, rows, work, block)
        fitted = _run_block(model, rows, work, log, block)
        end_block(model, rows, work)
        if not fitted:
            return block
    return len(log.steps)
