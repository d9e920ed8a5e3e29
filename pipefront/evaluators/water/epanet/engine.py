"""Any network's hydraulics, on EPANET in this process."""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from pipefront.arrays import Bools, Floats, Ints
from pipefront.evaluators.water.epanet.changes import changes_for, moves_floors
from pipefront.evaluators.water.epanet.corrections import monitored_in
from pipefront.evaluators.water.epanet.prepared import Prepared, Setup, pressure_driven
from pipefront.evaluators.water.epanet.states import (
    STORAGE,
    EpanetStates,
    Probes,
    Recording,
    RunDetails,
)
from pipefront.evaluators.water.epanet.steps import RunPlan, StepLog, run_rows
from pipefront.evaluators.water.hydraulics import LinkOptions
from pipefront.evaluators.water.overrides import Overrides
from pipefront.lazy import lazy
from pipefront.networks.water.devices import read_devices
from pipefront.networks.water.libraries import LIBRARY
from pipefront.networks.water.loads import Load
from pipefront.networks.water.network import ONE_WAY, WaterNetwork
from pipefront.networks.water.toolkit import Link, Node, Option, Time

_TIGHT_TRIALS, _TIGHT_ACCURACY = 100.0, 1e-6
_MOST_IDLE_SETUPS = 16

Key = tuple[Setup, tuple[int, ...]]
"""A setup, and the links that its project has out of service besides the load's."""
Ready = tuple[Prepared, RunPlan, Probes]


class EpanetEngine:
    """Keeps an open project for each thread that uses it.

    An instant is converged tightly, and so is a network of plain pipes. Any other period keeps the
    file's own accuracy, because the time steps depend on it, and the user's own run should give
    the same ones. A `plain` engine leaves EPANET's faults as they are; see `corrections`.
    """

    name = "EPANET"
    fallbacks = 0
    quality = False
    """Whether water quality is routed too."""
    warm_starts = False
    """Whether a row starts from the flows of the one before, which halves the trials of a family.

    Its last digits then depend on the batch, so a search must not use this.
    """

    def __init__(
        self,
        network: WaterNetwork,
        options: LinkOptions,
        load: Load,
        plain: bool = False,
        library: ctypes.CDLL = LIBRARY,
        tighten: bool = True,
    ) -> None:
        self.network, self.options, self.load = network, options, load
        self.plain, self.library = plain, library
        span = network.duration if load.duration is None else load.duration
        self.duration = max(load.times, default=span)
        self.tight = tighten and not (self.duration and network.features)
        self.states = int(self.duration // load.step(network)) + 1
        self.grain = 1 + 2000 // (self.states * len(network.links))
        self._room = 2 * self.states - 1
        self._ready: dict[Key, list[Ready]] = {}

    def solve(self, overrides: Overrides) -> EpanetStates:
        choices = overrides.choices
        found, model = self.run_all(overrides)
        hydrants = np.tile(model.hydrants, (len(choices), 1))
        if len(model.hydrant) and overrides.fire_node is not None:
            hydrants[:, -1] = overrides.fire_node.clip(0)
        ends = self._curve_ends(choices)
        details = RunDetails(
            hydrants, ends, model.emitters, self.load.start, model.limits, model.setting_unit
        )
        return EpanetStates(self.network, found, details)

    def run_all(self, overrides: Overrides, since: float = 0.0) -> tuple[Recording, Prepared]:
        """Record each row from a time on. Also gives one of the projects that ran them."""
        setup, count, log = self._setup(overrides), len(overrides.choices), None
        for out, rows in self._groups(overrides):
            own = overrides if len(rows) == count else overrides.take(rows)
            with self._project((setup, out)) as (model, run, probes):
                if log is None:
                    values = np.zeros((count, self._room, probes.width))
                    log = StepLog(values, np.zeros(count, np.int64), np.zeros(count, bool))
                changes, done = changes_for(model, self.options, own), 0
                # A link that the project has closed needs no closing, and may refuse it.
                changes.closed[np.isin(changes.closed - 1, out)] = 0
                run = run._replace(since=run.start + round(since))
                while (done := run_rows(model.toolkit, run, changes, log, rows, done)) < len(rows):
                    log = log._replace(values=np.hstack([log.values, np.zeros_like(log.values)]))
                    self._room = log.values.shape[1]
        assert log is not None
        return Recording(probes, log, self.load.times), model

    def probes(self, model: Prepared) -> Probes:
        """What is recorded at each step."""
        network, features = self.network, self.network.features
        every = np.arange(len(network.nodes) + len(model.hydrants)) + 1
        codes, driven = [Node.HEAD, Node.DEMAND], pressure_driven(network, self.load)
        emitters, leaks = "emitters" in features, "leakage" in features
        if self.library is LIBRARY:
            codes += [Node.EMITTED] * emitters + [Node.LEAKED] * leaks
            codes += [Node.DELIVERED] * (emitters or leaks) + [Node.REQUIRED] * driven
        else:
            codes += [Node.PRESSURE] * emitters + [Node.DEFICIT] * driven
        links, pumps = np.arange(len(network.links)) + 1, network.pumps + 1
        of_links = {Link.FLOW: links, Link.STATE: links, Link.POWER: pumps}
        of_links[Link.SETTING] = network.machines + 1
        of_tanks = dict.fromkeys(STORAGE, model.number[network.tanks])
        return Probes(dict.fromkeys(codes, every) | of_tanks, of_links)

    def start_solver(self, model: Prepared) -> None:
        model.project.call("openH")

    def _setup(self, overrides: Overrides) -> Setup:
        schedules = tuple((link, part.step) for link, part in overrides.schedules.items())
        rest = (
            overrides.tanks and tuple(overrides.tanks.nodes),
            moves_floors(overrides, self.network.elevation),
            tuple(overrides.control_levels),
            tuple(overrides.premise_levels),
        )
        drawn = overrides.demand_factors is not None
        return Setup(schedules, overrides.fire_node is not None, drawn, rest)

    def _groups(self, overrides: Overrides) -> Iterator[tuple[tuple[int, ...], Ints]]:
        """The rows, by the links that only a project of their own can keep closed."""
        choices = overrides.choices
        out = [
            np.where(curves[choices[:, variable]] == 0, link, -1)
            for link, (variable, curves) in self.options.pump_curves.items()
            if not curves.all()
        ]
        if (closed := overrides.closed_link) is not None:
            stubborn = self._reopens[closed] | np.isin(closed, list(overrides.schedules))
            out.append(np.where(stubborn, closed, -1))
        if not out or not len(choices):
            yield (), np.arange(len(choices))
            return
        kinds, kind = np.unique(np.column_stack(out), axis=0, return_inverse=True)
        for number, links in enumerate(kinds):
            yield tuple(links[links >= 0].tolist()), np.flatnonzero(kind.ravel() == number)

    @lazy
    def _reopens(self) -> Bools:
        """Per link, whether anything could open it again."""
        reopens = np.isin(self.network.link_type, ONE_WAY)
        reopens[self.network.controlled] = True
        return reopens

    @contextmanager
    def _project(self, key: Key) -> Iterator[Ready]:
        """One that no other thread is using."""
        try:
            ready = self._ready[key].pop()
        except LookupError:
            ready = self._prepare(*key)
        try:
            yield ready
        finally:
            if len(self._ready) >= _MOST_IDLE_SETUPS and key not in self._ready:
                self._ready.clear()
            self._ready.setdefault(key, []).append(ready)

    def _prepare(self, setup: Setup, out: tuple[int, ...]) -> Ready:
        network = self.network
        load = replace(self.load, closed=(*self.load.closed, *(network.links[k] for k in out)))
        start, end = round(load.start), round(load.start + self.duration)
        model = Prepared(network, load, setup, end, self.library, self.plain)
        project, probes = model.project, self.probes(model)
        trials, accuracy = model.limits
        if self.tight:
            project.call("setoption", Option.TRIALS, max(trials, _TIGHT_TRIALS))
            project.call("setoption", Option.ACCURACY, min(accuracy, _TIGHT_ACCURACY))
        self.start_solver(model)
        cut_short = load.duration is not None and not load.times and not self.quality
        run = RunPlan(
            accuracy=accuracy,
            aim=model.limits[1],
            trials=model.limits[0],
            start=start,
            end=end,
            step=round(load.step(network)) * cut_short,
            report_step=project.get("gettimeparam", Time.REPORT_STEP, returns="l"),
            since=start,
            quality=self.quality,
            warm_starts=self.warm_starts,
            monitored=monitored_in(network, model.number, self.plain),
            hydrant=model.hydrant,
            fire_category=model.fire_category,
            probes=probes.table,
        )
        return model, run, probes

    def _curve_ends(self, choices: Ints) -> Floats:
        pumps = self.network.pumps
        if not len(pumps):
            return np.zeros((len(choices), 0))
        own, ends = self._curves
        curve = np.tile(own, (len(choices), 1))
        for link, (variable, curves) in self.options.pump_curves.items():
            curve[:, np.searchsorted(pumps, link)] = curves[choices[:, variable]]
        return ends[curve]

    @lazy
    def _curves(self) -> tuple[Ints, Floats]:
        """Each pump's own curve, and by curve the flow at its end. Curve 0 has none."""
        devices, pumps = read_devices(self.network.open(), self.network), self.network.pumps
        own, ends = devices.curve[pumps], np.full(len(devices.curves), np.inf)
        options = (curves for _, curves in self.options.pump_curves.values())
        for curve in np.setdiff1d(np.concatenate([own, *options]), 0):
            ends[curve] = devices.head_curve(pumps[0], curve).last_flow
        return own, ends
