"""The `problem:` block of a sewer study."""

from itertools import pairwise
from typing import Annotated, Literal

from pydantic import Field, field_validator

from pipefront.problems.sewers.quality import QualitySettings
from pipefront.settings import Count, Settings, Several, Share

Curve = Annotated[list[tuple[float, float]], Field(min_length=2)]
Positive = Annotated[float, Field(gt=0)]


class RuleSettings(Settings):
    """Each a constant, or an expression of `diameter` and `flow`."""

    min_cover: str | None = None
    """From the ground to the crown. With neither this nor `min_depth`, it is 0."""
    max_cover: str | None = None
    min_depth: str | None = None
    """From the ground to the invert."""
    max_depth: str | None = None
    min_velocity: str | None = None
    max_velocity: str | None = None
    min_filling: str | None = None
    """Depth of flow over diameter."""
    max_filling: str | None = None
    min_slope: str | None = None
    max_slope: str | None = None
    align: Literal["crown", "invert"] = "crown"
    """The line that may not rise at a manhole."""


class CostFormulas(Settings):
    """Expressions of `diameter` and `depth` (to the invert), both in metres."""

    pipe: str
    """Per metre, at the mean depth of its ends."""
    manhole: str = "0"
    outlet_manhole: bool = True
    """Whether the manhole at an outlet is paid for."""


class Drops(Settings):
    """Drop manholes, one for each pipe that arrives well above the pipe that leaves."""

    cost: str
    """An expression of `height`, in metres."""
    free_height: str = "0 m"
    """A step no higher than this needs no drop manhole."""
    max_height: str | None = None


class Pumps(Settings):
    """Pump stations, which let a pipe start above those that arrive."""

    cost: str
    """`li-matthew-1990`, or an expression of `flow` (m³/s) and `lift` (m)."""
    max_lift: str | None = None


class Indices(Settings):
    """The performance curves of Tabesh and Madani (2006), and the loads of `reliability`."""

    filling: Curve = [(0, 0), (0.1, 0.25), (0.5, 1), (0.8, 1), (1, 0.5)]
    """Points of filling and index."""
    velocity: Curve = [(0, 0), (0.3, 0.25), (0.75, 1), (4.6, 1), (6.1, 0.25)]
    """Points of velocity (m/s) and index."""
    loads: Several[Positive] = Field(default=[1, 1.5, 2], min_length=1)
    """Multiples of the design flows."""
    weights: Several[Share] = [0.7, 0.2, 0.1]

    @field_validator("filling", "velocity")
    @classmethod
    def _ascends(cls, curve: Curve) -> Curve:
        if any(a[0] >= b[0] for a, b in pairwise(curve)):
            raise ValueError("list the points from left to right, each at a new place.")
        return curve


class SewerSettings(Settings):
    """What every kind of sewer problem has."""

    network: str
    """A table of pipes."""
    diameters: Several[str] = Field(min_length=1, max_length=200)
    """The sizes on offer."""
    diameter_unit: str | None = None
    """The unit of those `diameters` that have none of their own."""
    manning: float = Field(0.013, ge=0.001, le=0.2)
    """Manning's n, for pipes that have none of their own."""
    cost: str | CostFormulas
    """`mansouri-1999`, `moeini-2013`, `meredith-1972`, `li-matthew-1990`, or formulas."""
    rules: RuleSettings = RuleSettings()
    drops: Drops | None = None
    pumps: Pumps | None = None
    indices: Indices = Indices()
    quality: QualitySettings | None = None
    """The wastewater, for metrics of its quality."""
    coordinates: str | None = None
    """A table of `node`, `x` and `y`, for the map."""
    pipe_data: str | None = None
    """A table whose further columns become names in objectives and constraints."""


class TreeSettings(SewerSettings):
    """What sizing a given tree adds."""

    outlets: Several[str] = []
    """The nodes at which a table's sewer may end. By default, wherever no pipe leaves."""
    peaking_factor: str | None = None
    """Multiplies the accumulated `inflow`: a number, or an expression of that `flow` (m³/s)."""
    encoding: Literal["diameters", "levels"] = "diameters"
    """What the genes of a metaheuristic stand for."""
    level_steps: Annotated[Count, Field(ge=2, le=2**20)] = 64
    level_range: str = "2 m"
    """How far the `levels` encoding may sink a node below its highest workable level."""
