"""A pressurised network over a period: the settings and runs that any kind of problem may use."""

from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import Field, field_validator

from pipefront.arrays import Bools, Floats, Ints
from pipefront.errors import InputError, at
from pipefront.evaluators.water.age import AgeEngine, RoutingAgeEngine
from pipefront.evaluators.water.energy import Tariff, read_tariff
from pipefront.evaluators.water.epanet.edits import Edits
from pipefront.evaluators.water.hydraulics import LinkOptions
from pipefront.evaluators.water.period_runs import (
    HOUR,
    Day,
    DayEngine,
    Found,
    Service,
    SupplyEngine,
    file_service,
)
from pipefront.lazy import lazy
from pipefront.networks.units import quantity, seconds
from pipefront.networks.water.loads import Load
from pipefront.networks.water.network import WaterNetwork
from pipefront.networks.water.tanks import Sizes, Tanks, read_tanks, tank_ids
from pipefront.problems.views import Chart, Series
from pipefront.settings import Settings, Share

_VALUES_IN_CACHE = 100_000
_LONGEST = 366 * 24 * HOUR
_SERVICE = Service(least=0.0, desired=30.0, exponent=0.5)
_LEAST_RANGE = 0.1  # m. EPANET's own limit between the two pressures.
_Point = tuple[float, Annotated[float, Field(ge=0)]]


class ReliabilitySettings(Settings):
    """Pressures and the exponent default to a pressure-driven file's own."""

    min_pressure: str | None = None
    """At which a junction gets no water; otherwise 0."""
    desired_pressure: str | None = None
    """From which it gets all that it needs; otherwise 30 m."""
    exponent: float | None = Field(default=None, gt=0)
    """γ; otherwise 0.5."""
    tank_weights: tuple[Share, Share] = (1.0, 0.0)
    """α1 for the balancing storage that fills, and α2 for the reserve that is kept."""
    level_weights: list[_Point] = []
    """Points of a time step's weight by the tanks' level: 0 at the reserve's top, 1 when full."""

    @field_validator("tank_weights")
    @classmethod
    def _add_up(cls, weights: tuple[float, float]) -> tuple[float, float]:
        if abs(sum(weights) - 1) > 1e-6:
            raise ValueError("the two weights must add up to 1, as in [0.7, 0.3].")
        return weights

    @field_validator("level_weights")
    @classmethod
    def _rise(cls, points: list[_Point]) -> list[_Point]:
        levels, weights = np.reshape(points, (-1, 2)).T
        if points and ((np.diff(levels) <= 0).any() or not weights.any()):
            raise ValueError("list [level, weight] by rising level, with some weight above 0.")
        return points


class PeriodSettings(Settings):
    """Keys of a `problem:` block. A kind's own settings extend these."""

    duration: str = "24 h"
    """The period of the tank, energy and reliability metrics."""
    age_duration: str = "72 h"
    """The run that finds the water's age."""
    age_window: str = "24 h"
    """The end of that run, in which the highest age counts."""
    energy_price: float | None = Field(default=None, ge=0)
    """Per kWh, in place of the file's prices."""
    reliability: ReliabilitySettings = ReliabilitySettings()


class Period:
    """How one network is run under one load. Nothing is opened until a metric needs it."""

    def __init__(
        self,
        settings: PeriodSettings,
        network: WaterNetwork,
        options: LinkOptions | None = None,
        load: Load | None = None,
    ) -> None:
        self.settings, self.network = settings, network
        self._load = replace(load or Load(), times=())
        self._model = network, options or LinkOptions.fixed(network), self._load
        self.tank_ids = tank_ids(network)
        """The tanks that the metrics cover."""
        self.reserves: dict[str, float] = {}
        """By tank, the top of its reserve, where that is not its minimum level."""
        self.age_window = _seconds(settings, "age_window")
        self.day = DayEngine(*self._model, _seconds(settings, "duration"))
        self.age_duration = _seconds(settings, "age_duration")
        self.reference = False
        """Whether EPANET must route the water's age itself."""
        with at("reliability"):
            self.service = _service(settings.reliability, network)
        self.supply = SupplyEngine(*self._model, self.day.duration, self.service)
        self.capacity = 1 + _VALUES_IN_CACHE // (self.day.states * len(network.links))
        """The most designs to run at once, per thread."""

    @cached_property
    def age(self) -> AgeEngine | RoutingAgeEngine:
        fast = RoutingAgeEngine(*self._model, self.age_duration)
        return (
            AgeEngine(*self._model, fast.duration) if self.reference or not fast.covers() else fast
        )

    @cached_property
    def tanks(self) -> Tanks:
        return read_tanks(self.network, self.tank_ids)

    @cached_property
    def reserve(self) -> Floats:
        levels = zip(self.tank_ids, self.tanks.min_level)
        return np.array([self.reserves.get(tank, level) for tank, level in levels])

    @cached_property
    def tariff(self) -> Tariff:
        return read_tariff(self.network, self.settings.energy_price)

    def of_pipes(self, choices: Ints) -> "PeriodRuns":
        """The runs of designs that size pipes."""
        return PeriodRuns(self, Edits(self.day.changes(choices)))

    def of_file(self, file: WaterNetwork, duration: float | None = None) -> "PeriodRuns":
        """The runs of a file just as it stands."""
        longer = {} if duration is None else {"duration": f"{duration} s"}
        period = Period(self.settings.model_copy(update=longer), file, load=self._load)
        missing = [tank for tank in self.tank_ids if tank not in period.tank_ids]
        if missing:
            fault = f"this is no design of the study's network: it has no tank {missing[0]}."
            raise InputError(fault, file.inp.name)
        period.tank_ids, period.reserves, period.reference = self.tank_ids, self.reserves, True
        return period.of_pipes(np.zeros((1, 1), int))


class PeriodRuns:
    """Some designs over the period. Each run happens when it is first asked for."""

    def __init__(self, period: Period, edits: Edits, sizes: Sizes | None = None) -> None:
        self.period, self._edits, self._sizes = period, edits, sizes

    @lazy
    def day(self) -> Day:
        return self.period.day.run(self._edits)

    @lazy
    def age(self) -> Found:
        return self.period.age.run(self._edits, self.period.age_window)

    @lazy
    def supply(self) -> Found:
        return self.period.supply.run(self._edits)

    @lazy
    def sizes(self) -> Sizes:
        """Each shaped (designs, tanks)."""
        designs = len(self._edits.changes.values), 1
        return self._sizes or Sizes(*(np.tile(size, designs) for size in self.period.tanks.given))

    @lazy
    def level(self) -> Floats:
        """(states, designs, tanks)."""
        return self._of_tanks(self.day.states.source_head) - self.sizes.elevation

    @lazy
    def surplus(self) -> Floats:
        """(states, designs, tanks): the flow into a tank that is already full."""
        full = self.level > self.sizes.height - 1e-7
        return -self._of_tanks(self.day.states.supply).clip(None, 0) * full

    def volume(self, level: Floats) -> Floats:
        return self.period.tanks.volume(level, self.sizes.diameter)

    def failed(self) -> Bools:
        """The designs for which a run so far has failed."""
        failed = np.zeros(len(self._edits.changes.values), bool)
        for run in {"day", "age", "supply"} & vars(self).keys():
            failed |= ~getattr(self, run).converged
        return failed

    def charts(self) -> list[Chart]:
        """The first design's tank levels over the period, each between its reserve and its top."""
        if not self.period.tank_ids or not self.day.converged[0]:
            return []
        units, hours = self.period.network.units, self.day.states.time[:, 0] / HOUR
        series = [
            Series(f"tank {tank}", hours, level / units.length)
            for tank, level in zip(self.period.tank_ids, self.level[:, 0].T)
        ]
        for name, limits in (("full", self.sizes.height[0]), ("reserve", self.period.reserve)):
            for limit in np.unique(limits) / units.length:
                series.append(Series(name, hours[[0, -1]], np.full(2, limit), "limit"))
        y_label = f"level above the floor ({'ft' if units.us else 'm'})"
        return [Chart("Tank levels", "time (h)", y_label, series)]

    def _of_tanks(self, per_source: Floats) -> Floats:
        return per_source.take(self.period.tanks.nodes - len(self.period.network.junctions), -1)


def _seconds(settings: PeriodSettings, key: str) -> float:
    with at(key):
        span = seconds(getattr(settings, key))
        if not 1 <= span <= _LONGEST:
            raise InputError("give a time above 0 and within a year, such as '24 h'.")
    return round(span)


def _service(settings: ReliabilitySettings, network: WaterNetwork) -> Service:
    given: dict[str, Any] = {"exponent": settings.exponent} if settings.exponent else {}
    for key, name in (("min_pressure", "least"), ("desired_pressure", "desired")):
        if (text := getattr(settings, key)) is not None:
            with at(key):
                us = network.units.us
                given[name] = quantity(text, "psi" if us else "m", bare=not us)
    own = file_service(network) if "pressure-driven demand" in network.features else _SERVICE
    service = replace(own, **given)
    if given and (service.least < 0 or service.desired - service.least < _LEAST_RANGE):
        raise InputError(
            f"`min_pressure` ({service.least:g} m) must be 0 or more, and `desired_pressure` "
            f"({service.desired:g} m) at least {_LEAST_RANGE} m above it. Correct one of them."
        )
    return service
