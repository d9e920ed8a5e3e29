"""A block of rows through a period. Each lane keeps its own clock, and steps as EPANET would."""

from typing import NamedTuple

from pipefront.arrays import Floats, Ints
from pipefront.evaluators.compiled.compiling import inlined, kernel
from pipefront.evaluators.compiled.lanes import (
    LANES,
    Lanes,
    any_lane,
    full,
    load,
    minimum,
    store,
    update,
    where,
)
from pipefront.evaluators.compiled.parts import by_reference
from pipefront.evaluators.water.kernel.nodal.block import begin_block, end_block, write_rows
from pipefront.evaluators.water.kernel.nodal.demand import (
    carry_demands,
    pattern_period,
    remainder,
    set_demands,
)
from pipefront.evaluators.water.kernel.nodal.model import Model, Rows, Work
from pipefront.evaluators.water.kernel.nodal.newton import descend, newton_step
from pipefront.evaluators.water.kernel.nodal.operation import (
    operate,
    switch_by_pressure,
    until_a_control_acts,
    until_a_schedule_changes,
)
from pipefront.evaluators.water.kernel.nodal.rules import obey_rules
from pipefront.evaluators.water.kernel.nodal.statuses import review
from pipefront.evaluators.water.kernel.nodal.storage import (
    fill,
    find_inflows,
    set_source_heads,
    until_full_or_empty,
)

_MOST_ITERATIONS, _EAGER = 80, 10


class Log(NamedTuple):
    pressure: Floats
    """(states, rows, junctions), with rows up to the end of the last block."""
    state: Floats
    """(states, blocks, the rows of `Work.state`, lanes)."""
    steps: Ints
    """Per block."""
    converged: Floats
    """(blocks, lanes): 1 or 0."""


@inlined
def _balance(model: Model, work: Work, live: Lanes, cold: bool) -> Lanes:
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
def _next_step(model: Model, rows: Rows, work: Work) -> Lanes:
    """The seconds until anything changes, rules apart."""
    times, time = model.times, load(work.time, 0)
    step = minimum(times.end - time, times.step)
    # EPANET leaves the patterns' start out of this difference, and the user's run is the judge.
    step = minimum((pattern_period(times, time) + 1.0) * times.pattern_step - time, step)
    step = minimum(times.report_step - remainder(time, times.report_step), step)
    step = until_a_control_acts(model, work, until_full_or_empty(model, work, step))
    return until_a_schedule_changes(rows, work, step)


@inlined
def _advance(model: Model, rows: Rows, work: Work, live: Lanes) -> None:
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
def _record(model: Model, work: Work, log: Log, block: int, step: int) -> None:
    """Keep this step, or else let it stand for each time to look at that it may last until."""
    time, looks = load(work.time, 0), model.looks
    for state in range(0 if len(looks) else step, len(looks) if len(looks) else step + 1):
        lanes = full(True)
        if len(looks):
            lanes = (time <= looks[state]) & (time + model.times.step > looks[state])
        if any_lane(lanes):
            kept = log.state[state, block]
            for k in range(len(work.state)):
                update(kept, k, lanes, load(work.state, k))
            out = log.pressure[state, block * LANES : (block + 1) * LANES]
            write_rows(work.head, model.consumption.node, model.elevation, lanes, out)


@inlined
def _run_block(model: Model, rows: Rows, work: Work, log: Log, block: int) -> bool:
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
        if step == len(log.state) and not len(model.looks):
            return False
        _advance(model, rows, work, live)
    log.steps[block] = len(model.looks) if len(model.looks) else step
    store(log.converged, block, where(failed | live, 0.0, 1.0))
    return True


@kernel
def run_blocks(given: Model, batch: Rows, scratch: Work, log: Log, first: int) -> int:
    """Run the blocks from `first` on. Returns the first for which the log has no room."""
    model, rows, work = by_reference(given), by_reference(batch), by_reference(scratch)
    for block in range(first, len(log.steps)):
        begin_block(model, rows, work, block)
        fitted = _run_block(model, rows, work, log, block)
        end_block(model, rows, work)
        if not fitted:
            return block
    return len(log.steps)
