"""How well customers and tanks are served over the period: the indices of reliability."""

from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field, field_validator

from pipefront.arrays import Floats
from pipefront.errors import InputError, at
from pipefront.evaluators.water import indices
from pipefront.evaluators.water.hydraulics import Engine
from pipefront.evaluators.water.period_runs import Found, share_supplied
from pipefront.lazy import lazy
from pipefront.networks.units import quantity
from pipefront.networks.water.loads import Service, file_service
from pipefront.networks.water.network import WaterNetwork
from pipefront.problems.metrics import Metrics
from pipefront.problems.water.batch import WaterBatch
from pipefront.problems.water.load_cases.study import Case
from pipefront.problems.water.metrics.storage import a_tank
from pipefront.problems.water.simulations import ExtendedPeriod, Simulation, Simulations
from pipefront.settings import Settings, Share

RELIABILITY_METRICS = Metrics()
_SERVICE = Service(least=0.0, desired=30.0, exponent=0.5)
_LEAST_RANGE = 0.1  # m. EPANET's own limit between the two pressures.
_LEAST_SPILL = 1e-3  # m³
_Point = tuple[float, Annotated[float, Field(ge=0)]]


class ReliabilitySettings(Settings):
    """Pressures and the exponent default to a pressure-driven file's own."""

    min_pressure: str | None = None
    """p_min, at which a junction gets no water; otherwise 0."""
    desired_pressure: str | None = None
    """p_des, from which it gets all that it needs; otherwise 30 m."""
    exponent: float | None = Field(default=None, gt=0)
    """γ, which is also that of the pressure-driven run; otherwise 0.5."""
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


class PressureDriven(Simulation):
    """The period again, with demands that fall as pressures do."""

    def __init__(self, simulations: Simulations, case: Case) -> None:
        super().__init__(simulations, case)
        with at("reliability"):
            self.service = _service(self.settings.reliability, self.model.solved)
        self.load = replace(simulations.of(ExtendedPeriod, case).load, service=self.service)

    @lazy
    def engine(self) -> Engine:
        return self.engine_for(self.load)

    def run(self, batch: WaterBatch) -> Found:
        states = self.engine.solve(batch.overrides)
        return share_supplied(states, self.engine.duration)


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


def _a_tank_to_weigh(problem: Any) -> str:
    weighted = problem.settings.reliability.level_weights
    return "a tank for its `level_weights`" if weighted and a_tank(problem) else ""


@RELIABILITY_METRICS.add(needs=PressureDriven)
def supply_reliability(batch: WaterBatch) -> Floats:
    """Water delivered over water required, under pressure-driven analysis."""
    return batch.result(PressureDriven).values


@RELIABILITY_METRICS.add(needs=ExtendedPeriod, lacks=_a_tank_to_weigh)
def pressure_reliability(batch: WaterBatch) -> Floats:
    """How near pressures come to the desired one, averaged by demand and time."""
    day = batch.result(ExtendedPeriod)
    span = day.span
    if points := batch.problem.settings.reliability.level_weights:
        reserve = batch["reserve_level"]
        fill = (batch["tank_level"] - reserve) / (batch["tank_height"] - reserve)
        weight = np.interp(fill, *np.transpose(points))
        span = span * indices.weighted_mean(weight, batch["tank_volume"])
        span = np.where(span.any(axis=0), span, day.span)  # With no weight at all, all count alike.
    service = batch.simulation(PressureDriven).service
    return indices.pressure_index(day.states.pressure, day.required, span, service)


@RELIABILITY_METRICS.add("", "tank", needs=ExtendedPeriod, lacks=a_tank)
def storage_index(batch: WaterBatch) -> Floats:
    """One tank's reliability: how far it fills above its reserve; 0.25 if it spills."""
    return indices.storage_index(
        highest=batch["highest_level"],
        lowest=batch["lowest_level"],
        reserve=batch["reserve_level"],
        full=batch["tank_height"],
        spills=batch["spill"] > _LEAST_SPILL,
        weights=batch.problem.settings.reliability.tank_weights,
    )


@RELIABILITY_METRICS.add(needs=ExtendedPeriod, lacks=a_tank)
def tank_reliability(batch: WaterBatch) -> Floats:
    """The mean `storage_index`, weighted by the water that each tank reaches above its reserve."""
    used = batch.stored(batch["highest_level"]) - batch.stored(batch["reserve_level"])
    return indices.weighted_mean(batch["storage_index"], used.clip(0))


@RELIABILITY_METRICS.add(needs=ExtendedPeriod, lacks=a_tank)
def tank_risk(batch: WaterBatch) -> Floats:
    """1 less `tank_reliability`."""
    return 1 - batch["tank_reliability"]
