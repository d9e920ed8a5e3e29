"""The loops over rows and time steps, compiled so that they run without Python.

Values are in the file's units, and indices are EPANET's own, which count from 1.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pipefront.arrays import Array, Bools, Floats, Ints
from pipefront.evaluators.compiled.compiling import inlined, kernel
from pipefront.evaluators.water.epanet import calls as en
from pipefront.evaluators.water.epanet.calls import Toolkit
from pipefront.evaluators.water.epanet.corrections import Corrected, restart_pumps, settle_tanks
from pipefront.networks.water.toolkit import Link, Node, Option, Time

TIME, ITERATIONS, ERROR, RESTARTED, FIRST_PROBE = range(5)
"""The columns of the log."""
_ERRORS = 100  # Lower codes are warnings.
_FRESH_FLOWS = 10  # Otherwise a row starts from the solution of the one before.
_OUT_OF_ROOM = -1
_RESTARTS = 2


class Target(IntEnum):
    """What a change sets. Its `element` and `code` are EPANET's two indices for that."""

    LINK = 0
    NODE = 1
    DEMAND = 2
    PREMISE = 3
    OPENING = 4
    """A link's value once the run has begun."""


class Changes(NamedTuple):
    """What turns a project into each of its rows. All is set outright, so no row leaves a trace."""

    curves: Array
    """Per rebuilt tank, the id of its volume curve as a C string."""
    tanks: Floats
    """(rows, tanks, 6): index, elevation, minimum level, height, diameter and minimum volume."""
    controls: Floats
    """(rows, controls, 6), as `setcontrol` takes them."""
    target: Ints
    element: Ints
    code: Ints
    values: Floats
    """(rows, changes). NaN changes nothing."""
    levels: Floats
    """(rows, all tanks, 2): the minimum level and the full one."""
    closed: Ints
    """Per row, a link that only needs closing as the run begins, or 0."""
    fire_node: Ints
    """Per row, or 0."""
    fire_demand: Floats


class RunPlan(NamedTuple):
    """How to run each row, and what to record of it."""

    accuracy: float
    """The file's own, which each step must meet."""
    aim: float
    """The accuracy that is asked for, which may be tighter."""
    trials: float
    start: int
    end: int
    step: int
    """The hydraulic step, if the last is to be cut short at the `end`; else 0."""
    report_step: int
    since: int
    """Earlier steps go unrecorded."""
    quality: bool
    """Whether water quality is routed beside the hydraulics."""
    warm_starts: bool
    corrected: Corrected
    hydrant: Ints
    """A junction that draws each row's fire, and the pipe to it; else empty."""
    fire_category: Ints
    """Otherwise, per node, the demand that stands for a fire."""
    probes: Ints
    """(probes, 3): a `Target`, an index and a code."""


class StepLog(NamedTuple):
    values: Floats
    """(rows, steps, columns). A row that fails ends on the step that did."""
    steps: Ints
    converged: Bools


@inlined
def _rebuild_tanks(toolkit: Toolkit, changes: Changes, row: int) -> int:
    faults = 0
    for k in range(len(changes.curves)):
        tank, curve = changes.tanks[row, k], changes.curves[k].ctypes.data
        node, low, high = int(tank[0]), tank[2], tank[3]
        # With the floor set apart, levels round as in a file, and EPANET 2.2 converts its unit.
        faults |= en.set_tank(toolkit, node, 0.0, low, low, high, tank[4], tank[5], curve)
        faults |= en.set_node(toolkit, node, Node.ELEVATION.value, tank[1])
    return faults


@inlined
def _place_fire(toolkit: Toolkit, run: RunPlan, node: int, demand: float) -> int:
    if not len(run.hydrant):
        return en.set_demand(toolkit, node, run.fire_category[node], demand)
    faults = en.set_demand(toolkit, run.hydrant[0], 1, demand)
    en.close_solver(toolkit)
    faults |= en.set_ends(toolkit, run.hydrant[1], max(node, 1), run.hydrant[0])
    return faults | en.open_solver(toolkit)


@inlined
def _prepare(toolkit: Toolkit, run: RunPlan, changes: Changes, row: int) -> bool:
    """Whether EPANET accepted every value."""
    faults, reopen = _rebuild_tanks(toolkit, changes, row), False
    for k in range(changes.controls.shape[1]):
        c = changes.controls[row, k]
        faults |= en.set_control(toolkit, c[0], c[1], c[2], c[3], c[4], c[5])
    for k in range(len(changes.target)):
        target, element, code = changes.target[k], changes.element[k], changes.code[k]
        value = changes.values[row, k]
        if np.isnan(value):
            continue
        if target == Target.LINK:
            faults |= en.set_link(toolkit, element, code, value)
            reopen |= code == Link.HEAD_CURVE
        elif target == Target.NODE:
            faults |= en.set_node(toolkit, element, code, value)
        elif target == Target.DEMAND:
            faults |= en.set_demand(toolkit, element, code, value)
        elif target == Target.PREMISE:
            faults |= en.set_premise(toolkit, element, code, value)
    if reopen:  # Only then does a pump's new curve count.
        en.close_solver(toolkit)
        faults |= en.open_solver(toolkit)
    if changes.fire_node[row] or len(run.hydrant):
        faults |= _place_fire(toolkit, run, changes.fire_node[row], changes.fire_demand[row])
    return faults == 0


@inlined
def _begin(toolkit: Toolkit, run: RunPlan, changes: Changes, row: int, warm: bool) -> None:
    if run.start:
        # Steps end at each reporting time, and EPANET takes the first from the step's length.
        first_report = (run.start // run.report_step + 1) * run.report_step
        en.set_time(toolkit, Time.REPORT_STEP.value, first_report)
    en.initialise(toolkit, 0 if warm else _FRESH_FLOWS)
    for k in range(len(changes.target)):
        if changes.target[k] == Target.OPENING and not np.isnan(changes.values[row, k]):
            en.set_link(toolkit, changes.element[k], changes.code[k], changes.values[row, k])
    if changes.closed[row]:
        en.set_link(toolkit, changes.closed[row], Link.STATUS.value, 0.0)
    if run.quality:
        en.initialise_quality(toolkit, 0)
    if run.start:
        en.set_time(toolkit, Time.REPORT_STEP.value, run.report_step)
        en.set_time(toolkit, Time.NOW.value, run.start)
        en.set_time(toolkit, Time.NOW_IN_QUALITY.value, run.start)


@inlined
def _record(toolkit: Toolkit, probes: Ints, entry: Floats) -> None:
    first = entry.ctypes.data + 8 * FIRST_PROBE
    for k in range(len(probes)):
        if probes[k, 0] == Target.LINK:
            en.get_link(toolkit, probes[k, 1], probes[k, 2], first + 8 * k)
        else:
            en.get_node(toolkit, probes[k, 1], probes[k, 2], first + 8 * k)


@inlined
def _advance(toolkit: Toolkit, run: RunPlan, now: int, clock: Array) -> int:
    """Put the length of the next step in `clock`, and return EPANET's code."""
    short = 0 < run.end - now < run.step
    if short:
        en.set_time(toolkit, Time.HYDRAULIC_STEP.value, run.end - now)
    code = en.advance(toolkit, clock.ctypes.data)
    if short:
        en.set_time(toolkit, Time.HYDRAULIC_STEP.value, run.step)
    return code


@inlined
def _simulate(
    toolkit: Toolkit, run: RunPlan, levels: Floats, log: Floats, clock: Array, scratch: Floats
) -> tuple[int, bool]:
    """Record a row's steps. Returns their number, and whether all converged."""
    steps = 0
    while steps < len(log):
        settle_tanks(toolkit, run.corrected, levels, scratch)
        code = en.run(toolkit, clock.ctypes.data)
        now, entry = clock[0], log[steps]
        for _ in range(_RESTARTS):
            if not restart_pumps(toolkit, run.corrected, scratch):
                break
            entry[RESTARTED] = 1
            code = en.run(toolkit, clock.ctypes.data)
        if now < run.end and settle_tanks(toolkit, run.corrected, levels, scratch):
            code = en.run(toolkit, clock.ctypes.data)
        entry[TIME] = now - run.start
        en.get_statistic(toolkit, 0, entry.ctypes.data + 8 * ITERATIONS)
        en.get_statistic(toolkit, 1, entry.ctypes.data + 8 * ERROR)
        if run.quality:
            code = max(code, en.run_quality(toolkit, clock.ctypes.data))
        sound = code < _ERRORS and entry[ERROR] <= run.accuracy
        if now >= run.since or not sound:
            _record(toolkit, run.probes, entry)
            steps += 1
        if not sound or now >= run.end:
            return steps, sound
        if _advance(toolkit, run, now, clock) >= _ERRORS or clock[0] == 0:
            return steps, False
        if run.quality and en.advance_quality(toolkit, clock.ctypes.data) >= _ERRORS:
            return steps, False
    return _OUT_OF_ROOM, False


@kernel
def run_rows(
    toolkit: Toolkit, run: RunPlan, changes: Changes, log: StepLog, rows: Ints, first: int
) -> int:
    """Run from `first` on, into these `rows` of the log. Returns the first that has no room."""
    clock, scratch = np.zeros(1, en.CLOCK), np.zeros(1)
    for k in range(first, len(rows)):
        steps, converged = 0, False
        warm = run.warm_starts and k > first and log.converged[rows[k - 1]]
        entries, accepted = log.values[rows[k]], _prepare(toolkit, run, changes, k)
        # A tight aim may use up the trials, and EPANET then stops checking the links' states.
        for again in range(accepted * (1 + (run.aim < run.accuracy))):
            if again:
                en.set_option(toolkit, Option.ACCURACY.value, run.accuracy)
            _begin(toolkit, run, changes, k, warm and not again)
            steps, converged = _simulate(toolkit, run, changes.levels[k], entries, clock, scratch)
            if again:
                en.set_option(toolkit, Option.ACCURACY.value, run.aim)
            if run.end > run.start or entries[0, ITERATIONS] <= run.trials:
                break
        if changes.fire_node[k] and not len(run.hydrant):
            _place_fire(toolkit, run, changes.fire_node[k], 0.0)
        if steps == _OUT_OF_ROOM:
            return k
        log.steps[rows[k]], log.converged[rows[k]] = steps, converged
    return len(rows)
