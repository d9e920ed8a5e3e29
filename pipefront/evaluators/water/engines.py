"""The choice of an engine, and the compiled one."""

from collections.abc import Sequence
from dataclasses import replace
from threading import Lock, local

import numpy as np

from pipefront.arrays import Array, Ints
from pipefront.evaluators.compiled.lanes import LANES
from pipefront.evaluators.water.epanet.engine import EpanetEngine
from pipefront.evaluators.water.hydraulics import DerivedStates, Engine, LinkOptions, States
from pipefront.evaluators.water.kernel.model import NotCovered, Workspace, new_workspace
from pipefront.evaluators.water.kernel.period import StateLog, run_blocks
from pipefront.evaluators.water.kernel.states import KernelStates
from pipefront.evaluators.water.kernel.tables import KernelTables, RowMaker
from pipefront.evaluators.water.overrides import Overrides
from pipefront.networks.water.epanet22 import as_epanet22, beyond_epanet22
from pipefront.networks.water.loads import Load
from pipefront.networks.water.network import WaterNetwork
from pipefront.networks.water.toolkit import epanet22_library

_NO_FLOW = 1e-6  # m³/s
_DEPTH = 100.0  # m

# glibc hands freed arrays back to the system, and each batch would then spend a third of its time
# on page faults. Once it has freed a block this large, it keeps up to twice as much for reuse.
np.empty(30_000_000, np.uint8)


def choose_engine(
    network: WaterNetwork, options: LinkOptions, load: Load, requested: str
) -> Engine:
    """The kernel where it covers the network, and otherwise EPANET, named with the reason."""
    epanet = EpanetEngine(network, options, load)
    if requested == "epanet":
        return epanet
    try:
        return KernelEngine(epanet)
    except NotCovered as reason:
        epanet.name += f" (for {reason})"
        return epanet


class KernelEngine:
    """Runs what `epanet` would, and hands it the rows that do not converge."""

    name = "compiled kernel"
    step_limit = np.inf
    """A search may have a row given up that needs more time steps. EPANET is not asked about it."""
    no_minimum_level: Sequence[int] = ()
    """It may also let the tanks at these nodes go on supplying below their minimum level."""

    def __init__(self, epanet: EpanetEngine) -> None:
        network, load = epanet.network, epanet.load
        self.epanet, self.duration, self.states = epanet, epanet.duration, epanet.states
        self.grain = LANES + 12_000 // (self.states * len(network.links))
        self.fallbacks, self._counting = 0, Lock()
        self.tables = KernelTables(network, epanet.options, load, self.duration)
        self._rows, self._threads = RowMaker(self.tables, stalled_pumps(network, load)), local()
        self._any_closed = self.tables.model.tables.linear.any()
        self._room = len(load.times) or 2 * self.states - 1

    def solve(self, overrides: Overrides) -> States:
        states = self._run(overrides)
        if states.converged.all():
            return states
        rows, time = np.flatnonzero(~states.converged), states.time
        if len(time) >= self.step_limit:  # Those whose clocks still ran were given up.
            rows = rows[time[-1, rows] == time[-2, rows]]
        if not len(rows):
            return states
        with self._counting:
            self.fallbacks += len(rows)
        return _with_rows(states, rows, self.epanet.solve(overrides.take(rows)))

    def _run(self, overrides: Overrides) -> KernelStates:
        model, work, rows = self.tables.model, self._work(), self._rows.make(overrides)
        if self.step_limit < model.times.most_steps:
            model = model._replace(times=model.times._replace(most_steps=float(self.step_limit)))
        if self.no_minimum_level:
            low = rows.start[:, self.tables.parts["low"]]
            low[:, np.subtract(self.no_minimum_level, len(model.elevation))] -= _DEPTH
        if not (self._any_closed or len(rows.closed_pipe)):
            work = work._replace(pipes=work.pipes._replace(linear=work.pipes.linear[:0]))
        blocks, done = -(-len(rows.choices) // LANES), 0
        log = StateLog(
            np.empty((self._room, blocks * LANES, len(model.elevation))),
            np.empty((self._room, blocks, *work.state.shape)),
            np.zeros(blocks, np.int64),
            np.zeros((blocks, LANES)),
        )
        while (done := run_blocks(model, rows, work, log, done)) < blocks:
            pressure, state = (np.concatenate([part, np.empty_like(part)]) for part in log[:2])
            log, self._room = log._replace(pressure=pressure, state=state), len(state)
        return KernelStates(self.tables, rows, _evened(log), self._work)

    def _work(self) -> Workspace:
        if not hasattr(self._threads, "work"):
            self._threads.work = new_workspace(self.tables.model)
        return self._threads.work


def _evened(log: StateLog) -> StateLog:
    """Each block repeats its last state for as long as any other goes on."""
    most = log.steps.max(initial=1)
    for block in np.flatnonzero(log.steps < most):
        steps, rows = log.steps[block], slice(block * LANES, (block + 1) * LANES)
        log.pressure[steps:most, rows] = log.pressure[steps - 1, rows]
        log.state[steps:most, block] = log.state[steps - 1, block]
    return log._replace(pressure=log.pressure[:most], state=log.state[:most])


def stalled_pumps(network: WaterNetwork, load: Load) -> Ints:
    """The pumps of constant power that both EPANETs find on, but idle, as the run begins.

    Such a pump stalls if a valve beyond it shuts for a moment during EPANET's trials, and the valve
    then stays shut. That is the user's own run, so the kernel starts from it. The accident seldom
    outlasts a change to any pipe.
    """
    pumps = network.pumps
    idle = np.isin(pumps, list(network.stated_powers)) & ~np.isin(network.end[pumps], network.tanks)
    first = network, LinkOptions.fixed(network), replace(load, times=(), duration=0.0)
    engines = [EpanetEngine(*first)] if idle.any() else []
    if engines and not beyond_epanet22(network) and (library := epanet22_library()):
        engines.append(EpanetEngine(as_epanet22(network), *first[1:], plain=True, library=library))
    for engine in engines:
        states = engine.solve(Overrides())
        idle &= states.converged & (states.speed[0, 0] > 0) & (states.flow[0, 0, pumps] < _NO_FLOW)
    return pumps[idle]


def _with_rows(states: States, rows: Ints, others: States) -> States:
    """The states, with some rows taken from others."""

    @np.errstate(all="ignore")  # The rows that failed may hold anything.
    def merged(name: str) -> Array:
        own, other = getattr(states, name), getattr(others, name)
        every = np.arange(max(len(own), len(other)))
        values = own.take(every, axis=0, mode="clip")
        values[:, rows] = other.take(every, axis=0, mode="clip")
        return values

    found = DerivedStates(merged)
    found.converged = states.converged.copy()
    found.converged[rows] = others.converged
    return found
