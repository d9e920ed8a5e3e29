"""Maps of a design: one by diameter, and one for each value at its nodes or links."""

from collections.abc import Container, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pipefront.arrays import Floats
from pipefront.problems.assessment import Assessment
from pipefront.problems.views import NetworkMap
from pipefront.reports.drawings.courses import EXTENT, FEW_LINKS, Courses
from pipefront.reports.drawings.placement import place
from pipefront.reports.drawings.shades import remark_on, shaded, shades_of
from pipefront.reports.drawings.symbols import (
    LANDMARKS,
    WORKS,
    landmarks,
    node_tags,
    pumps,
    rings,
    scale_bar,
)
from pipefront.reports.drawings.user_units import UserUnits
from pipefront.reports.plots import (
    GREY,
    INK,
    PALE,
    PUMPED,
    Axis,
    Hover,
    Links,
    Mark,
    Pen,
    Plot,
    Points,
    Shade,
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
_MOST_DOTS = 3000


@dataclass(frozen=True)
class _Frame:
    """Where a network lies on the page, which runs from 0 to `EXTENT`."""

    position: Floats
    origin: Floats
    scale: float
    placed: int
    """How many nodes had no coordinates."""


class Atlas:
    """Draws the designs of one study alike: a node keeps its place, and a size its colour."""

    def __init__(self, samples: Sequence[NetworkMap]) -> None:
        self._sizes = _sizes(np.concatenate([[], *(m.diameter[m.featured] for m in samples)]))
        self._frames: dict[tuple[str, ...], _Frame] = {}

    def maps(self, network: NetworkMap, assessment: Assessment) -> list[Plot]:
        frame, units = self._frame(network), UserUnits.of(network)
        position, courses = frame.position, _courses(network, frame)
        node_values, link_values = map(units.columns, (network.node_values, network.link_values))
        links = self._links(network, courses, units, link_values)
        plain = replace(links, pens=[replace(pen, colour=PALE, name="") for pen in links.pens])
        size = float(np.clip(110 / np.sqrt(len(position)), 3.5, 12))
        hover: Hover = {"node": network.nodes, **node_values}
        x, y = position.T
        dots = Points(x, y, INK, 0.4 * size * (len(position) <= _MOST_DOTS), hover=hover)
        tags = (
            [node_tags(network, position, np.arange(len(position)))]
            if len(position) <= _MOST_TAGS
            else []
        )
        works = [*landmarks(network, position, hover, WORKS), *pumps(network, links)]
        common = [
            *landmarks(network, position, hover, LANDMARKS),
            *rings(network, position, links, assessment),
            *(scale_bar(courses.metres_in_unit(network), network.us) if network.crs else []),
        ]
        width, depth = np.ptp(position, axis=0)
        many = len(network.links) > FEW_LINKS
        large = bool(many and width > 0.7 * depth)
        tallness = (1000 if large else 480) * depth / max(width, 1)
        height = int(np.clip(120 + tallness, 320, 900 if many else 580))
        caption = _provenance(frame.placed, len(position))

        def plot(title: str | Shade, *marks: Mark) -> Plot:
            hidden, drawn, said = Axis(hidden=True), [*marks, *common], caption
            if isinstance(title, Shade):
                said, title = f"{caption} {remark_on(title)}".strip(), title.label
            return Plot(capital(title), hidden, hidden, drawn, said, "map", height, large=large)

        of_nodes = [plot(s, plain, *shaded(dots, s, size)) for s in shades_of(node_values)]
        of_links = [plot(s, replace(plain, shade=s), dots, *works) for s in shades_of(link_values)]
        sizes = plot(units.label("diameter (mm)"), links, dots, *tags, *works)
        return [
            *_close_up(sizes, network, position),
            sizes,
            *(of_links + of_nodes if network.is_sewer else of_nodes + of_links),
        ]

    def _frame(self, network: NetworkMap) -> _Frame:
        nodes, given = tuple(network.nodes), network.coordinates
        if nodes not in self._frames:
            position = place(given, network.start, network.end, network.length)
            placed, origin = int((position != given).any(axis=1).sum()), position.min(axis=0)
            scale = EXTENT / ((position - origin).max() or 1)
            self._frames[nodes] = _Frame((position - origin) * scale, origin, scale, placed)
        return self._frames[nodes]

    def _links(
        self, network: NetworkMap, courses: Courses, units: UserUnits, values: dict[str, Floats]
    ) -> Links:
        designed, count = network.featured, len(network.links)
        label, diameter = units.column("diameter (mm)", 1000 * network.diameter)
        sizes, factor = _sizes(network.diameter[designed]), units.unit("mm")[1]
        pens = [self._pen(size, f"{round(size * factor, 1):g}", designed.sum()) for size in sizes]
        pen = 1 + np.searchsorted(sizes, (1000 * network.diameter).round(1))
        shade = None
        if len(sizes) > _MOST_SIZES:
            pens = [replace(pen, name="") for pen in pens]
            shade = Shade.of(label, np.where(designed, diameter, np.nan))
            shade = replace(shade, colours=_SIZE_COLOURS)
        pens.insert(0, Pen(PALE, 1.2 if count > FEW_LINKS else 2, name="unchanged"))
        pen[~designed] = 0
        others = {
            Pen(GREY, 1.5, "dot", "other link" if network.is_sewer else "pump or valve"): np.isnan(
                diameter
            ),
            Pen(PALE, 1, "dot", "not laid"): diameter <= 0,
            Pen(PUMPED, 3, name="force main"): network.of_kind("force main"),
        }
        for other, chosen in others.items():
            pen[chosen] = len(pens)
            pens.append(other)
        middle, bearing = courses.at(0.5)
        arrows = _thinned(bearing, middle, courses.lengths) if network.is_sewer else None
        hover: Hover = {"link": network.links, **network.link_texts, label: diameter, **values}
        (x, y), (middle_x, middle_y) = courses.strung(), middle.T
        return Links(x, y, middle_x, middle_y, pens, pen, shade, arrows, hover)

    def _pen(self, size: float, name: str, links: int) -> Pen:
        known = self._sizes if len(self._sizes) > 1 else [0, 7 * size]
        rank = float(np.interp(size, known, np.linspace(0, 1, len(known))))
        widest = float(np.clip(75 / np.sqrt(links), 3.5 if links < _MOST_DOTS else 2, 7))
        width = round(2 * widest * (0.4 + 0.6 * rank)) / 2
        return Pen(_blend(_SIZE_COLOURS, rank), width, name=name)


def _thinned(bearing: Floats, middle: Floats, length: Floats) -> Floats:
    """Among many links, only the longest in each square of the map keeps its arrow."""
    if len(length) <= FEW_LINKS:
        return bearing
    longest = np.argsort(-length, kind="stable")
    squares = middle[longest] // (EXTENT / 15)
    kept = longest[np.unique(squares, axis=0, return_index=True)[1]]
    return np.where(np.isin(np.arange(len(length)), kept), bearing, np.nan)


def _close_up(whole: Plot, network: NetworkMap, position: Floats) -> list[Plot]:
    """Of the designed links, where they are a small district of a large network."""
    designed = network.featured
    nodes = np.unique([network.start[designed], network.end[designed]])
    low, high = position[nodes].min(axis=0), position[nodes].max(axis=0)
    if len(network.links) <= FEW_LINKS or (span := (high - low).max()) > 0.35 * EXTENT:
        return []
    margin = 0.2 * span + 0.005 * EXTENT
    x, y = (Axis(limits=(a - margin, b + margin), hidden=True) for a, b in zip(low, high))
    tags = [node_tags(network, position, nodes)] if len(nodes) <= _MOST_TAGS else []
    title = f"{whole.title} of the works"
    return [replace(whole, title=title, x=x, y=y, marks=[*whole.marks, *tags])]


def _sizes(diameter: Floats) -> Floats:
    """The distinct diameters, in millimetres."""
    return np.unique((1000 * diameter[diameter > 0]).round(1))


def _blend(colours: Sequence[str], share: float) -> str:
    place = share * (len(colours) - 1)
    below = min(int(place), len(colours) - 2)
    ends = zip(bytes.fromhex(colours[below][1:]), bytes.fromhex(colours[below + 1][1:]))
    return "#" + bytes(round(a + (b - a) * (place - below)) for a, b in ends).hex()


def _courses(network: NetworkMap, frame: _Frame) -> Courses:
    """Through their bends, with a gap where a layout cuts a loop."""
    given = network.vertices if frame.placed < len(frame.position) else {}
    bends = {link: (points - frame.origin) * frame.scale for link, points in given.items()}
    courses = Courses.of(network, frame.position, _bows(network, frame.position, bends) | bends)
    gaps = np.zeros(len(network.links))
    gaps[list(network.detached)] = 0.25
    return courses.starting_at(gaps) if gaps.any() else courses


def _bows(network: NetworkMap, position: Floats, bent: Container[int]) -> dict[int, Floats]:
    """A straight link beside an earlier one bows out, to either side in turn."""
    straight = np.array([link for link in range(len(network.links)) if link not in bent], int)
    low, high = np.sort([network.start[straight], network.end[straight]], axis=0)
    pair = low * len(position) + high
    order = np.argsort(pair, kind="stable")
    turn = np.empty(len(pair))
    turn[order] = np.arange(len(pair)) - np.searchsorted(pair[order], pair[order])
    across = (position[high] - position[low])[:, ::-1] * [1, -1]
    bow = np.minimum(0.2, 0.025 * EXTENT / np.maximum(np.hypot(*across.T), 1e-9))
    middle = (position[low] + position[high]) / 2
    middle += (np.ceil(turn / 2) * (-1) ** turn * bow)[:, None] * across
    return {int(straight[k]): middle[k, None] for k in np.flatnonzero(turn)}


def _provenance(placed: int, nodes: int) -> str:
    if placed == nodes:
        return "Schematic: the network gives no coordinates."
    return f"Placed automatically: {placed:,} of {nodes:,} nodes." if placed else ""
