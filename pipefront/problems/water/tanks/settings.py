"""The keys of a `problem:` block that design tanks."""

from typing import Literal

from pydantic import Field

from pipefront.problems.ranges import Grid
from pipefront.problems.water.settings import WaterSettings
from pipefront.settings import Settings

CostSource = str | list[dict[str, str]]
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


class TankSettings(Settings):
    tanks: dict[str, TankEntry] = {}
    """The network's own tanks that are designed, by id."""
    tank_cost: CostSource | None = None
    """Of one tank."""

    def shared_cost(self) -> tuple[str, CostSource | None]:
        """The key that prices any tank without a price of its own, and that price."""
        return "tank_cost", self.tank_cost


class TankDesignSettings(WaterSettings):
    kind: Literal["tank-design"]
    tanks: dict[str, TankEntry] = Field(min_length=1)
    """By id. The cost and the tank metrics cover these tanks."""
    cost: CostSource | None = None
    """Of one tank."""

    def shared_cost(self) -> tuple[str, CostSource | None]:
        return "cost", self.cost
