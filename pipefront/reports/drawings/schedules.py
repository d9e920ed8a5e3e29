"""The tables that a contractor is given: pipes, manholes or junctions, and quantities."""

import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.networks.units import FOOT
from pipefront.problems.views import Heading, Levels, NetworkMap
from pipefront.studies.comparison import Columns

_ADDS_UP = re.compile(r"^(pipes|length|volume)\b|cost$")


@dataclass(frozen=True)
class Structures:
    """A network's nodes, and after them the manholes at which its detached links start."""

    names: list[str]
    roles: list[str]
    node: Ints
    """Per structure, the node at which it stands."""
    start: Ints
    """Per link, the structure that it leaves."""

    @classmethod
    def of(cls, network: NetworkMap) -> "Structures":
        heads, count = np.array(network.detached, int), len(network.nodes)
        start = network.start.copy()
        start[heads] = count + np.arange(len(heads))
        return cls(
            [*network.nodes, *(network.head_name(link) for link in heads)],
            [*network.roles, *["manhole"] * len(heads)],
            np.append(np.arange(count), network.start[heads]),
            start,
        )

    def floors(self, network: NetworkMap, invert: Floats) -> Floats:
        """The lowest invert in each."""
        floor = np.full(len(self.node), np.nan)
        np.fmin.at(floor, np.column_stack([self.start, network.end]), invert)
        return floor


def pipe_schedule(network: NetworkMap) -> Columns:
    """A row per link."""
    structures, levels = Structures.of(network), network.levels
    names = np.array(structures.names, object)
    columns: Columns = {
        "pipe": list(network.links),
        "from": names[structures.start],
        "to": names[network.end],
        "type": [network.kind(link) for link in range(len(network.links))],
    }
    if network.designed is not None:
        columns["designed"] = np.where(network.designed, "yes", "no")
    columns |= network.link_texts
    columns |= {"diameter (mm)": (1000 * network.diameter).round(6), "length (m)": network.length}
    if levels and levels.invert is not None:
        up, down = levels.invert.T
        falls = (network.length > 0) & np.not_equal(columns["type"], "force main")
        columns |= {
            _invert("invert up", network): up,
            _invert("invert down", network): down,
            "grade (%)": 100 * (up - down) / np.where(falls, network.length, np.nan),
            _level("depth up", network): levels.ground[network.start] - up,
            _level("depth down", network): levels.ground[network.end] - down,
        }
    return columns | network.link_values


def node_schedule(network: NetworkMap) -> Columns:
    """A row per structure. Coordinates are as the network has them."""
    structures, levels = Structures.of(network), network.levels
    node, own = structures.node, np.arange(len(structures.node)) < len(network.nodes)
    columns: Columns = {
        "manhole" if network.is_sewer else "junction": structures.names,
        "type": structures.roles,
    }
    if np.isfinite(network.coordinates).any():
        columns |= zip((Heading(axis, decimals=3) for axis in "xy"), network.coordinates[node].T)
    if levels:
        ground = "ground" if network.is_sewer else "elevation"
        columns[_level(ground, network)] = levels.ground[node]
    if levels and levels.invert is not None:
        floor = structures.floors(network, levels.invert)
        columns[_invert("invert", network)] = floor
        columns[_level("depth", network)] = levels.ground[node] - floor
        for heading, ends in (("pipes in", network.end), ("pipe out", structures.start)):
            meeting = links_at(ends, len(node))
            columns[heading] = [", ".join(network.links[k] for k in own) for own in meeting]
    values = network.node_values.items()
    return columns | {label: np.where(own, value[node], np.nan) for label, value in values}


def _level(name: str, network: NetworkMap) -> Heading:
    return Heading(name, "m", decimals=2 if network.us else 3)


def _invert(name: str, network: NetworkMap) -> Heading:
    return Heading(name, "m", decimals=network.level_decimals)


def links_at(ends: Ints, count: int) -> list[list[int]]:
    """For each of so many nodes, the links that have this end there."""
    meeting: list[list[int]] = [[] for _ in range(count)]
    for link, node in enumerate(ends.tolist()):
        meeting[node].append(link)
    return meeting


def depth_bands(network: NetworkMap, levels: Levels) -> Columns:
    """The length of designed sewer by size and depth to the invert, as trenches are measured."""
    assert levels.invert is not None
    step, first, unit = (2 * FOOT, 6 * FOOT, "ft") if network.us else (0.5, 1.5, "m")
    depth = levels.ground[np.column_stack([network.start, network.end])] - levels.invert
    depth = np.where(np.isnan(depth), depth[:, ::-1], depth)  # An outfall may have no ground.
    built = np.isfinite(depth[:, 0] + network.diameter + network.length)
    built &= True if network.designed is None else network.designed
    totals: dict[tuple[str, float], Floats] = {}
    edges = np.r_[-np.inf, first + step * np.arange(60), np.inf]
    for link in np.flatnonzero(built).tolist():
        along, deep = _depths(network, levels, link, depth[link])
        key = network.kind(link), round(1000 * float(network.diameter[link]), 6)
        totals[key] = totals.get(key, 0) + _lengths_between(along, deep, edges)
    shown = [f"{edge / (FOOT if network.us else 1):g}" for edge in edges[1:-1]]
    bands = [f"up to {shown[0]}", *map(" to ".join, pairwise(shown)), f"over {shown[-1]}"]
    rows = [
        (*key, f"{band} {unit}", length)
        for key in sorted(totals)
        for band, length in zip(bands, totals[key])
        if length > 1e-6
    ]
    return dict(zip(("type", "diameter (mm)", "depth", "length (m)"), map(list, zip(*rows))))


def _depths(network: NetworkMap, levels: Levels, link: int, ends: Floats) -> tuple[Floats, Floats]:
    """Chainages along a pipe, and its depths at them."""
    assert levels.invert is not None
    span = np.array([0, network.length[link]])
    if link not in levels.profiles or network.kind(link) == "force main":
        return span, ends
    along, ground = levels.profiles[link].T
    between = ground - np.interp(along, span, levels.invert[link])
    return np.r_[0, along, span[1]], np.r_[ends[0], between, ends[1]]


def _lengths_between(along: Floats, depth: Floats, edges: Floats) -> Floats:
    low, high = np.sort([depth[:-1], depth[1:]], axis=0).round(6)
    shallower = np.clip((edges[:, None] - low + 1e-9) / (high - low + 1e-9), 0, 1)
    return np.diff(shallower @ np.diff(along))


def totals(columns: Columns) -> dict[str, float]:
    """Of the columns that add up, in a table of several rows."""
    return {
        heading: sum(
            v for v in np.asarray(values, object) if not isinstance(v, str) and v and v == v
        )
        for heading, values in columns.items()
        if _ADDS_UP.search(heading)
        and len(values) > 1
        and not all(isinstance(v, str) for v in values)
    }
