"""The loops over designs and time steps, compiled so that they run without Python."""

from typing import NamedTuple

import numpy as np

from pipefront.arrays import Array, Floats, Ints
from pipefront.evaluators.compiled.compiling import kernel
from pipefront.evaluators.water.epanet.former import calls as en
from pipefront.evaluators.water.epanet.former.edits import Edits, apply_edits, top_up

FAILED, OUT_OF_ROOM = 0, -1
_FRESH_FLOWS = 10  # So that no design starts from the solution of the one before.
_RELATIVE_ERROR = 1


class Run(NamedTuple):
    """How to run each design, and what to record of it."""

    accuracy: float
    quality: bool
    """Whether water quality is routed beside the hydraulics."""
    since: float
    """Earlier steps go unrecorded."""
    until: float
    """The run stops here, if it has not ended before."""
    node_codes: Ints
    link_codes: Ints


class Log(NamedTuple):
    """Room for what is recorded."""

    time: Floats
    """(designs, steps)."""
    nodes: Floats
    """(designs, steps, codes, nodes)."""
    links: Floats


@kernel
def solve_step(handle: int, accuracy: float, clock: Array, error: Floats) -> bool:
    """Solve the current time step and put its time in `clock`. False if it did not converge."""
    code = en.run_hydraulics(handle, clock.ctypes.data)
    en.get_statistic(handle, _RELATIVE_ERROR, error.ctypes.data)
    return code < 100 and error[0] <= accuracy


@kernel
def _record(handle: int, run: Run, nodes: Floats, links: Floats) -> None:
    for k in range(len(run.node_codes)):
        en.get_node_values(handle, run.node_codes[k], nodes[k].ctypes.data)
    for k in range(len(run.link_codes)):
        en.get_link_values(handle, run.link_codes[k], links[k].ctypes.data)


@kernel
def _run_period(handle: int, run: Run, edits: Edits, design: int, log: Log) -> int:
    """Record a design's hydraulic steps, and return their number."""
    clock, quality_clock, scratch = np.zeros(1, en.CLOCK), np.zeros(1, en.CLOCK), np.zeros(1)
    en.init_hydraulics(handle, _FRESH_FLOWS)
    if run.quality:
        en.init_quality(handle, 0)
    steps = 0
    while solve_step(handle, run.accuracy, clock, scratch):
        if run.quality and en.run_quality(handle, quality_clock.ctypes.data) >= 100:
            break
        now = clock[0]
        if now >= run.since:
            if steps == log.time.shape[1]:
                return OUT_OF_ROOM
            log.time[design, steps] = now
            _record(handle, run, log.nodes[design, steps], log.links[design, steps])
            steps += 1
        if en.next_hydraulics(handle, clock.ctypes.data) >= 100:
            break
        if clock[0] == 0 or now >= run.until:
            return steps
        if run.quality and en.next_quality(handle, quality_clock.ctypes.data) >= 100:
            break
        top_up(handle, edits.rebuilds, design, scratch)
    return FAILED


@kernel
def run_designs(handle: int, run: Run, edits: Edits, log: Log, steps: Ints, first: int) -> int:
    """Run the designs from `first` on. Returns the first for which the log has no room."""
    for design in range(first, len(steps)):
        accepted = apply_edits(handle, edits, design)
        steps[design] = _run_period(handle, run, edits, design, log) if accepted else FAILED
        if steps[design] == OUT_OF_ROOM:
            return design
    return len(steps)
