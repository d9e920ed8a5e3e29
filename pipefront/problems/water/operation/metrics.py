"""The metrics of how a system is run, and of what that costs over its life."""

import numpy as np

from pipefront.arrays import Bools, Floats
from pipefront.errors import InputError
from pipefront.evaluators.water.period_runs import integral
from pipefront.problems.metrics import Metrics
from pipefront.problems.water.batch import WaterBatch
from pipefront.problems.water.operation.clock import DAY
from pipefront.problems.water.operation.settings import OperationSettings
from pipefront.problems.water.period import tariffs

OPERATION_METRICS = Metrics()
_YEAR = 365 * DAY
_DREGS = 1e-3  # m
_IDLING = 10.0  # W. EPANET's pumps draw power only for the water that they lift.
_NEEDS = {"present_worth": ("discount_rate", "life"), "carbon": ("carbon_intensity",)}


def check_stated(settings: OperationSettings, used: set[str]) -> None:
    for metric in sorted(used & _NEEDS.keys()):
        if missing := _unstated(settings, metric):
            raise InputError(f"'{metric}' needs `{'` and `'.join(missing)}` under `problem`.")


def worth_reporting(settings: OperationSettings) -> list[str]:
    """What to tell of a network whose pumps' day is simulated anyway."""
    stated = [metric for metric in _NEEDS if not _unstated(settings, metric)]
    return ["pump_energy", "energy_cost", "peak_power", "pump_starts", *stated]


def _unstated(settings: OperationSettings, metric: str) -> list[str]:
    return [key for key in _NEEDS[metric] if getattr(settings, key) is None]


def annuity(rate: float, years: float) -> float:
    """What 1, paid at the end of each year, is worth today."""
    return (1 - (1 + rate) ** -years) / rate if rate else years


@OPERATION_METRICS.add()
def capital(batch: WaterBatch) -> Floats:
    """The price of all that is bought; another name for `cost`."""
    return batch["cost"]


@OPERATION_METRICS.add(costly=True)
def present_worth(batch: WaterBatch) -> Floats:
    """The capital, plus the energy of every year of `life`, discounted at `discount_rate`."""
    period, settings = batch.runs.period, batch.problem.settings
    yearly = batch["energy_cost"] * _YEAR / period.duration
    return batch["cost"] + annuity(settings.discount_rate, settings.life) * yearly


@OPERATION_METRICS.add("kg", costly=True)
def carbon(batch: WaterBatch) -> Floats:
    """What the pumps' energy emits over the period, at `carbon_intensity`."""
    return batch.runs.period.emissions.cost(batch.runs.day)


@OPERATION_METRICS.add("kW", needs_unit=True, costly=True)
def peak_power(batch: WaterBatch) -> Floats:
    """The most that all pumps draw at once."""
    return tariffs.peak_power(batch.runs.day)


@OPERATION_METRICS.add("m3", costly=True)
def leakage(batch: WaterBatch) -> Floats:
    """The water that leaking pipes and emitters lose over the period."""
    day = batch.runs.day
    return integral((day.states.leaked + day.states.emitted).sum(axis=-1), day.span)


@OPERATION_METRICS.add(costly=True)
def pump_starts(batch: WaterBatch) -> Floats:
    """The `starts` of all pumps together."""
    return batch["starts"].sum(axis=-1)


@OPERATION_METRICS.add("", "pump", costly=True)
def starts(batch: WaterBatch) -> Floats:
    """How often a pump is switched on in a day, counted around the clock."""
    on = _switched_on(batch)
    count = (on & ~np.roll(on, 1, axis=0)).sum(axis=0)
    return count / max(batch.runs.period.duration / DAY, 1)


@OPERATION_METRICS.add("h", "pump", needs_unit=True, costly=True)
def run_time(batch: WaterBatch) -> Floats:
    """How long a pump is on in the period."""
    return integral(_switched_on(batch), batch.runs.day.span[..., None])


@OPERATION_METRICS.add("h", "pump", needs_unit=True, costly=True)
def shortest_run(batch: WaterBatch) -> Floats:
    """A pump's shortest run, around the clock; the whole period if it never starts."""
    on, span = _switched_on(batch), batch.runs.day.span[..., None]
    twice = np.concatenate([on, on])  # A run across the period's end is whole in the second copy.
    running = np.cumsum(twice * np.concatenate([span, span]), axis=0)
    so_far = running - np.maximum.accumulate(np.where(twice, 0, running), axis=0)
    stops = on & ~np.roll(on, -1, axis=0)
    return np.where(stops, so_far[len(on) :], batch.runs.period.duration).min(axis=0)


@OPERATION_METRICS.add("h", "pump", needs_unit=True, costly=True)
def stalled_time(batch: WaterBatch) -> Floats:
    """How long a pump is on and delivers nothing, against full tanks or too high a head."""
    states, span = batch.day_states, batch.runs.day.span[..., None]
    stalled = (states.speed > 0) & (states.power < _IDLING)
    return integral(stalled, span) + stalled[-1]  # The last instant counts as a second.


@OPERATION_METRICS.add("", "tank", costly=True)
def empty_share(batch: WaterBatch) -> Floats:
    """The share of the period for which a tank stands at its reserve level, or below."""
    runs = batch.runs
    empty = runs.level <= runs.reserve + _DREGS
    return integral(empty, runs.day.span[..., None]) / max(runs.period.duration, 1)


@OPERATION_METRICS.add("kWh", "pump", needs_unit=True, costly=True)
def energy(batch: WaterBatch) -> Floats:
    """What one pump draws over the period."""
    return integral(batch.day_states.power, batch.runs.day.span[..., None])


def _switched_on(batch: WaterBatch) -> Bools:
    """(states, designs, pumps). States that last no time repeat the last that does."""
    lasts = batch.runs.day.span > 0
    state = np.maximum.accumulate(np.arange(len(lasts))[:, None] * lasts, axis=0)
    return (batch.day_states.speed > 0)[state, np.arange(len(batch))]
