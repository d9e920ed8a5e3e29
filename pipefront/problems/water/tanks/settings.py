"""The keys of a `problem:` block that design tanks."""

from typing import Literal

from pydantic import Field

from pipefront.problems.ranges import Grid, Range
from pipefront.problems.water.settings import WaterSettings
from pipefront.settings import Count, Settings, Several

TableSource = str | list[dict[str, str]]
CostSource = TableSource
"""A formula, or a table of `volume` and `cost` as a list or a file."""


class TankEntry(Settings):
    """What it leaves out stays as in the network's file. Levels count from the floor."""

    initial_level: Grid | None = None
    diameter: Grid | None = None
    height: Grid | None = None
    """The full level."""
    elevation: Grid | None = None
    """Of the floor."""
    same_as: str | None = None
    """Another tank, whose chosen values this one shares where it lists none of its own."""
    reserve_level: str | None = None
    """The top of the fire and emergency reserve. By default, the file's minimum level."""
    cost: CostSource | None = None
    """In place of the problem's."""


class Riser(Settings):
    length: str
    catalogue: TableSource | None = None
    """Of diameter and cost, with optional roughness. By default, the problem's."""


class NewTankSettings(Settings):
    """Tanks that may be built, each at a junction of its own."""

    at: Several[str]
    """The junctions to choose from: ids, patterns, and tags as `tag:NAME`."""
    count: Count = Field(default=1, le=100)
    optional: bool = True
    """Whether fewer than `count` may be built."""
    diameter: Grid
    overflow_elevation: Grid
    lowest_elevation: Grid
    """Of the lowest normal level, which is the tank's minimum level in the written file."""
    reserve_depth: Grid = ["0 m"]
    """The water below that level, kept for fires and emergencies."""
    initial_fill: Grid = Range.model_validate({"from": "0", "to": "1", "step": "0.05"})
    """The level at the start: 0 at the lowest normal level, and 1 at the overflow."""
    riser: Riser
    cost: CostSource | None = None
    """In place of `tank_cost`."""


class TankSettings(Settings):
    tanks: dict[str, TankEntry] = {}
    """The network's own tanks that are designed, by id."""
    new_tanks: NewTankSettings | None = None
    tank_cost: CostSource | None = None
    """Of one tank."""

    def shared_cost(self) -> tuple[str, CostSource | None]:
        """The key that prices any tank without a price of its own, and that price."""
        return "tank_cost", self.tank_cost

    def is_priced(self, tank: str) -> bool:
        """A tank that stays as it is built costs nothing, unless it has a price of its own."""
        entry = self.tanks[tank]
        entries = entry, self.tanks.get(entry.same_as or "", entry)
        shaped = any(e.diameter or e.height or e.elevation for e in entries)
        return shaped or entry.cost is not None


class TankDesignSettings(WaterSettings):
    kind: Literal["tank-design"]
    tanks: dict[str, TankEntry] = Field(min_length=1)
    """By id. The cost and the tank metrics cover these tanks."""
    cost: CostSource | None = None
    """Of one tank."""

    def shared_cost(self) -> tuple[str, CostSource | None]:
        return "cost", self.cost

    def is_priced(self, tank: str) -> bool:
        return True
