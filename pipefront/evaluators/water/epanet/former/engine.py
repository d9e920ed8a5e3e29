"""Any network's hydraulics, on EPANET in this process."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from pipefront.arrays import Bools, Floats, Ints
from pipefront.evaluators.water.epanet.former.changes import Changes, design_changes
from pipefront.evaluators.water.epanet.former.edits import Edits
from pipefront.evaluators.water.epanet.former.steps import Log, Run, run_designs
from pipefront.evaluators.water.epanet.loading import apply_load, release_from_rules
from pipefront.evaluators.water.hydraulics import LinkOptions, StoredStates
from pipefront.networks.water.loads import Load
from pipefront.networks.water.network import WaterNetwork
from pipefront.networks.water.toolkit import Link, Node, Option, Project, Time

SNAPSHOT_ACCURACY = 1e-6


@dataclass(frozen=True)
class Recording:
    """Values by EPANET's code, in the file's units, shaped (states, designs, elements)."""

    converged: Bools
    time: Floats
    nodes: dict[int, Floats]
    links: dict[int, Floats]


class FormerEngine:
    """Keeps an open project for each thread that uses it.

    A snapshot is converged tightly. A period keeps the file's own accuracy, because the time
    steps depend on it, and the user's own run should give the same ones.
    """

    quality = False
    """Whether water quality is routed too."""

    def __init__(
        self, network: WaterNetwork, options: LinkOptions, load: Load, duration: float | None = None
    ) -> None:
        self.network, self.options, self.load = network, options, load
        self.duration = max(load.times, default=network.duration) if duration is None else duration
        self.states = int(self.duration // network.step) + 1
        self.grain = 1 + 2000 // (self.states * len(network.links))
        self._room = 2 * self.states - 1
        self._idle: list[Project] = []
        self._accuracy = 0.0

    def changes(self, choices: Ints) -> Changes:
        """What turns the file's links into each design's."""
        return design_changes(self.network, self.options, self.load, choices)

    def simulate(self, changes: Changes) -> StoredStates:
        return self.in_si(self.record(Edits(changes), [Node.HEAD, Node.DEMAND], [Link.FLOW]))

    def in_si(self, found: Recording) -> StoredStates:
        """The states in a recording of heads, demands and flows."""
        network, junctions = self.network, len(self.network.junctions)
        head = found.nodes[Node.HEAD] * network.units.length
        demand = found.nodes[Node.DEMAND] * network.units.flow
        return StoredStates(
            converged=found.converged,
            time=found.time,
            pressure=(head - network.elevation)[..., :junctions],
            demand=demand[..., :junctions],
            source_head=head[..., junctions:],
            supply=-demand[..., junctions:],
            flow=found.links[Link.FLOW] * network.units.flow,
        )

    def record(
        self,
        edits: Edits,
        node_codes: Sequence[int],
        link_codes: Sequence[int] = (),
        since: float = 0.0,
        until: float = np.inf,
    ) -> Recording:
        """Run each design, and keep the values of these codes between two times."""
        designs, room, done = len(edits.changes.values), self._room if until else 1, 0
        log = Log(
            np.zeros((designs, room)),
            np.zeros((designs, room, len(node_codes), len(self.network.nodes))),
            np.zeros((designs, room, len(link_codes), len(self.network.links))),
        )
        steps = np.zeros(designs, np.int64)
        with self.project() as project:
            handle = project.handle.value or 0
            codes = np.array(node_codes, np.int64), np.array(link_codes, np.int64)
            run = Run(self._accuracy, self.quality, float(since), float(until), *codes)
            while (done := run_designs(handle, run, edits, log, steps, done)) < designs:
                log = Log(*(np.hstack([part, np.zeros_like(part)]) for part in log))
                self._room = log.time.shape[1]
        state = np.arange(designs), self._states(log.time, np.maximum(steps, 1))
        nodes = {code: log.nodes[:, :, k][state] for k, code in enumerate(node_codes)}
        links = {code: log.links[:, :, k][state] for k, code in enumerate(link_codes)}
        finite = [np.isfinite(values).all(axis=(0, 2)) for values in nodes.values()]
        return Recording(np.all([steps > 0, *finite], axis=0), log.time[state], nodes, links)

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
        project = self.network.open()
        apply_load(project, self.network, self.load)
        held = [self.network.link_index[name] + 1 for name in self.load.closed]
        release_from_rules(project, held)
        for control in range(project.count(5), 0, -1):
            if project.get("getcontrol", control, returns="iidid")[1] in held:
                project.call("deletecontrol", control)
        project.set_time(Time.DURATION, self.duration)
        self._accuracy = project.get("getoption", Option.ACCURACY)
        if not (self.network.duration or self.duration):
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
        started = [(time.T[: len(every)] <= t) & (every < steps) for t in self.load.times]
        return np.sum(started, axis=1) - 1
