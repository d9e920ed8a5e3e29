"""What there is to draw of a design, in terms that suit every kind of problem."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from pipefront.arrays import Floats, Ints


@dataclass(frozen=True)
class NetworkMap:
    nodes: Sequence[str]
    roles: Sequence[str]
    """Per node: `junction`, `reservoir`, `tank` or `outlet`."""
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


@dataclass(frozen=True)
class Series:
    name: str
    x: Floats
    y: Floats
    """A NaN breaks the line."""
    style: Literal["line", "ground", "pipe", "water", "limit", "steps"] = "line"
    tags: Sequence[str] = ()
    """A name for each point, such as a manhole's."""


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
