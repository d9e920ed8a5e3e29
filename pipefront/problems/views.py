"""What there is to draw of a design, in terms that suit every kind of problem.

Values are metric, and a label ends in its unit, as `pressure (m)` does. Reports convert them to
the user's units by that label.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from pipefront.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Levels:
    """The heights of a network, in metres, from which its long sections and schedules are made."""

    ground: Floats
    """Per node; NaN where it is unknown."""
    water: Floats
    """(links, 2): the level of the water, or its head, at each link's start and end."""
    water_name: str = "water level"
    invert: Floats | None = None
    """(links, 2), for a sewer. Mains have none."""
    profiles: dict[int, Floats] = field(default_factory=dict)
    """By link, (points, 2) of the ground between its ends: distance from its start, and level."""


@dataclass(frozen=True)
class NetworkMap:
    nodes: Sequence[str]
    roles: Sequence[str]
    """Per node: `junction`, `reservoir`, `tank`, `manhole`, `drop`, `pump station` or `outlet`."""
    coordinates: Floats
    """(nodes, 2); NaN where the network gives none."""
    links: Sequence[str]
    start: Ints
    end: Ints
    length: Floats
    diameter: Floats
    """In metres; NaN for a pump or a valve."""
    node_values: dict[str, Floats] = field(default_factory=dict)
    """By a label with its unit, such as `pressure (m)`; NaN where there is none."""
    link_values: dict[str, Floats] = field(default_factory=dict)
    detached: Sequence[int] = ()
    """The links that start at a manhole of their own, beside their node."""
    vertices: dict[int, Floats] = field(default_factory=dict)
    """By link, the (points, 2) at which it bends between its ends."""
    us: bool = False
    """Whether the user works in US units. Lengths and diameters here are in metres regardless."""
    crs: str | None = None
    """The coordinates' reference system as WKT, where it is known."""
    flow_unit: str = ""
    """The user's own, such as `mgd`. By default L/s, or in US units gpm (cfs for a sewer)."""
    kinds: Sequence[str] = ()
    """Per link: `pipe`, `force main`, or what else it is, such as `pump`, `valve` or `weir`."""
    designed: Bools | None = None
    """The links that the design builds or changes, if not all. The others are drawn pale."""
    link_texts: dict[str, Sequence[str]] = field(default_factory=dict)
    """Further columns for the pipe schedule and the layers, such as `material`."""
    levels: Levels | None = None


@dataclass(frozen=True)
class Series:
    name: str
    x: Floats
    y: Floats
    """A NaN breaks the line. With the style `steps`, each value holds until the next `x`."""
    style: Literal["line", "ground", "pipe", "water", "limit", "steps"] = "line"
    tags: Sequence[str] = ()
    """A name for each point, such as a manhole's."""
    backdrop: str = ""
    """The label of a second axis, such as `tariff`. The series is shaded behind the others."""


@dataclass(frozen=True)
class Chart:
    title: str
    x_label: str
    y_label: str
    series: list[Series]


@dataclass(frozen=True)
class Views:
    map: NetworkMap | None = None
    quantities: dict[str, Any] = field(default_factory=dict)
    """What is built, as columns under headings with units: a row per pipe size, or per tank."""
    charts: list[Chart] = field(default_factory=list)
    tables: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Further tables by title, such as `Works`, each as `quantities` is. They are also saved."""
