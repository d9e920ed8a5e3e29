"""The `problem:` block of a pipe-sizing study."""

from typing import Literal

from pydantic import Field

from pipefront.problems.ranges import Grid
from pipefront.problems.water.period import PeriodSettings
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


class LoadCase(Settings):
    """A further condition that a design must bear. What it leaves out is as in the base case."""

    name: str = Field(min_length=1)
    demand_multiplier: float = Field(1.0, gt=0)
    fire_flow: dict[str, str] = {}
    """Flow by junction, on top of its demand."""
    closed: Several[str] = []
    """Pipes, pumps or valves that are out of service."""
    times: Several[str] | None = None
    min_pressure: str | None = None
    constraints: Several[str] | None = None


class PricedHead(Settings):
    head: Grid
    cost: str
    """A formula of `head`, and for a pump its rated `flow`, as plain numbers in SI."""


class PipeSizingSettings(PeriodSettings):
    kind: Literal["pipe-sizing"]
    network: str
    """An EPANET file."""
    catalogue: CatalogueSource
    """A table, or a list, of diameter and cost, with optional roughness and name."""
    min_pressure: str
    """At every junction. Also the base of the resilience indices."""
    pipes: Several[str] = ["*"]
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
    pumps: dict[str, PricedHead] = {}
    """Pumps whose head is to be chosen."""
    load_cases: list[LoadCase] = []
    times: Several[str] = []
    """When to check a network that has a duration. By default, at every hydraulic step."""
    node_data: str | None = None
    pipe_data: str | None = None
    engine: Literal["auto", "epanet"] = "auto"
    """`auto` takes the compiled kernel wherever it covers the network."""
