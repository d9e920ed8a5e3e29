"""What schedules and trigger levels share: which pumps they run, and the limits on them."""

from dataclasses import replace

from pipefront.errors import InputError, at, unknown
from pipefront.networks.units import seconds
from pipefront.networks.water.network import WaterNetwork
from pipefront.problems.expressions.scope import Scope
from pipefront.problems.goals import Constraint
from pipefront.problems.water.model import Model
from pipefront.problems.water.operation.clock import DAY
from pipefront.problems.water.operation.settings import OperationSettings, PumpEntry


def pump_ids(network: WaterNetwork) -> list[str]:
    return [network.links[link] for link in network.pumps]


def entries_with(key: str, settings: OperationSettings, model: Model) -> dict[str, PumpEntry]:
    """By pump, the entries that have this key."""
    entries = {pump: entry for pump, entry in settings.pumps.items() if getattr(entry, key)}
    for pump in entries:
        with at("pumps", pump):
            if pump not in (known := pump_ids(model.given)):
                raise InputError(unknown("pump", pump, known))
    return entries


def with_twin(pump: str, model: Model) -> list[str]:
    """A pump, and any that may be bought to stand beside it. Each is run on its own."""
    return [pump, model.beside[pump]] if pump in model.beside else [pump]


def shortest_run(entry: PumpEntry) -> float:
    with at("min_run"):
        span = seconds(entry.min_run or "0 h")
        if not 0 <= span <= DAY:
            raise InputError("give a time within a day, such as '2 h'.")
    return span


def pump_limits(scope: Scope, pump: str, entry: PumpEntry) -> list[Constraint]:
    """They also judge a file that was not designed here."""
    rules = {f'stalled_time["{pump}"] <= 0 h': f"pump {pump} delivers whenever it is on"}
    if entry.max_starts is not None:
        rules[f'starts["{pump}"] <= {entry.max_starts}'] = f"max_starts of pump {pump}"
    if entry.min_run is not None:
        rules[f'shortest_run["{pump}"] >= {shortest_run(entry) / 3600} h'] = (
            f"min_run of pump {pump}"
        )
    return [
        replace(limit, text=text, standing=True)
        for rule, text in rules.items()
        for limit in Constraint.parse(scope.built_in, rule)
    ]
