"""A figure, described once. `figures.py` draws it with Matplotlib, and `plots.js` with Plotly.

All text is plain, sizes are in CSS pixels, and a NaN breaks a line or an outline.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from pipefront.arrays import Array, Floats, Ints

INK, GREY, PALE, RED, BLUE = "#1c2733", "#6b7785", "#b9c3cd", "#c8352b", "#1769aa"
VIRIDIS = ("#440154", "#414487", "#2a788e", "#22a884", "#7ad151", "#ecd91c")
RIGHT, ABOVE, BELOW = 0, 2, 6
_CATEGORIES = (BLUE, "#e08a00", "#13926b", "#c4458f", "#6f4fb5", "#45b3e0", "#8c5a2b", "#8a9a1e")

Dash = Literal["solid", "dash", "dot"]
Symbol = Literal["circle", "square", "diamond", "triangle-down", "star", "circle-open"]
Hover = Mapping[str, Array | Sequence[str]]
"""What the page tells of the element under the pointer: columns, by label."""


def strung(rows: Array) -> Floats:
    """The rows of a table as the pieces of one broken line."""
    return np.column_stack([rows, np.full(len(rows), np.nan)]).ravel()


@dataclass(frozen=True)
class Pen:
    colour: str
    width: float = 2.0
    dash: Dash = "solid"
    name: str = ""
    """Its entry in the legend, if it has one."""


def category_pen(number: int, name: str = "") -> Pen:
    """Dashes tell lines apart once the colours repeat."""
    dashes: tuple[Dash, ...] = "solid", "dash", "dot"
    turn, colour = divmod(number, len(_CATEGORIES))
    return Pen(_CATEGORIES[colour], 2, dashes[turn % len(dashes)], name)


@dataclass(frozen=True)
class Shade:
    """Colours by value, with a colour bar."""

    label: str
    values: Floats
    low: float
    high: float
    colours: Sequence[str] = VIRIDIS

    @classmethod
    def of(cls, label: str, values: Floats) -> "Shade":
        finite = values[np.isfinite(values)]
        low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 1.0)
        pad = 0.05 * (abs(high) or 1) if np.isclose(low, high, atol=0) else 0
        return cls(label, values, low - pad, high + pad)


@dataclass(frozen=True)
class Line:
    x: Floats
    y: Floats
    pen: Pen
    opacity: float = 1.0
    group: str = ""
    """The legend entry with which it is hidden, if it has none of its own."""


@dataclass(frozen=True)
class Area:
    x: Floats
    y: Floats
    colour: str
    opacity: float = 0.16
    group: str = ""


@dataclass(frozen=True)
class Points:
    x: Floats
    y: Floats
    colour: str | Shade
    size: float = 7.0
    symbol: Symbol = "circle"
    name: str = ""
    opacity: float = 1.0
    hover: Hover = field(default_factory=dict)
    designs: Ints | None = None
    """The design that a click on each point shows."""


@dataclass(frozen=True)
class Tags:
    """Texts beside points."""

    x: Floats
    y: Floats
    texts: Sequence[str]
    side: Ints
    """Per text, in eighths of a turn anticlockwise from the right."""
    size: float = 10.0


@dataclass(frozen=True)
class Links:
    """Each link runs through three points, so that parallel ones can part."""

    x: Floats
    y: Floats
    """(links, 3)."""
    pens: Sequence[Pen]
    pen: Ints
    """Per link, a place in `pens`."""
    shade: Shade | None = None
    """Replaces the pen's colour wherever it has a value."""
    arrows: bool = False
    hover: Hover = field(default_factory=dict)


Mark = Line | Area | Points | Tags | Links


@dataclass(frozen=True)
class Axis:
    label: str = ""
    log: bool = False
    limits: tuple[float, float] | None = None
    names: Sequence[str] = ()
    """In place of the numbers 0, 1, 2…"""
    hidden: bool = False


@dataclass(frozen=True)
class Plot:
    title: str
    x: Axis
    y: Axis
    marks: Sequence[Mark]
    caption: str = ""
    shape: Literal["chart", "wide", "map"] = "chart"
    """A map has one scale in both directions."""
    height: int = 360


Panel = list[Plot]
"""Plots that share a place on the page, with a list to choose from."""
