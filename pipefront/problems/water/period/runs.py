"""A pressurised network over a period: the settings and runs that any kind of problem may use."""

from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, field_validator

from pipefront.arrays import Bools, Floats, Ints
from pipefront.errors import InputError, at
from pipefront.evaluators.water.age import WaterAge
from pipefront.evaluators.water.hydraulics import Engine, States
from pipefront.evaluators.water.period_runs import (
    HOUR,
    Day,
    Found,
    day_of,
    share_supplied,
)
from pipefront.evaluators.water.variants import Variants
from pipefront.lazy import lazy
from pipefront.networks.units import quantity, seconds
from pipefront.networks.water.loads import Load, Service, file_service
from pipefront.networks.water.network import WaterNetwork
from pipefront.networks.water.tanks import Sizes, Tanks
from pipefront.problems.views import Chart, Series
from pipefront.problems.water.model import Model
from pipefront.problems.water.operation.clock import DAY
from pipefront.problems.water.period.tariffs import Tariff, TariffSettings, by_clock, tariff_of
from pipefront.problems.water.rewritten import Rewritten, age_for, engine_for
from pipefront.problems.water.selection import has_demand
from pipefront.settings import Settings, Share

_LONGEST = 366 * DAY
_LONGEST_AGE_RUN = 128 * DAY
_SETTLED = 0.02
"""Ages that rise by less than this share when their run is doubled have settled."""
_UNRENEWED = 0.999
"""Water that is older than this share of its run has stood there from the start."""
_AGE_VALUES = 4_000_000
"""The most links times steps times designs to hold in memory at once."""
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


class PeriodSettings(TariffSettings):
    """Keys of a `problem:` block. A kind's own settings extend these."""

    duration: str | None = None
    """The period of the tank, energy and reliability metrics: the file's, and at least a day."""
    age_duration: str | None = None
    """The run that finds the water's age. By default, it goes on until the ages settle."""
    age_window: str | None = None
    """The end of that run, in which the highest age counts."""
    reliability: ReliabilitySettings = ReliabilitySettings()
    defaults: Literal["0.2"] | None = None
    """Set when a study that an older release stored is opened, so that it keeps its meaning."""

    def period(self, network: WaterNetwork) -> float:
        """In seconds."""
        if self.duration is not None:
            return read_seconds(self, "duration")
        return DAY if self.defaults else max(network.duration, DAY)


class Period:
    """How a model is run over the period under one load. No engine is made until it is needed."""

    def __init__(self, settings: PeriodSettings, model: Model, load: Load, wish: str) -> None:
        self.settings, self.model, self.network, self._wish = settings, model, model.solved, wish
        self._load = replace(load, times=())
        whole = settings.period(model.given)
        self.duration = whole if load.duration is None else load.duration
        """An event is a period of its own."""
        self.age_durations, self.age_window = _age_runs(settings, whole)
        self._ages: dict[float, WaterAge | Rewritten] = {}
        with at("reliability"):
            self.service = _service(settings.reliability, self.network)

    @lazy
    def day(self) -> Engine:
        return self._engine(replace(self._load, duration=self.duration))

    @lazy
    def supply(self) -> Engine:
        return self._engine(replace(self._load, duration=self.duration, service=self.service))

    def ages(self, choices: Ints, variants: Variants | None) -> Found:
        """Each row's run is made twice as long, again and again, until its ages stop rising."""
        rows = np.arange(len(choices))
        first, *longer = self.age_durations
        found = self._ages_after(first, choices, variants, rows)
        for duration in longer:
            rows = rows[found.converged[rows]]
            if not len(rows):
                break
            later = self._ages_after(duration, choices, variants, rows)
            rise = later.values - found.values[rows]
            found.converged[rows] = later.converged
            found.values[rows] = later.values
            # Ages only rise as they settle, so a fall shows how much they vary from day to day.
            scatter = np.maximum(-rise.min(axis=1, keepdims=True), _SETTLED * duration / 4)
            rows = rows[(rise > np.maximum(_SETTLED * later.values, scatter)).any(axis=1)]
        return found

    def _ages_after(
        self, duration: float, choices: Ints, variants: Variants | None, rows: Ints
    ) -> Found:
        if duration not in self._ages:
            load = replace(self._load, duration=duration)
            self._ages[duration] = age_for(self.model, load, self._wish)
        age = self._ages[duration]
        at_once = max(_AGE_VALUES // (age.engine.states * len(self.network.links)), 1)
        parts = [
            age.run(choices[some], variants and variants.take(some), self.age_window)
            for some in np.split(rows, range(at_once, len(rows), at_once))
        ]
        ages = np.concatenate([part.values for part in parts])
        if len(self.age_durations) > 1:
            ages[(ages > _UNRENEWED * duration) & self._dead_ends] = 0.0
        return Found(np.concatenate([part.converged for part in parts]), ages)

    @lazy
    def _dead_ends(self) -> Bools:
        """The junctions at which water may stand for ever, and nobody draws it."""
        return ~has_demand(self.network)

    @property
    def tanks(self) -> Tanks:
        return self.model.tanks

    @lazy
    def tariff(self) -> Tariff:
        return tariff_of(self.settings, self.network).after(self._load.start)

    @lazy
    def emissions(self) -> Tariff:
        """A tariff in kg of CO₂, for the kinds that have a `carbon_intensity`."""
        with at("carbon_intensity"):
            rates = by_clock(vars(self.settings)["carbon_intensity"], self.network)
        return rates.after(self._load.start)

    def engines(self) -> list[Engine]:
        """Those that have been made."""
        made = vars(self)
        aged = [age.engine for age in list(self._ages.values())]
        return [made[name] for name in ("day", "supply") if name in made] + aged

    def _engine(self, load: Load) -> Engine:
        return engine_for(self.model, load, self._wish)


class PeriodRuns:
    """Some designs over the period. Each run happens when it is first asked for.

    `states` gives the period's hydraulics, where they are solved for another purpose anyway.
    """

    def __init__(
        self,
        period: Period,
        choices: Ints,
        variants: Variants | None = None,
        states: Callable[[], States] | None = None,
    ) -> None:
        self.period, self._designs, self._states = period, (choices, variants), states

    def __len__(self) -> int:
        return len(self._designs[0])

    @lazy
    def day(self) -> Day:
        states = self._states() if self._states else self.period.day.solve(*self._designs)
        return day_of(states, self.period.duration)

    @lazy
    def age(self) -> Found:
        return self.period.ages(*self._designs)

    @lazy
    def supply(self) -> Found:
        return share_supplied(self.period.supply.solve(*self._designs), self.period.duration)

    @lazy
    def sizes(self) -> Sizes:
        """Each shaped (designs, tanks)."""
        given = self.period.tanks.given._asdict()
        return Sizes(*(self._per_design(name, values) for name, values in given.items()))

    @lazy
    def reserve(self) -> Floats:
        """(designs, tanks): the top of the reserve, which is the minimum level unless stated."""
        tanks, stated = self.period.tanks, self.period.model.reserves
        reserve = self._per_design("min_level", tanks.min_level)
        for tank, name in enumerate(tanks.ids):
            reserve[:, tank] = stated.get(name, reserve[:, tank])
        return reserve

    @lazy
    def level(self) -> Floats:
        """(states, designs, tanks)."""
        level = self._of_tanks(self.day.states.source_head) - self.sizes.elevation
        absent = self.period.tanks.nodes < 0
        level[..., absent] = self.sizes.initial_level[:, absent]
        return level

    @lazy
    def built(self) -> Bools | None:
        """(designs, tanks); None where all stand in every design."""
        return self.period.model.built_tanks(self._designs[0])

    @lazy
    def surplus(self) -> Floats:
        """(states, designs, tanks): the flow into a tank that is already full."""
        full = self.level > self.sizes.height - 1e-7
        return -self._of_tanks(self.day.states.supply).clip(None, 0) * full

    def volume(self, level: Floats) -> Floats:
        volume = self.period.tanks.volume(level, self.sizes.diameter)
        return volume if self.built is None else volume * self.built

    def failed(self) -> Bools:
        """The designs for which a run so far has failed."""
        failed = np.zeros(len(self), bool)
        for run in {"day", "age", "supply"} & vars(self).keys():
            failed |= ~getattr(self, run).converged
        return failed

    def charts(self) -> list[Chart]:
        """The first design's tank levels over the period, each between its reserve and its top."""
        if not self.period.tanks.ids or not self.day.converged[0]:
            return []
        units, hours = self.period.network.units, self.day.states.time[:, 0] / HOUR
        ids = self.period.tanks.ids
        shown = np.arange(len(ids)) if self.built is None else np.flatnonzero(self.built[0])
        series = [
            Series(f"tank {ids[k]}", hours, self.level[:, 0, k] / units.length) for k in shown
        ]
        for name, limits in (("full", self.sizes.height[0]), ("reserve", self.reserve[0])):
            for limit in np.unique(limits[shown]) / units.length:
                series.append(Series(name, hours[[0, -1]], np.full(2, limit), "limit"))
        y_label = f"level above the floor ({'ft' if units.us else 'm'})"
        return [Chart("Tank levels", "time (h)", y_label, series)]

    def _per_design(self, size: str, given: Floats) -> Floats:
        values, variants = np.tile(given, (len(self), 1)), self._designs[1]
        if variants and variants.tanks:
            ours, theirs = np.nonzero(self.period.tanks.nodes[:, None] == variants.tanks.nodes)
            values[:, ours] = getattr(variants.tanks, size)[:, theirs]
        return values

    def _of_tanks(self, per_source: Floats) -> Floats:
        sources = self.period.tanks.nodes - len(self.period.network.junctions)
        return per_source[..., sources.clip(0)]


def read_seconds(settings: PeriodSettings, key: str) -> float:
    with at(key):
        span = seconds(getattr(settings, key))
        if not 1 <= span <= _LONGEST:
            raise InputError("give a time above 0 and within a year, such as '24 h'.")
    return round(span)


def _age_runs(settings: PeriodSettings, period: float) -> tuple[list[float], float]:
    """The lengths of the runs that may be needed, and the window at the end of each."""
    window = read_seconds(settings, "age_window") if settings.age_window else None
    if settings.age_duration:
        return [read_seconds(settings, "age_duration")], window or DAY
    if settings.defaults:
        return [3 * DAY], window or DAY
    cycle = DAY * np.ceil(max(period, window or 0) / DAY)
    durations = [2 * cycle, 4 * cycle]
    while 2 * durations[-1] <= _LONGEST_AGE_RUN:
        durations.append(2 * durations[-1])
    return durations, window or cycle


def _service(settings: ReliabilitySettings, network: WaterNetwork) -> Service:
    given: dict[str, Any] = {"exponent": settings.exponent} if settings.exponent else {}
    for key, name in (("min_pressure", "least"), ("desired_pressure", "desired")):
        if (text := getattr(settings, key)) is not None:
            with at(key):
                us = network.units.us
                given[name] = quantity(text, "psi" if us else "m", bare=not us)
                given[name] /= network.specific_gravity  # From a pressure to a head.
    own = file_service(network) if "pressure-driven demand" in network.features else _SERVICE
    service = replace(own, **given)
    if given and (service.least < 0 or service.desired - service.least < _LEAST_RANGE):
        raise InputError(
            f"`min_pressure` ({service.least:g} m) must be 0 or more, and `desired_pressure` "
            f"({service.desired:g} m) at least {_LEAST_RANGE} m above it. Correct one of them."
        )
    return service
