"""The metrics of a pressurised network over a period, for any batch that has its `runs`."""

from collections.abc import Collection
from dataclasses import replace
from typing import Protocol

import numpy as np

from pipefront.arrays import Array, Floats
from pipefront.errors import InputError, warn
from pipefront.evaluators.water import reliability
from pipefront.evaluators.water.period_runs import integral
from pipefront.networks.water.network import WaterNetwork
from pipefront.problems.expressions.scope import Scope
from pipefront.problems.metrics import Metrics
from pipefront.problems.water.period.runs import Period, PeriodRuns

PERIOD_METRICS = Metrics()
"""All are `costly`. A kind that simulates the period anyway may say otherwise of the rest."""
OWN_RUN = ("water_age", "supply_reliability")
_LEAST_SPILL = 1e-3  # m³


class PeriodBatch(Protocol):
    network: WaterNetwork

    @property
    def runs(self) -> PeriodRuns: ...

    def __getitem__(self, name: str) -> Array: ...


def with_tank_units(scope: Scope, network: WaterNetwork) -> Scope:
    """On a network in US units, a bare level or volume would mislead."""
    us = {"m": "ft", "m3": "ft3"} if network.units.us else {}
    strict = {
        name: replace(term, unit=us[term.unit], needs_unit=True)
        for name, term in scope.names.items()
        if term.per == "tank" and term.unit in us
    }
    return replace(scope, names={**scope.names, **strict})


def check_period(period: Period, used: Collection[str]) -> None:
    """Refuse metrics that this network cannot give."""
    for name in sorted(PERIOD_METRICS.keys() & set(used)):
        of_tanks = name.startswith("tank_") or PERIOD_METRICS[name].per == "tank"
        weighted = name == "pressure_reliability" and period.settings.reliability.level_weights
        if (of_tanks or weighted) and not period.model.tank_ids:
            what = "`level_weights`" if weighted else f"'{name}'"
            raise InputError(f"{what} needs a tank, and the network has none. Remove it.")
    if "energy_cost" in used and period.tariff.free:
        warn("energy_cost is 0, because the network prices no pumping. Set `energy_price`.")


@PERIOD_METRICS.add("h", "junction", needs_unit=True, costly=True)
def water_age(batch: PeriodBatch) -> Floats:
    """The highest age of the water, once ages have settled or `age_duration` has passed."""
    run = batch.runs.period.network  # A file may order its junctions in its own way.
    return batch.runs.age.values.take([run.node_index[j] for j in batch.network.junctions], axis=1)


@PERIOD_METRICS.add(costly=True)
def supply_reliability(batch: PeriodBatch) -> Floats:
    """Water delivered over water required, under pressure-driven analysis."""
    return batch.runs.supply.values


@PERIOD_METRICS.add(costly=True)
def pressure_reliability(batch: PeriodBatch) -> Floats:
    """How near pressures come to the desired one, averaged by demand and time."""
    day, period = batch.runs.day, batch.runs.period
    span, points = day.span, period.settings.reliability.level_weights
    if points:
        reserve, full = batch.runs.reserve, batch["tank_height"]
        weight = np.interp((batch.runs.level - reserve) / (full - reserve), *np.transpose(points))
        span = span * reliability.weighted_mean(weight, batch["tank_volume"])
        span = np.where(span.any(axis=0), span, day.span)  # With no weight at all, all count alike.
    return reliability.pressure_index(day.states.pressure, day.required, span, period.service)


@PERIOD_METRICS.add("kWh", needs_unit=True, costly=True)
def pump_energy(batch: PeriodBatch) -> Floats:
    """The energy that all pumps draw over the period."""
    return integral(batch.runs.day.power.sum(axis=-1), batch.runs.day.span)


@PERIOD_METRICS.add(costly=True)
def energy_cost(batch: PeriodBatch) -> Floats:
    """The price of that energy, with any demand charge."""
    return batch.runs.period.tariff.cost(batch.runs.day)


@PERIOD_METRICS.add(costly=True)
def tank_reliability(batch: PeriodBatch) -> Floats:
    """The mean `storage_index`, weighted by the water that each tank reaches above its reserve."""
    runs, highest = batch.runs, batch["highest_level"]
    used = runs.volume(highest) - runs.volume(runs.reserve)
    return reliability.weighted_mean(batch["storage_index"], used.clip(0))


@PERIOD_METRICS.add(costly=True)
def tank_risk(batch: PeriodBatch) -> Floats:
    """1 less `tank_reliability`."""
    return 1 - batch["tank_reliability"]


@PERIOD_METRICS.add(costly=True)
def tank_balance(batch: PeriodBatch) -> Floats:
    """The net change in the tanks' water over the period, as a share of what is left."""
    initial, final = (batch.runs.volume(batch[name]) for name in ("initial_level", "final_level"))
    return reliability.volume_imbalance(initial, final)


@PERIOD_METRICS.add("", "tank", costly=True)
def storage_index(batch: PeriodBatch) -> Floats:
    """One tank's reliability: how far it fills above its reserve; 0.25 if it spills."""
    return reliability.storage_index(
        highest=batch["highest_level"],
        lowest=batch["lowest_level"],
        reserve=batch["reserve_level"],
        full=batch["tank_height"],
        spills=batch["spill"] > _LEAST_SPILL,
        weights=batch.runs.period.settings.reliability.tank_weights,
    )


@PERIOD_METRICS.add("m3", "tank", costly=True)
def spill(batch: PeriodBatch) -> Floats:
    """The water that overflows in the period."""
    runs = batch.runs
    return integral(runs.surplus, runs.day.span[..., None]) * runs.period.tanks.can_overflow


@PERIOD_METRICS.add("m", "tank", costly=True)
def initial_level(batch: PeriodBatch) -> Floats:
    """The level at the start. Levels count from the floor."""
    return batch.runs.sizes.initial_level


@PERIOD_METRICS.add("m", "tank", costly=True)
def highest_level(batch: PeriodBatch) -> Floats:
    """The highest level of the period."""
    return batch.runs.level.max(axis=0)


@PERIOD_METRICS.add("m", "tank", costly=True)
def lowest_level(batch: PeriodBatch) -> Floats:
    """The lowest level of the period."""
    return batch.runs.level.min(axis=0)


@PERIOD_METRICS.add("m3", "tank", costly=True)
def lowest_volume(batch: PeriodBatch) -> Floats:
    """The water in the tank at its lowest level."""
    return batch.runs.volume(batch["lowest_level"])


@PERIOD_METRICS.add("m", "tank", costly=True)
def final_level(batch: PeriodBatch) -> Floats:
    """The level at the end of the period."""
    return batch.runs.level[-1]


@PERIOD_METRICS.add("m", "tank", costly=True)
def reserve_level(batch: PeriodBatch) -> Floats:
    """The top of the fire and emergency reserve."""
    return batch.runs.reserve


@PERIOD_METRICS.add("m", "tank", costly=True)
def tank_height(batch: PeriodBatch) -> Floats:
    """The full level."""
    return batch.runs.sizes.height


@PERIOD_METRICS.add("m", "tank", costly=True)
def tank_diameter(batch: PeriodBatch) -> Floats:
    """The diameter; for a tank with a volume curve, that of a cylinder as large."""
    return batch.runs.sizes.diameter


@PERIOD_METRICS.add("m", "tank", costly=True)
def tank_elevation(batch: PeriodBatch) -> Floats:
    """The elevation of the floor."""
    return batch.runs.sizes.elevation


@PERIOD_METRICS.add("m3", "tank", costly=True)
def tank_volume(batch: PeriodBatch) -> Floats:
    """The water in the tank when it is full."""
    return batch.runs.volume(batch["tank_height"])
