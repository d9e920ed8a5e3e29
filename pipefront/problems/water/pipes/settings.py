"""The keys of a `problem:` block that design pipes."""

from typing import Literal

from pipefront.problems.ranges import Grid
from pipefront.problems.water.settings import WaterSettings
from pipefront.settings import Settings, Several

Action = Literal["replace", "duplicate"]
CatalogueSource = str | list[dict[str, str]]


class Group(Settings):
    """Pipes that are treated alike. What it leaves out, it takes from the problem."""

    pipes: Several[str]
    """Ids, patterns such as `P-1*`, and tags as `tag:NAME`."""
    name: str | None = None
    shared: bool = True
    """Whether the pipes all get one size."""
    action: Action | None = None
    keep: bool | None = None
    catalogue: CatalogueSource | None = None


class PricedHead(Settings):
    head: Grid
    cost: str
    """A formula of `head`, and for a pump its rated `flow`, as plain numbers in SI."""


class PipeSettings(Settings):
    catalogue: CatalogueSource | None = None
    """A table, or a list, of diameter and cost, with optional roughness and name."""
    pipes: Several[str] = []
    """The pipes outside any group that are sized, each on its own."""
    groups: list[Group] = []
    action: Action = "replace"
    """`duplicate` lays a parallel pipe, or none."""
    keep: bool = False
    """Whether a pipe to be replaced may be left as it is, at no cost."""
    split: bool = False
    """Whether a pipe may be of two adjacent sizes in series."""
    sources: dict[str, PricedHead] = {}
    """Reservoirs whose head is to be chosen."""

    def pump_heads(self) -> dict[str, PricedHead]:
        return {}


class PipeSizingSettings(PipeSettings, WaterSettings):
    kind: Literal["pipe-sizing"]
    catalogue: CatalogueSource
    """A table, or a list, of diameter and cost, with optional roughness and name."""
    min_pressure: str
    """At every junction. Also the base of the resilience indices."""
    pipes: Several[str] = ["*"]
    """The pipes outside any group that are sized, each on its own."""
    pumps: dict[str, PricedHead] = {}
    """Pumps whose head is to be chosen."""

    def pump_heads(self) -> dict[str, PricedHead]:
        return self.pumps
