"""The keys of a `problem:` block that design pumps and valves."""

from typing import Literal, Self

from pydantic import model_validator

from pipefront.problems.ranges import Grid
from pipefront.settings import Settings, Several, Whole


class TriggerEntry(Settings):
    """Levels count from the tank's floor. By default they are a grid over its whole range."""

    tank: str
    start_level: Grid | None = None
    """The pump starts when the tank falls to this level."""
    stop_level: Grid | None = None
    periods: Several[str] = []
    """`tariff` for levels of their own at each price, or the clock times at which periods begin."""


class PumpEntry(Settings):
    schedule: str | None = None
    """The step of a daily schedule, which stands in place of the pump's pattern and controls."""
    speeds: Grid | None = None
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
    head: Grid | None = None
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


class ValveEntry(Settings):
    setting: Grid
    """A pressure, a flow or a loss coefficient, as the valve's type has it."""
    schedule: str | None = None
    """The step at which the setting may change through the day. By default it is fixed."""


class OperationSettings(Settings):
    pumps: dict[str, PumpEntry] = {}
    valves: dict[str, ValveEntry] = {}
    allow_drawdown: bool = False
    """Whether tanks may end lower than they began, or empty, where no limit forbids it."""
    carbon_intensity: float | dict[str, float] | None = None
    """In kg of CO₂ per kWh: one value, or one from each time of day on."""
