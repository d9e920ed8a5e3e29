"""The choice of an engine, and the compiled one."""

from dataclasses import replace
from threading import Lock
from typing import Any, cast

import numpy as np

from pipefront.arrays import Ints
from pipefront.evaluators.compiled.lanes import LANES
from pipefront.evaluators.water.epanet.engine import EpanetEngine
from pipefront.evaluators.water.hydraulics import Engine, LinkOptions, States
from pipefront.evaluators.water.kernel.engine import NodalKernel, Relaxation
from pipefront.evaluators.water.kernel.tables import NotCovered
from pipefront.evaluators.water.overrides import Overrides
from pipefront.networks.water.epanet22 import as_epanet22, beyond_epanet22
from pipefront.networks.water.libraries import epanet22_library
from pipefront.networks.water.loads import Load
from pipefront.networks.water.network import WaterNetwork

_NO_FLOW = 1e-6  # m³/s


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
    relaxation = Relaxation()
    """EPANET is not asked about a row that is given up."""

    def __init__(self, epanet: EpanetEngine) -> None:
        network, load = epanet.network, epanet.load
        self.epanet, self.duration, self.states = epanet, epanet.duration, epanet.states
        self.grain = LANES + 12_000 // (self.states * len(network.links))
        self.fallbacks, self._counting = 0, Lock()
        stalled = stalled_pumps(network, load)
        self.nodal = NodalKernel(network, epanet.options, load, self.duration, stalled)

    def solve(self, overrides: Overrides) -> States:
        states = self.nodal.solve(overrides, self.relaxation)
        if states.converged.all():
            return states
        rows, time = np.flatnonzero(~states.converged), states.time
        if len(time) >= self.relaxation.step_limit:  # Those whose clocks still ran were given up.
            rows = rows[time[-1, rows] == time[-2, rows]]
        if not len(rows):
            return states
        with self._counting:
            self.fallbacks += len(rows)
        fallbacks = self.epanet.solve(overrides.take(rows))
        return cast(States, _WithFallbacks(states, rows, fallbacks))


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


class _WithFallbacks:
    """States, with some rows taken from other states when each value is first asked for."""

    def __init__(self, states: States, rows: Ints, others: States) -> None:
        self._states, self._rows, self._others = states, rows, others
        self.converged = states.converged.copy()
        self.converged[rows] = others.converged

    def __getattr__(self, name: str) -> Any:
        with np.errstate(all="ignore"):  # The rows that failed may hold anything.
            own, other = getattr(self._states, name), getattr(self._others, name)
        states = np.arange(max(len(own), len(other)))
        values = own.take(states, axis=0, mode="clip")
        values[:, self._rows] = other.take(states, axis=0, mode="clip")
        setattr(self, name, values)
        return values
