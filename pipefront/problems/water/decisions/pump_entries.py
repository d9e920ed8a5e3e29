"""An entry of `pumps`, which several sorts of decision read, and the limits that it brings."""

from dataclasses import replace
from typing import Any, Literal, Self

from pydantic import model_validator

from pipefront.errors import InputError, at, unknown
from pipefront.networks.units import seconds
from pipefront.networks.water.network import WaterNetwork
from pipefront.problems.expressions.scope import Scope
from pipefront.problems.goals import Constraint
from pipefront.problems.ranges import ValueGrid
from pipefront.problems.water.model import WaterModel
from pipefront.problems.water.operation.clock import DAY
from pipefront.settings import Settings, Several, Whole


class TriggerEntry(Settings):
    """Levels count from the tank's floor. By default they are a grid over its whole range."""

    tank: str
    start_level: ValueGrid | None = None
    """The pump starts when the tank falls to this level."""
    stop_level: ValueGrid | None = None
    periods: Several[str] = []
    """`tariff` for levels of their own at each price, or the clock times at which periods begin."""


class PumpEntry(Settings):
    schedule: str | None = None
    """The step of a daily schedule, which stands in place of the pump's pattern and controls."""
    speeds: ValueGrid | None = None
    """The relative speeds at which a scheduled pump may run. By default, its speed in the file."""
    triggers: TriggerEntry | None = None
    """Levels at which it starts and stops, in place of its pattern and controls."""
    max_starts: Whole | None = None
    """In a day, counted around the clock."""
    min_run: str | None = None
    """The shortest time for which it runs, once started."""
    catalogue: str | list[dict[str, str]] | None = None
    """A table of name, cost, flow, head and optional efficiency, with a row per point."""
    action: Literal["replace", "duplicate"] = "replace"
    """`duplicate` buys a pump to stand beside this one, or none."""
    keep: bool = False
    """Whether a pump to be replaced may be left as it is, at no cost."""
    head: ValueGrid | None = None
    """Heads to which its curve may be scaled."""
    cost: str | None = None
    """Of that head: a formula of `head` and the rated `flow`, as plain numbers in SI."""

    @model_validator(mode="after")
    def _agree(self) -> Self:
        given = {key for key in self.model_fields_set if getattr(self, key) is not None}
        needs = {
            "speeds": ("schedule",),
            "max_starts": ("schedule", "triggers"),
            "min_run": ("schedule", "triggers"),
            "action": ("catalogue",),
            "keep": ("catalogue",),
            "head": ("cost",),
            "cost": ("head",),
        }
        for key, others in needs.items():
            if key in given and not given.intersection(others):
                raise ValueError(f"`{key}` needs `{'` or `'.join(others)}`. Add it.")
        for pair in (("schedule", "triggers"), ("catalogue", "head")):
            if given.issuperset(pair):
                raise ValueError("give `{}` or `{}`, but not both.".format(*pair))
        if not given:
            raise ValueError("nothing varies. Add `schedule`, `triggers`, `catalogue` or `head`.")
        return self


def pump_ids(network: WaterNetwork) -> list[str]:
    return [network.links[link] for link in network.pumps]


def entries_with(key: str, settings: Any, model: WaterModel) -> dict[str, PumpEntry]:
    """By pump, the entries that have this key."""
    entries = {pump: entry for pump, entry in settings.pumps.items() if getattr(entry, key)}
    for pump in entries:
        with at("pumps", pump):
            if pump not in (known := pump_ids(model.given)):
                raise InputError(unknown("pump", pump, known))
    return entries


def with_twin(pump: str, model: WaterModel) -> list[str]:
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
