"""The nodal kernel as an engine."""

from collections.abc import Sequence
from threading import local
from typing import NamedTuple

import numpy as np

from pipefront.arrays import Ints
from pipefront.evaluators.compiled.lanes import LANES
from pipefront.evaluators.water.hydraulics import LinkOptions
from pipefront.evaluators.water.kernel.nodal.model import Work, new_work
from pipefront.evaluators.water.kernel.nodal.period import Log, run_blocks
from pipefront.evaluators.water.kernel.nodal.rows import RowMaker
from pipefront.evaluators.water.kernel.nodal.states import NodalStates
from pipefront.evaluators.water.kernel.nodal.tables import Tables
from pipefront.evaluators.water.variants import Variants
from pipefront.networks.water.loads import Load
from pipefront.networks.water.network import WaterNetwork

_DEPTH = 100.0  # m


class Haste(NamedTuple):
    """What a search may forgo for designs that are of no use to it."""

    most_steps: float = np.inf
    """A row that needs more time steps is given up."""
    bottomless: Sequence[int] = ()
    """The nodes of tanks that go on supplying below their minimum level."""


class NodalKernel:
    """Raises `NotCovered` for a network that it cannot run.

    The `stalled` pumps start so in a row that leaves every pipe as it is given.
    """

    def __init__(
        self,
        network: WaterNetwork,
        options: LinkOptions,
        load: Load,
        duration: float,
        stalled: Ints,
    ) -> None:
        self.tables = Tables(network, options, load, duration)
        self._rows, self._threads = RowMaker(self.tables, stalled), local()
        self._any_closed = self.tables.model.tables.linear.any()
        self._room = len(load.times) or 2 * int(duration // load.step(network)) + 1

    def solve(self, choices: Ints, variants: Variants, haste: Haste) -> NodalStates:
        model, work, rows = self.tables.model, self._work(), self._rows.make(choices, variants)
        if haste.most_steps < model.times.most_steps:
            model = model._replace(times=model.times._replace(most_steps=float(haste.most_steps)))
        if haste.bottomless:
            low = rows.start[:, self.tables.parts["low"]]
            low[:, np.subtract(haste.bottomless, len(model.elevation))] -= _DEPTH
        if not (self._any_closed or len(rows.closed_pipe)):
            work = work._replace(pipes=work.pipes._replace(linear=work.pipes.linear[:0]))
        blocks, done = -(-len(choices) // LANES), 0
        log = Log(
            np.empty((self._room, blocks * LANES, len(model.elevation))),
            np.empty((self._room, blocks, *work.state.shape)),
            np.zeros(blocks, np.int64),
            np.zeros((blocks, LANES)),
        )
        while (done := run_blocks(model, rows, work, log, done)) < blocks:
            log = _with_more_room(log)
            self._room = len(log.state)
        return NodalStates(self.tables, rows, _evened(log), self._work)

    def _work(self) -> Work:
        if not hasattr(self._threads, "work"):
            self._threads.work = new_work(self.tables.model)
        return self._threads.work


def _with_more_room(log: Log) -> Log:
    pressure, state = (np.empty((2 * len(part), *part.shape[1:])) for part in log[:2])
    pressure[: len(log.pressure)], state[: len(log.state)] = log.pressure, log.state
    return log._replace(pressure=pressure, state=state)


def _evened(log: Log) -> Log:
    """Each block repeats its last state for as long as any other goes on."""
    most = log.steps.max(initial=1)
    for block in np.flatnonzero(log.steps < most):
        steps, rows = log.steps[block], slice(block * LANES, (block + 1) * LANES)
        log.pressure[steps:most, rows] = log.pressure[steps - 1, rows]
        log.state[steps:most, block] = log.state[steps - 1, block]
    return log._replace(pressure=log.pressure[:most], state=log.state[:most])
