"""What pumping costs, by the tariff in an EPANET file."""

from dataclasses import dataclass

import numpy as np

from pipefront.arrays import Floats
from pipefront.evaluators.water.period_runs import HOUR, Day, integral
from pipefront.networks.water.network import LinkType, WaterNetwork
from pipefront.networks.water.toolkit import Project

KILOWATT_HOUR = 1000 * HOUR
_GLOBAL_PRICE, _GLOBAL_PATTERN, _DEMAND_CHARGE = 9, 10, 11  # EPANET's codes.
_PUMP_PRICE, _PUMP_PATTERN = 21, 22
_PATTERN_STEP, _PATTERN_START = 3, 4


@dataclass(frozen=True)
class Tariff:
    prices: list[Floats]
    """Per pump, the price of a kWh in each step of its pattern."""
    step: float
    start: float
    demand_charge: float
    """Per kW of the period's peak."""

    @property
    def free(self) -> bool:
        return not self.demand_charge and not any(prices.any() for prices in self.prices)

    def cost(self, day: Day) -> Floats:
        """Per design, the price of the energy plus the demand charge, as EPANET reports it."""
        period = ((day.states.time + self.start) // self.step).astype(int)
        rate = np.zeros(period.shape)
        for pump, prices in enumerate(self.prices):
            rate += day.power[..., pump] / KILOWATT_HOUR * prices[period % len(prices)]
        peak = (day.power.sum(axis=-1) * (day.span > 0)).max(axis=0)
        return integral(rate, day.span) + self.demand_charge * peak / 1000


def read_tariff(network: WaterNetwork, price: float | None = None) -> Tariff:
    """A flat `price` per kWh replaces the file's prices and their patterns."""
    project = Project(network.inp)

    def own(pump: int, code: int, fallback: int) -> float:
        return project.get("getlinkvalue", pump, code) or project.get("getoption", fallback)

    def prices(pump: int) -> Floats:
        if price is not None:
            return np.array([price])
        pattern = round(own(pump, _PUMP_PATTERN, _GLOBAL_PATTERN))
        return own(pump, _PUMP_PRICE, _GLOBAL_PRICE) * _multipliers(project, pattern)

    return Tariff(
        [prices(pump + 1) for pump in np.flatnonzero(network.link_type == LinkType.PUMP).tolist()],
        project.get("gettimeparam", _PATTERN_STEP, returns="l"),
        project.get("gettimeparam", _PATTERN_START, returns="l"),
        project.get("getoption", _DEMAND_CHARGE),
    )


def _multipliers(project: Project, pattern: int) -> Floats:
    if not pattern:
        return np.ones(1)
    steps = range(1, project.get("getpatternlen", pattern, returns="i") + 1)
    return np.array([project.get("getpatternvalue", pattern, step) for step in steps])
