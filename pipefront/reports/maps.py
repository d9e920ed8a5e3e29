"""Maps of a design: one by diameter, and one for each value at its nodes or links."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.problems.assessment import Assessment
from pipefront.problems.views import NetworkMap
from pipefront.reports.placement import place
from pipefront.reports.plots import (
    GREY,
    INK,
    PALE,
    RED,
    Axis,
    Hover,
    Links,
    Mark,
    Pen,
    Plot,
    Points,
    Shade,
    Symbol,
    Tags,
)
from pipefront.reports.wording import capital

_SIZE_COLOURS = (
    "#8fc7e8",
    "#2f8fce",
    "#18a27e",
    "#9dbb1f",
    "#f0a011",
    "#dc4a26",
    "#9c1b5e",
    "#351a5c",
)
_MOST_SIZES = 18
_MOST_TAGS = 60
_MOST_RINGS = 200
_SYMBOLS: dict[str, Symbol] = {"reservoir": "square", "tank": "diamond", "outlet": "triangle-down"}
_EXTENT = 1000.0


class Atlas:
    """Draws the designs of one study alike: a node keeps its place, and a size its colour."""

    def __init__(self, samples: Sequence[NetworkMap]) -> None:
        self._sizes = _sizes(np.concatenate([[], *(sample.diameter for sample in samples)]))
        self._positions: dict[tuple[str, ...], tuple[Floats, str]] = {}

    def maps(self, network: NetworkMap, assessment: Assessment) -> list[Plot]:
        position, caption = self._position(network)
        x, y = position.T
        links, roles = self._links(network, position), np.array(network.roles)
        plain = replace(links, pens=[replace(pen, colour=PALE, name="") for pen in links.pens])
        hover: Hover = {"node": network.nodes, **network.node_values}
        size = float(np.clip(110 / np.sqrt(len(x)), 3.5, 12))
        dots = Points(x, y, INK, 0.4 * size, hover=hover)
        tags = [_node_tags(network, position)] if len(x) <= _MOST_TAGS else []
        landmarks = [
            Points(x[at], y[at], INK, 13, symbol, role, hover={role: np.array(network.nodes)[at]})
            for role, symbol in _SYMBOLS.items()
            if (at := roles == role).any()
        ]
        rings = _rings(network, position, links, assessment)
        width, depth = np.ptp(position, axis=0)
        height = int(np.clip(120 + 480 * depth / max(width, 1), 320, 580))

        def plot(title: str, *marks: Mark) -> Plot:
            hidden, drawn = Axis(hidden=True), [*marks, *landmarks, *rings]
            return Plot(capital(title), hidden, hidden, drawn, caption, shape="map", height=height)

        return [
            plot("diameter (mm)", links, dots, *tags),
            *(
                plot(label, plain, replace(dots, colour=Shade.of(label, values), size=size))
                for label, values in network.node_values.items()
                if np.isfinite(values).any()
            ),
            *(
                plot(label, replace(plain, shade=Shade.of(label, values)), dots)
                for label, values in network.link_values.items()
                if np.isfinite(values).any()
            ),
        ]

    def _position(self, network: NetworkMap) -> tuple[Floats, str]:
        nodes, given = tuple(network.nodes), network.coordinates
        if nodes not in self._positions:
            position = place(given, network.start, network.end, network.length)
            placed = int((position != given).any(axis=1).sum())
            position = position - position.min(axis=0)
            position *= _EXTENT / (position.max() or 1)
            self._positions[nodes] = position, _provenance(placed, len(nodes))
        return self._positions[nodes]

    def _links(self, network: NetworkMap, position: Floats) -> Links:
        diameter = 1000 * network.diameter
        sizes = _sizes(network.diameter)
        pens = [self._pen(size, len(network.links)) for size in sizes]
        pen = np.searchsorted(sizes, diameter.round(1))
        shade = None
        if len(sizes) > _MOST_SIZES:
            pens = [replace(pen, name="") for pen in pens]
            shade = replace(Shade.of("diameter (mm)", diameter), colours=_SIZE_COLOURS)
        pens += [Pen(GREY, 1.5, "dot", "pump or valve"), Pen(PALE, 1, "dot", "not laid")]
        pen[np.isnan(diameter)], pen[diameter <= 0] = len(sizes), len(sizes) + 1
        course = _courses(position, network.start, network.end)
        heads = np.array(network.detached, int)  # A gap shows where a layout cuts a loop.
        course[heads, 0] += 0.5 * (course[heads, 1] - course[heads, 0])
        hover: Hover = {"link": network.links, "diameter (mm)": diameter, **network.link_values}
        arrows = "outlet" in network.roles  # Sewers run one way.
        return Links(course[..., 0], course[..., 1], pens, pen, shade, arrows, hover)

    def _pen(self, size: float, links: int) -> Pen:
        known = self._sizes if len(self._sizes) > 1 else [0, 2 * size]
        rank = float(np.interp(size, known, np.linspace(0, 1, len(known))))
        widest = float(np.clip(75 / np.sqrt(links), 3.5, 7))
        width = round(2 * widest * (0.33 + 0.67 * rank)) / 2
        return Pen(_blend(_SIZE_COLOURS, rank), width, name=f"{size:g}")


def _node_tags(network: NetworkMap, position: Floats) -> Tags:
    """Each id on the side of its node that is farthest from its links."""
    spot = position @ [1, 1j]
    here, there = np.r_[network.start, network.end], np.r_[network.end, network.start]
    turn = np.angle(spot[there] - spot[here])[:, None] - np.arange(8) * np.pi / 4
    crowding = np.full((len(spot), 8), -1.0)
    np.maximum.at(crowding, here, np.cos(turn).round(1))
    return Tags(spot.real, spot.imag, network.nodes, crowding.argmin(axis=1))


def _rings(
    network: NetworkMap, position: Floats, links: Links, assessment: Assessment
) -> list[Points]:
    """Around the elements that break a limit, or else the one that comes closest."""
    spots, texts = [], []
    for margin in assessment.violations[:_MOST_RINGS] or assessment.tightest[:1]:
        on_link = margin.per == "pipe"
        ids = list(network.links if on_link else network.nodes)
        if margin.element in ids:
            k = ids.index(margin.element)
            spots.append((links.x[k, 1], links.y[k, 1]) if on_link else tuple(position[k]))
            texts.append(f"{margin.shown(margin.value)} for {margin.constraint}, {margin.place}")
    if not spots:
        return []
    x, y = np.array(spots).T
    name = "broken limit" if assessment.violations else "tightest limit"
    return [
        Points(x, y, RED, 19 if len(spots) < 5 else 11, "circle-open", name, hover={name: texts})
    ]


def _sizes(diameter: Floats) -> Floats:
    """The distinct diameters, in millimetres."""
    return np.unique((1000 * diameter[diameter > 0]).round(1))


def _blend(colours: Sequence[str], share: float) -> str:
    place = share * (len(colours) - 1)
    below = min(int(place), len(colours) - 2)
    ends = zip(bytes.fromhex(colours[below][1:]), bytes.fromhex(colours[below + 1][1:]))
    return "#" + bytes(round(a + (b - a) * (place - below)) for a, b in ends).hex()


def _courses(position: Floats, start: Ints, end: Ints) -> Floats:
    """(links, 3, 2). A link beside an earlier one bows out, to either side in turn."""
    low, high = np.minimum(start, end), np.maximum(start, end)
    pair = low * len(position) + high
    order = np.argsort(pair, kind="stable")
    turn = np.empty(len(pair))
    turn[order] = np.arange(len(pair)) - np.searchsorted(pair[order], pair[order])
    across = (position[high] - position[low])[:, ::-1] * [1, -1]
    bow = np.minimum(0.2, 0.025 * _EXTENT / np.maximum(np.hypot(*across.T), 1e-9))
    middle = (position[start] + position[end]) / 2
    middle += (np.ceil(turn / 2) * (-1) ** turn * bow)[:, None] * across
    return np.stack([position[start], middle, position[end]], axis=1)


def _provenance(placed: int, nodes: int) -> str:
    if placed == nodes:
        return "Schematic: the network gives no coordinates."
    return f"Placed automatically: {placed:,} of {nodes:,} nodes." if placed else ""
