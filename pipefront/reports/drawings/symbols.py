"""What stands on a map besides its links: symbols, names, rings and the scale bar."""

from collections.abc import Iterator

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.networks.units import FOOT
from pipefront.problems.assessment import Assessment
from pipefront.problems.views import NetworkMap
from pipefront.reports.drawings.courses import EXTENT
from pipefront.reports.plots import (
    DROP,
    GREY,
    INK,
    PUMPED,
    RED,
    RIGHT,
    Hover,
    Line,
    Links,
    Mark,
    Pen,
    Points,
    Symbol,
    Tags,
)

_MOST_RINGS = 200
_ALWAYS_NAMED = 20
_PIXELS = 440
_Symbols = dict[str, tuple[Symbol, str, float]]
"""By role: the symbol, its colour and its largest size."""
WORKS: _Symbols = {"drop": ("diamond", DROP, 8), "pump station": ("square", PUMPED, 11)}
LANDMARKS: _Symbols = {
    "reservoir": ("square", INK, 13),
    "tank": ("diamond", INK, 13),
    "outlet": ("triangle-down", INK, 13),
}
_ON_LINKS = ("pipe", "link", "conduit", "pump", "valve")


def landmarks(
    network: NetworkMap, position: Floats, hover: Hover, symbols: _Symbols
) -> Iterator[Points]:
    roles = np.array(network.roles)
    for role, (symbol, colour, largest) in symbols.items():
        if (at := roles == role).any():
            size = largest * float(np.clip(4 / np.sqrt(at.sum()), 0.6, 1))
            own = {role if k == "node" else k: np.asarray(v)[at] for k, v in hover.items()}
            yield Points(position[at, 0], position[at, 1], colour, size, symbol, role, hover=own)


def pumps(network: NetworkMap, links: Links) -> Iterator[Points]:
    """Those that are links, as a model's are."""
    if (at := network.of_kind("pump")).any():
        x, y, names = links.middle_x[at], links.middle_y[at], np.array(network.links)[at]
        yield Points(x, y, PUMPED, 11, "triangle-up", "pump", hover={"pump": names})


def scale_bar(metres_in_unit: float, us: bool) -> list[Mark]:
    """About a fifth of the map, under its lower left corner."""
    if not metres_in_unit > 0:
        return []
    unit = metres_in_unit / (FOOT if us else 1)
    lengths = np.outer(10.0 ** np.arange(8), [1, 2, 5]).ravel()
    length = lengths[np.abs(np.log(lengths / (0.15 * EXTENT * unit))).argmin()]
    x, y = length / unit * np.array([0, 0, 1, 1]), np.array([-22.0, -30, -30, -22])
    text = [f"{length:,.0f} {'ft' if us else 'm'}"]
    return [Line(x, y, Pen(GREY, 1.2)), Tags(x[2:3], y[2:3] + 4, text, np.array([RIGHT]))]


def node_tags(network: NetworkMap, position: Floats, nodes: Ints) -> Tags:
    """Each id on the side of its node that is farthest from its links."""
    spot = position @ [1, 1j]
    here, there = np.r_[network.start, network.end], np.r_[network.end, network.start]
    turn = np.angle(spot[there] - spot[here])[:, None] - np.arange(8) * np.pi / 4
    crowding = np.full((len(spot), 8), -1.0)
    np.maximum.at(crowding, here, np.cos(turn).round(1))
    names, sides = [network.nodes[k] for k in nodes], crowding[nodes].argmin(axis=1)
    if len(nodes) > _ALWAYS_NAMED:
        names = _uncrowded(names, position[nodes], sides)
    return Tags(position[nodes, 0], position[nodes, 1], names, sides)


def _uncrowded(names: list[str], position: Floats, sides: Ints) -> list[str]:
    """Without those that would overlap an earlier one, on a map of the usual size."""
    half = np.column_stack([[3.2 * len(name) + 1 for name in names], np.full(len(names), 6)])
    way = np.column_stack([np.cos(sides * np.pi / 4), np.sin(sides * np.pi / 4)]).round()
    middle = position * _PIXELS / (np.ptp(position, axis=0).max() or 1) + way * (half + 3)
    kept: list[int] = []
    for k in range(len(names)):
        if not (np.abs(middle[kept] - middle[k]) < half[kept] + half[k]).all(axis=1).any():
            kept.append(k)
    return [name * (k in kept) for k, name in enumerate(names)]


def rings(
    network: NetworkMap, position: Floats, links: Links, assessment: Assessment
) -> list[Points]:
    """Around the elements that break a limit, or else the one that comes closest."""
    spots, texts = [], []
    places = [{id: k for k, id in enumerate(ids)} for ids in (network.nodes, network.links)]
    for margin in assessment.violations[:_MOST_RINGS] or assessment.tightest[:1]:
        on_link = margin.per in _ON_LINKS
        if (k := places[on_link].get(margin.element or "")) is not None:
            spots.append((links.middle_x[k], links.middle_y[k]) if on_link else tuple(position[k]))
            texts.append(f"{margin.shown(margin.value)} for {margin.constraint}, {margin.place}")
    if not spots:
        return []
    x, y = np.array(spots).T
    name = "broken limit" if assessment.violations else "tightest limit"
    return [
        Points(x, y, RED, 19 if len(spots) < 5 else 11, "circle-open", name, hover={name: texts})
    ]
