"""The keys of a `problem:` block that design pipes."""

from typing import Literal

from pydantic import Field

from pipefront.problems.ranges import ValueGrid
from pipefront.problems.water.decisions.pump_entries import PumpEntry
from pipefront.settings import Settings, Several

CatalogueSource = str | list[dict[str, str]]
Actions = Several[Literal["leave", "line", "replace", "duplicate"]]


class Work(Settings):
    """The terms of one action. What it leaves out, it takes from the catalogue."""

    cost: str | dict[str, str] | None = None
    """Per metre: a formula of the catalogue's columns and those of `pipe_data`, in SI. Or `by`, a
    column of `pipe_data`, with a formula for each of its values and perhaps for `other`."""
    roughness: str | None = None


class Lining(Work):
    thickness: str | None = None
    """Of the lining, which narrows the bore by twice this."""


class Group(Settings):
    """Pipes that are treated alike. What it leaves out, it takes from the problem."""

    pipes: Several[str]
    """Ids, patterns such as `P-1*`, and tags as `tag:NAME`."""
    name: str | None = None
    shared: bool = True
    """Whether the pipes all get one size."""
    action: Actions | None = None
    keep: bool | None = None
    catalogue: CatalogueSource | None = None
    line: Lining | None = None
    replace: Work | None = None
    duplicate: Work | None = None
    shrink: bool | None = None
    min_diameter: str | None = None


class PricedHead(Settings):
    head: ValueGrid
    cost: str
    """A formula of `head`, as a plain number in SI."""


class PipeSettings(Settings):
    catalogue: CatalogueSource | None = None
    """A table, or a list, of diameter and cost, and perhaps inner diameter, class and more."""
    pipes: Several[str] = []
    """The pipes outside any group that are sized, each on its own."""
    groups: list[Group] = []
    action: Actions = ["replace"]
    """What may be done to a pipe. Unless that is `replace` alone, it may also be left."""
    keep: bool = False
    """Whether a pipe to be replaced may be left as it is, at no cost."""
    line: Lining = Lining()
    replace: Work = Work()
    duplicate: Work = Work()
    shrink: bool = True
    """Whether a pipe may be replaced by one of a smaller bore."""
    min_diameter: str | None = None
    """The least nominal size of a new pipe."""
    one_size: Several[str] = []
    """What has one size all along: each unbranched `run`, each `tag`, or each value of a column of
    `pipe_data`, such as a street's name."""
    bottlenecks: bool = True
    """Whether a new pipe may lie between two larger new ones."""
    capital_budget: float | None = Field(None, gt=0)
    """What can be spent at first. The list of works says which of them to do with it."""
    split: bool = False
    """Whether a pipe may be of two adjacent sizes in series."""
    sources: dict[str, PricedHead] = {}
    """Reservoirs whose head is to be chosen."""
    pumps: dict[str, PumpEntry] = {}
    """By id: how each is run, what may be bought for it, or the heads that it may have."""

    def pump_heads(self) -> dict[str, PumpEntry]:
        return {pump: entry for pump, entry in self.pumps.items() if entry.head is not None}
