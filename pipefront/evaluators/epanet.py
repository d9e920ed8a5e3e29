"""Any network's hydraulics, on EPANET in this process."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from pipefront.arrays import Array, Floats, Ints
from pipefront.evaluators import epanet_calls as en
from pipefront.evaluators.changes import HEAD_CURVE, Changes, design_changes
from pipefront.evaluators.compiling import kernel
from pipefront.evaluators.hydraulics import LinkOptions, StoredStates
from pipefront.networks.loads import Load
from pipefront.networks.toolkit import Link, Node, Option, Project, Time
from pipefront.networks.water import WaterNetwork

SNAPSHOT_ACCURACY = 1e-6
_FRESH_FLOWS = 10  # So that no design starts from the solution of the one before.
_RELATIVE_ERROR = 1
_FAILED, _OUT_OF_ROOM = 0, -1


class EpanetEngine:
    """Keeps an open project for each thread that uses it.

    A snapshot is converged tightly. A period keeps the file's own accuracy, because the time
    steps depend on it, and the user's own run should give the same ones.
    """

    def __init__(self, network: WaterNetwork, options: LinkOptions, load: Load) -> None:
        self.network, self.options, self.load = network, options, load
        self.duration = max(load.times, default=network.duration)
        self.name = "EPANET"
        self.states = int(self.duration // network.step) + 1
        self.grain = 1 + 2000 // (self.states * len(network.links))
        self._room = 2 * self.states - 1
        self._idle: list[Project] = []
        self._accuracy = 0.0

    def solve(self, choices: Ints) -> StoredStates:
        return self.simulate(self.changes(choices))

    def changes(self, choices: Ints) -> Changes:
        """What turns the file's links into each design's."""
        return design_changes(self.network, self.options, self.load, choices)

    def simulate(self, changes: Changes) -> StoredStates:
        network, designs = self.network, len(changes.values)
        while True:
            room = self._room
            time = np.zeros((room, designs))
            head, demand = np.zeros((2, room, designs, len(network.nodes)))
            flow = np.zeros((room, designs, len(network.links)))
            with self.project() as project:
                handle, accuracy = project.handle.value or 0, self._accuracy
                steps = _run_designs(handle, changes, accuracy, time, head, demand, flow)
            if not (steps == _OUT_OF_ROOM).any():
                break
            self._room = 2 * room
        state = self._states(time, np.maximum(steps, 1)), np.arange(designs)
        head, demand = head[state] * network.units.length, demand[state] * network.units.flow
        junctions = len(network.junctions)
        return StoredStates(
            converged=(steps > 0) & np.isfinite(head).all(axis=(0, 2)),
            time=time[state],
            pressure=(head - network.elevation)[..., :junctions],
            demand=demand[..., :junctions],
            source_head=head[..., junctions:],
            supply=-demand[..., junctions:],
            flow=flow[state] * network.units.flow,
        )

    @contextmanager
    def project(self) -> Iterator[Project]:
        """A project that is ready to run, and that no other thread is using."""
        try:
            project = self._idle.pop()
        except IndexError:
            project = self._open()
        try:
            yield project
        finally:
            self._idle.append(project)

    def _open(self) -> Project:
        project = Project(self.network.inp)
        self.load.apply(project, self.network)
        project.set_time(Time.DURATION, self.duration)
        self._accuracy = project.get("getoption", Option.ACCURACY)
        if not self.network.duration:
            trials = max(project.get("getoption", Option.TRIALS), 100.0)
            project.call("setoption", Option.TRIALS, trials)
            project.call("setoption", Option.ACCURACY, min(self._accuracy, SNAPSHOT_ACCURACY))
        project.call("openH")
        return project

    def _states(self, time: Floats, steps: Ints) -> Ints:
        """(states, designs): every step, or the one in force at each of the load's times."""
        every = np.arange(steps.max(initial=1))[:, None]
        if not self.load.times:
            return np.minimum(every, steps - 1)
        started = [(time[: len(every)] <= t) & (every < steps) for t in self.load.times]
        return np.sum(started, axis=1) - 1


@kernel
def apply_changes(handle: int, changes: Changes, design: int) -> bool:
    """Whether EPANET accepted every value."""
    accepted = True
    for k in range(len(changes.element)):
        index, code, value = changes.element[k] + 1, changes.code[k], changes.values[design, k]
        if changes.on_link[k]:
            accepted &= en.set_link_value(handle, index, code, value) == 0
        else:
            accepted &= en.set_node_value(handle, index, code, value) == 0
    if (changes.on_link & (changes.code == HEAD_CURVE)).any():
        en.close_hydraulics(handle)
        accepted &= en.open_hydraulics(handle) == 0
    return accepted


@kernel
def solve_step(handle: int, accuracy: float, clock: Array) -> bool:
    """Solve the current time step and put its time in `clock`. False if it did not converge."""
    error = np.zeros(1)
    code = en.run_hydraulics(handle, clock.ctypes.data)
    en.get_statistic(handle, _RELATIVE_ERROR, error.ctypes.data)
    return code < 100 and error[0] <= accuracy


@kernel
def _run_period(
    handle: int, accuracy: float, time: Floats, head: Floats, demand: Floats, flow: Floats
) -> int:
    """Record every hydraulic step, and return their number."""
    clock = np.zeros(1, en.CLOCK)
    en.init_hydraulics(handle, _FRESH_FLOWS)
    for step in range(len(time)):
        if not solve_step(handle, accuracy, clock):
            return _FAILED
        time[step] = clock[0]
        en.get_node_values(handle, Node.HEAD.value, head[step].ctypes.data)
        en.get_node_values(handle, Node.DEMAND.value, demand[step].ctypes.data)
        en.get_link_values(handle, Link.FLOW.value, flow[step].ctypes.data)
        if en.next_hydraulics(handle, clock.ctypes.data) >= 100:
            return _FAILED
        if clock[0] == 0:
            return step + 1
    return _OUT_OF_ROOM


@kernel
def _run_designs(
    handle: int,
    changes: Changes,
    accuracy: float,
    time: Floats,
    head: Floats,
    demand: Floats,
    flow: Floats,
) -> Ints:
    steps = np.full(len(changes.values), _FAILED)
    for d in range(len(steps)):
        if apply_changes(handle, changes, d):
            steps[d] = _run_period(
                handle, accuracy, time[:, d], head[:, d], demand[:, d], flow[:, d]
            )
        if steps[d] == _OUT_OF_ROOM:
            break
    return steps
