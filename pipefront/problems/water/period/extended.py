"""The extended-period simulation, on which the metrics of tanks, energy and service draw."""

from dataclasses import replace
from typing import Any, Literal

from pipefront.arrays import Bools
from pipefront.errors import InputError, at
from pipefront.evaluators.water.hydraulics import Engine, States
from pipefront.evaluators.water.period_runs import Day, day_of
from pipefront.lazy import lazy
from pipefront.networks.units import seconds
from pipefront.networks.water.network import WaterNetwork
from pipefront.problems.water.load_cases.study import Case
from pipefront.problems.water.operation.clock import DAY
from pipefront.problems.water.simulations import Hydraulics, Simulation, Simulations
from pipefront.settings import Settings

_LONGEST = 366 * DAY


class PeriodSettings(Settings):
    duration: str | None = None
    """The period of the tank, energy and reliability metrics: the file's, and at least a day."""
    defaults: Literal["0.2"] | None = None
    """Set when a study that an older release stored is opened, so that it keeps its meaning."""

    def period(self, network: WaterNetwork) -> float:
        """In seconds."""
        if self.duration is not None:
            return read_seconds(self, "duration")
        return DAY if self.defaults else max(network.duration, DAY)


class ExtendedPeriod(Simulation):
    """Every step of the study's period. An event is a period of its own."""

    def __init__(self, simulations: Simulations, case: Case) -> None:
        super().__init__(simulations, case)
        own = self.load.duration
        self.duration = self.settings.period(self.model.given) if own is None else own
        self._hydraulics = simulations.engine(case)
        self.shared = not self.load.times and self._hydraulics.duration == self.duration
        """Whether the load case's own run covers the period, and so serves for both."""
        self.load = replace(self.load, times=(), duration=self.duration)

    @lazy
    def engine(self) -> Engine:
        return self._hydraulics if self.shared else self.engine_for(self.load)

    def run(self, batch: Any) -> Day:
        states = batch.result(Hydraulics) if self.shared else self.engine.solve(batch.overrides)
        if self._inlets is not None:
            states = _BuiltPumps(states, batch.built_nodes[:, self._inlets])
        return day_of(states, self.duration)

    @lazy
    def _inlets(self) -> list[int] | None:
        """Each pump's first node, where any of those may be left unbuilt."""
        solved = self.model.solved
        names = [solved.nodes[node] for node in solved.start[solved.pumps]]
        if self.model.is_file or all(name in self.model.given.node_index for name in names):
            return None
        return [self.model.network.node_index[name] for name in names]


class _BuiltPumps:
    """An engine also runs a new pump to which no built link leads. Here it stands idle."""

    def __init__(self, states: States, built: Bools) -> None:
        self._states = states
        self._built = built

    def __getattr__(self, name: str) -> Any:
        values = getattr(self._states, name)
        return values * self._built if name in ("speed", "power") else values


def read_seconds(settings: Settings, key: str) -> float:
    with at(key):
        span = seconds(getattr(settings, key))
        if not 1 <= span <= _LONGEST:
            raise InputError("give a time above 0 and within a year, such as '24 h'.")
    return round(span)
