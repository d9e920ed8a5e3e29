"""What pumping costs: by the tariff in an EPANET file, or by the study's."""

from dataclasses import dataclass, replace

import numpy as np
from pydantic import Field, model_validator

from pipefront.arrays import Array, Floats
from pipefront.errors import at
from pipefront.evaluators.water.period_runs import HOUR, Day, integral
from pipefront.networks.water.demands import read_pattern
from pipefront.networks.water.network import WaterNetwork
from pipefront.problems.water.operation.clock import MINUTE, by_minute, start_clock
from pipefront.settings import Settings

_KILOWATT_HOUR = 1000 * HOUR
_GLOBAL_PRICE, _GLOBAL_PATTERN, _DEMAND_CHARGE = 9, 10, 11  # EPANET's codes.
_PUMP_PRICE, _PUMP_PATTERN = 21, 22
_PATTERN_STEP, _PATTERN_START = 3, 4


class TariffSettings(Settings):
    energy_price: float | None = Field(default=None, ge=0)
    """Per kWh, in place of the file's prices."""
    tariff: dict[str, float] | None = None
    """Likewise, the price per kWh from each time of day on."""
    demand_charge: float | None = Field(default=None, ge=0)
    """Per kW of the period's peak, in place of the file's."""

    @model_validator(mode="after")
    def _one_price(self) -> "TariffSettings":
        if self.energy_price is not None and self.tariff is not None:
            raise ValueError("give `energy_price` or `tariff`, but not both.")
        return self


@dataclass(frozen=True)
class Tariff:
    prices: list[Floats]
    """Per pump, the price of a kWh in each step. They repeat."""
    step: float
    start: float
    """How far into the prices a run begins."""
    demand_charge: float = 0.0
    """Per kW of the period's peak."""

    @property
    def free(self) -> bool:
        return not self.demand_charge and not any(prices.any() for prices in self.prices)

    def after(self, seconds: float) -> "Tariff":
        """For a run that begins so much later, as an event does."""
        return replace(self, start=self.start + seconds)

    def price(self, pump: int, time: Array) -> Floats:
        return self.prices[pump].take(((time + self.start) // self.step).astype(int), mode="wrap")

    def cost(self, day: Day) -> Floats:
        """Per design, the price of the energy plus the demand charge, as EPANET reports it."""
        cost, paid, shared = np.zeros(day.span.shape), np.zeros(day.span.shape), None
        for pump, prices in enumerate(self.prices):
            if shared is None or not np.array_equal(prices, shared):
                paid, shared = self._over_spans(prices, day), prices
            cost += day.power[..., pump] * paid
        charge = self.demand_charge * peak_power(day) / 1000 if self.demand_charge else 0.0
        return integral(cost, np.ones(1)) / _KILOWATT_HOUR + charge

    def _over_spans(self, prices: Floats, day: Day) -> Floats:
        """Each state's ∫ price dt, since a study's price may change within a hydraulic step."""
        if len(prices) == 1:
            return prices[0] * day.span
        before, begins = np.r_[0, np.cumsum(prices)] * self.step, day.states.time + self.start
        steps, into = np.divmod([begins, begins + day.span], self.step)
        cycles, step = np.divmod(steps.astype(int), len(prices))
        first, last = cycles * before[-1] + before[step] + into * prices[step]
        return last - first


def peak_power(day: Day) -> Floats:
    return (day.power.sum(axis=-1) * (day.span > 0)).max(axis=0)


def tariff_of(settings: TariffSettings, network: WaterNetwork) -> Tariff:
    project = network.open()
    charge = settings.demand_charge
    charge = project.get("getoption", _DEMAND_CHARGE) if charge is None else charge
    stated = settings.tariff if settings.energy_price is None else settings.energy_price
    if stated is not None:
        with at("tariff"):
            return by_clock(stated, network, charge)

    def own(pump: int, code: int, fallback: int) -> float:
        return project.get("getlinkvalue", pump, code) or project.get("getoption", fallback)

    def prices(pump: int) -> Floats:
        pattern = round(own(pump, _PUMP_PATTERN, _GLOBAL_PATTERN))
        return own(pump, _PUMP_PRICE, _GLOBAL_PRICE) * read_pattern(project, pattern)

    return Tariff(
        [prices(pump + 1) for pump in network.pumps.tolist()],
        project.get("gettimeparam", _PATTERN_STEP, returns="l"),
        project.get("gettimeparam", _PATTERN_START, returns="l"),
        charge,
    )


def by_clock(rates: float | dict[str, float], network: WaterNetwork, charge: float = 0) -> Tariff:
    """The same rate per kWh for every pump: one throughout, or one from each time of day on."""
    prices = by_minute(rates) if isinstance(rates, dict) else np.array([rates])
    return Tariff([prices] * len(network.pumps), MINUTE, start_clock(network), charge)
