"""The keys that state a study's load cases."""

from typing import Literal

from pydantic import Field, model_validator

from pipefront.settings import Count, Settings, Several, Share

FAILS_LARGEST = "fails:largest"


class LoadCase(Settings):
    """A further condition that a design must bear. What it leaves out is as in the base case."""

    name: str = Field(min_length=1)
    demand_multiplier: float = Field(1.0, gt=0)
    """A factor on customers' demands, on top of the file's own."""
    flat_demand: bool = False
    """Whether customers draw their base demand times the multipliers, without their patterns."""
    scale_inflows: bool = False
    """Whether these two and `demand_spread` act on wells, which are negative demands."""
    fire_flow: dict[str, str] | str = {}
    """By junction, on top of its demand, and always drawn in full. For `at_each`, one flow."""
    closed: Several[str] = []
    """Pipes, pumps or valves that are out of service. No control or schedule reopens them."""
    times: Several[str] | None = None
    min_pressure: str | None = None
    pressure_at: Several[str] | None = None
    hydrant_pressure: str | None = None
    """The least at a hydrant during its own fire, or `none`. By default it is `min_pressure`, even
    if `pressure_at` spares that junction, or else 0."""
    constraints: Several[str] | None = None
    """In place of the study's, of which all hold here but those on metrics of a period."""

    at_each: Several[str] | None = None
    """Junctions, each of which draws the one `fire_flow` in a case of its own."""
    close_each: Several[str] | None = None
    """Links, each of which is out of service in a case of its own, as is any duplicate."""
    excepted: Several[str] = Field([], alias="except")
    """Those to leave out; `fails:largest` for all that the largest pipes fail."""
    demand_spread: float | None = Field(None, gt=0, le=1)
    """The coefficient of variation of each junction's demand, for random draws."""
    draws: Count | None = Field(None, le=1_000_000)
    """How many sets of uncertain demands the search uses, and how many others verify."""
    confidence: Share | None = None
    """The share of the cases in which all limits must hold: by default all. `demand_spread` needs
    one below 1."""

    start: str | None = None
    """A time of day, as `"19:00"` or `7 PM`, or the time since the base run began, as `19 h`."""
    duration: str | None = None
    """How long it lasts. With a `start`, it is by default an instant."""
    tank_levels: str | dict[str, str] = "base"
    """For all tanks, or by id, pattern or tag: `base` (as in the design's base run at `start`),
    `lowest` (the lowest normal level), `full`, or a level above the floor."""
    use_reserve: bool = False
    """Whether tanks may fall below their lowest normal level, until they have given the file's
    minimum volume or reached their floor."""
    running: Several[str] | None = None
    """The pumps that run at full speed throughout, whatever their controls. `[]` is a power cut."""
    other_pumps: Literal["stopped", "as_usual"] = "stopped"
    """With `as_usual`, the pumps that are not `running` follow their own controls."""

    @model_validator(mode="after")
    def _fits_together(self) -> "LoadCase":
        given = self.model_fields_set
        kinds = [
            k for k in ("at_each", "close_each", "demand_spread") if getattr(self, k) is not None
        ]
        drawn, several = self.demand_spread is not None, len(kinds) > 1
        faults = {
            f"a load case has only one of {' and '.join(kinds)}. Make two load cases.": several,
            "`at_each` needs one `fire_flow` for all its junctions, such as '1000 gpm'.": (
                self.at_each is not None and not isinstance(self.fire_flow, str)
            ),
            "say where the fire is: add `at_each`, or give `fire_flow` by junction.": (
                self.at_each is None and isinstance(self.fire_flow, str)
            ),
            "`except` goes with `at_each` or `close_each`.": self.excepted and (drawn or not kinds),
            "`confidence` goes with `demand_spread`, `at_each` or `close_each`.": (
                self.confidence is not None and not kinds
            ),
            "`draws` goes with `demand_spread`.": self.draws is not None and not drawn,
            "no design holds in all possible demands. Give a `confidence` below 1, such as 0.9.": (
                drawn and self.confidence == 1
            ),
            "an event is checked at every step. Remove `times`, or `start` and `duration`.": (
                self.times is not None and self.is_timed
            ),
            "`hydrant_pressure` goes with `fire_flow`.": (
                self.hydrant_pressure is not None and not self.fire_flow
            ),
            "`other_pumps` goes with `running`.": "other_pumps" in given and self.running is None,
        }
        for message, found in faults.items():
            if found:
                raise ValueError(message)
        return self

    @property
    def alters_demand_or_tanks(self) -> bool:
        demand = self.fire_flow or self.flat_demand or self.demand_spread
        tanks = self.use_reserve or self.tank_levels != "base"
        return bool(demand or self.demand_multiplier != 1 or tanks)

    @property
    def is_timed(self) -> bool:
        return self.start is not None or self.duration is not None


class CaseSettings(Settings):
    """Keys of a `problem:` block. A kind's own settings extend these."""

    load_cases: list[LoadCase] = []
    times: Several[str] = []
    """When to check a network that has a duration, as `[7 h, "18:30"]`. By default, at every
    step."""
    pressure_at: Several[str] | None = None
    """The junctions that `min_pressure` binds, in every case. By default, all."""
