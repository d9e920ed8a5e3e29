"""The `problem:` block of a sewer-upgrade study."""

from typing import Literal

from pydantic import Field

from pipefront.settings import Settings, Several


class Storage(Settings):
    """Tanks that may be built at nodes, from the node's floor up to its rim."""

    nodes: Several[str] = Field(min_length=1)
    """Ids, patterns such as `J1*`, or `tag:NAME`."""
    volumes: Several[str] = Field(min_length=1, max_length=200)
    """The sizes on offer, such as `500 m3`."""
    cost: str
    """An expression of `volume`, in m³."""


class StormCase(Settings):
    """A further storm that a design must bear. What it leaves out is as in the model."""

    name: str = Field(min_length=1)
    rain: str | None = None
    """For every gauge: a time series of the model, or a table of `time` and `intensity`."""
    rain_factor: float = Field(1.0, ge=0, le=100)
    inflow_factor: float = Field(1.0, ge=0, le=100)
    """Multiplies the hydrographs under [INFLOWS]."""
    duration: str | None = None
    """Of the run."""
    constraints: Several[str] | None = None
    """In place of the study's own."""


class SewerUpgradeSettings(Settings):
    kind: Literal["sewer-upgrade"]
    network: str
    """A SWMM file."""
    catalogue: str | list[dict[str, str]]
    """A table, or a list, of diameter and cost, with optional manning."""
    pipes: Several[str] | None = None
    """The conduits that may be enlarged: ids, patterns or `tag:NAME`. By default, all that can."""
    parallel: bool | Several[str] = Field(False, union_mode="left_to_right")
    """Whether a second pipe may be laid beside those conduits instead, or beside which."""
    min_cover: str = "0.3 m"
    """From the ground to the crown of a new pipe."""
    storage: Storage | None = None
    load_cases: list[StormCase] = []
    """Storms besides the model's own."""
