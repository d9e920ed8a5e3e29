"""The network of a SWMM file: all its nodes and links, in SI."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import NoReturn

import numpy as np

from pipefront.arrays import Bools, Floats, Ints
from pipefront.errors import InputError, listing, unknown
from pipefront.networks.files.inp import Inp, Row
from pipefront.networks.sewers.swmm.keywords import (
    DYNAMIC_WAVE,
    FLOW_UNITS,
    OPTIONS,
    ROUTINGS,
    keyword,
    section_named,
)

INVERT, MAX_DEPTH, INITIAL_DEPTH = 1, 2, 3
LENGTH, ROUGHNESS, OFFSETS = 3, 4, (5, 6)
SHAPE, HEIGHT, BARRELS, CULVERT = 1, 2, 6, 7
"""The places of the fields in a row of a node, of a conduit and of a cross-section."""

_NODE_KINDS = {
    "JUNCTIONS": "junction",
    "OUTFALLS": "outfall",
    "STORAGE": "storage",
    "DIVIDERS": "divider",
}
_LINK_KINDS = {
    "CONDUITS": "conduit",
    "PUMPS": "pump",
    "ORIFICES": "orifice",
    "WEIRS": "weir",
    "OUTLETS": "outlet",
}
_DIVIDER_DEPTH = {"OVERFLOW": 4, "CUTOFF": 5, "TABULAR": 5, "WEIR": 7}
_WITHOUT_HEIGHT = ("DUMMY", "IRREGULAR", "STREET")
_LARGEST = 1e12


def id_key(name: str) -> bytes:
    """SWMM ignores the case of ASCII letters in an id."""
    return name.encode(errors="replace").upper()


class SwmmModel:
    """Nodes and links are in the file's order. All else in it is SWMM's own business."""

    def __init__(self, inp: Inp) -> None:
        self.inp = _without_stray_returns(inp)
        self._rows: dict[str, list[Row]] = defaultdict(list)
        for row in self.inp.rows():
            section = section_named(row.section)
            self._rows[section].append(Row(row.index, section, row.fields))
        if not self.rows("CONDUITS"):
            raise InputError("there are no [CONDUITS]. Name a SWMM model of a sewer.", inp.name)
        self.length_unit, self.flow_unit = FLOW_UNITS[self.option("FLOW_UNITS", *FLOW_UNITS)]
        self.routing = ROUTINGS[self.option("FLOW_ROUTING", *ROUTINGS)]
        self.dynamic, self.us = self.routing == DYNAMIC_WAVE, self.length_unit != 1
        self.by_elevation = self.option("LINK_OFFSETS", "DEPTH", "ELEVATION") == "ELEVATION"
        self._read_nodes()
        self._read_links()

    def rows(self, *sections: str) -> list[Row]:
        found = [row for section in sections for row in self._rows.get(section, [])]
        return sorted(found, key=lambda row: row.index)

    def option_rows(self, name: str) -> list[Row]:
        rows = (row for row in self.rows("OPTIONS") if row.fields[1:])
        return [row for row in rows if keyword(row.fields[0], OPTIONS) == name]

    def option(self, name: str, default: str, *others: str) -> str:
        """An option's value. With `others`, it is whichever of those, or the default, is meant."""
        if not (rows := self.option_rows(name)):
            return default
        value = rows[-1].fields[1]
        if others and not keyword(value, (default, *others)):
            self.fail(rows[-1], unknown(name, value, (default, *others)))
        return keyword(value, (default, *others)) if others else value

    @property
    def min_slope(self) -> float:
        """The slope that SWMM gives to any conduit that is flatter."""
        rows = self.option_rows("MIN_SLOPE")
        return self.number(rows[-1], 1, "value") / 100 if rows else 0.0

    def node_at(self, name: str) -> int | None:
        return self._node_places.get(id_key(name))

    def link_at(self, name: str) -> int | None:
        return self._link_places.get(id_key(name))

    def places_of(self, links: Sequence[str]) -> Ints:
        """Where the named conduits stand in this file, which must have them all."""
        places = [self.link_at(link) for link in links]
        if missing := [k for k, at in zip(links, places) if at is None or not self.conduits[at]]:
            message = f"this is no design of the study's sewer: it lacks {listing(missing)}."
            raise InputError(message, self.inp.name)
        return np.array(places, np.int64)

    def tags(self, kind: str) -> dict[str, str]:
        """By id, for the kind `NODE` or `LINK`."""
        ids, find = (self.nodes, self.node_at) if kind == "NODE" else (self.links, self.link_at)
        rows = (row.fields for row in self.rows("TAGS") if row.fields[0].upper() == kind)
        found = ((find(row[1]), row[2]) for row in rows if len(row) > 2)
        return {ids[place]: tag for place, tag in found if place is not None}

    def named_in_controls(self, *kinds: str) -> list[str]:
        """The ids that follow words such as `NODE` in the control rules."""
        pairs = (pair for row in self.rows("CONTROLS") for pair in pairwise(row.fields))
        return [name for word, name in pairs if word.upper() in kinds]

    def why_not_a_pipe(self, link: int) -> str:
        """Why a conduit is no plain circular pipe, whose size can be chosen, if so."""
        if self.shapes[link] != "CIRCULAR":
            return "not circular"
        if self.barrels[link] > 1:
            return "several barrels"
        return "a culvert" if self.number(self.sections[link], CULVERT, "code", 0) else ""

    @cached_property
    def rim(self) -> Floats:
        """Per node, the level at which it is full. SWMM lifts a manhole's to its highest crown."""
        crown = self.floor.copy()
        np.fmax.at(crown, self.ends, self.inverts + self.height)
        stated = self.floor + self.depth
        return np.where(self.node_kinds == "storage", stated, np.maximum(stated, crown))

    @cached_property
    def backward(self) -> Bools:
        """The conduits that are drawn against their flow: uphill, and away from every outfall."""
        backward = np.zeros(len(self.links), bool)
        may_turn = self.dynamic & (self.inverts[0] <= self.inverts[1])
        entering: dict[int, list[int]] = defaultdict(list)
        for link, node in enumerate(self.ends[1].tolist()):
            entering[node].append(link)
        drained = np.zeros(len(self.nodes), bool)
        reached = np.flatnonzero(self.outfalls).tolist()
        while reached:
            for node in reached:
                if not drained[node]:
                    drained[node] = True
                    reached += self.ends[0, entering[node]].tolist()
            turned = may_turn & drained[self.ends[0]] & ~drained[self.ends[1]]
            backward |= turned
            reached = self.ends[1, turned].tolist()
        return backward

    def along_flow(self, pairs: np.ndarray) -> np.ndarray:
        """(2, links) of values at the ends as drawn, with the upstream end first."""
        return np.where(self.backward, pairs[::-1], pairs)

    def coordinates(self) -> Floats:
        """(nodes, 2), with NaN where there are none."""
        coordinates = np.full((len(self.nodes), 2), np.nan)
        for name, point in self._points("COORDINATES"):
            if (node := self.node_at(name)) is not None:
                coordinates[node] = point
        return coordinates

    def vertices(self) -> dict[int, Floats]:
        """By link, the points at which it bends."""
        bends = defaultdict(list)
        for name, point in self._points("VERTICES"):
            bends[self.link_at(name)].append(point)
        return {link: np.array(points) for link, points in bends.items() if link is not None}

    def fail(self, row: Row, message: str) -> NoReturn:
        raise self.inp.fault(row, message)

    def number(self, row: Row, place: int, what: str, default: float | None = None) -> float:
        """A field of a row, in the file's units."""
        if place >= len(row.fields):
            if default is None:
                self.fail(row, f"the {what} of {row.fields[0]} is missing. Add it.")
            return default
        if not abs(value := _float(row.fields[place])) < _LARGEST:
            text = row.fields[place]
            self.fail(row, f"the {what} of {row.fields[0]} cannot be '{text}'. Correct it.")
        return value

    def _read_nodes(self) -> None:
        rows = self.node_rows = self.rows(*_NODE_KINDS)
        self.nodes, self._node_places = [row.fields[0] for row in rows], self._places(rows)
        self.node_kinds = np.array([_NODE_KINDS[row.section] for row in rows], str)
        self.outfalls: Bools = self.node_kinds == "outfall"
        self.floor = self.length_unit * np.array(
            [self.number(r, INVERT, "elevation") for r in rows]
        )
        self.depth = self.length_unit * np.array([self._depth(row) for row in rows])
        """The maximum depth, or 0 where none is stated."""

    def _depth(self, row: Row) -> float:
        place = MAX_DEPTH
        if row.section == "DIVIDERS":
            place = _DIVIDER_DEPTH.get(keyword("".join(row.fields[3:4]), _DIVIDER_DEPTH), 99)
        depth = 0 if row.section == "OUTFALLS" else self.number(row, place, "maximum depth", 0)
        if depth < 0:
            self.fail(row, f"the maximum depth of {row.fields[0]} is negative. Correct it.")
        return depth

    def _read_links(self) -> None:
        """Lengths, levels and heights are NaN where a link has none that we know."""
        rows = self.link_rows = self.rows(*_LINK_KINDS)
        self.links, self._link_places = [row.fields[0] for row in rows], self._places(rows)
        self.link_kinds = [_LINK_KINDS[row.section] for row in rows]
        self.conduits: Bools = np.array([kind == "conduit" for kind in self.link_kinds])
        self.ends: Ints = np.array([[self._node(row, k) for row in rows] for k in (1, 2)])
        """(2, links): the nodes at its two ends, as it is drawn."""
        self.length, self.manning, self.height, self.barrels = np.full((4, len(rows)), np.nan)
        self.inverts = np.full((2, len(rows)), np.nan)
        self.shapes = [""] * len(rows)
        sections = ((self.link_at(row.fields[0]), row) for row in self.rows("XSECTIONS"))
        self.sections = {link: row for link, row in sections if link is not None}
        for link in np.flatnonzero(self.conduits).tolist():
            self._read_conduit(link, rows[link])

    def _read_conduit(self, link: int, row: Row) -> None:
        if link not in self.sections:
            self.fail(row, f"conduit {row.fields[0]} has no row in [XSECTIONS]. Add one.")
        self.length[link] = self._size(row, LENGTH, "length") * self.length_unit
        self.manning[link] = self._size(row, ROUGHNESS, "roughness")
        for end, place in enumerate(OFFSETS):
            level = floor = self.floor[self.ends[end, link]]
            if row.fields[place : place + 1] != ["*"]:
                offset = self.number(row, place, "offset") * self.length_unit
                level = max(offset if self.by_elevation else floor + offset, floor)
            self.inverts[end, link] = level
        section = self.sections[link]
        shape = "".join(section.fields[SHAPE : SHAPE + 1]).upper()
        self.shapes[link] = keyword(shape, ("CIRCULAR", *_WITHOUT_HEIGHT)) or shape
        if self.shapes[link] not in _WITHOUT_HEIGHT:
            self.height[link] = round(self._size(section, HEIGHT, "diameter") * self.length_unit, 8)
            self.barrels[link] = max(int(self.number(section, BARRELS, "barrels", 1)), 1)

    def _size(self, row: Row, place: int, what: str) -> float:
        if (value := self.number(row, place, what)) <= 0:
            self.fail(row, f"the {what} of {row.fields[0]} cannot be '{value:g}'. Correct it.")
        return value

    def _places(self, rows: list[Row]) -> dict[bytes, int]:
        places: dict[bytes, int] = {}
        for place, row in enumerate(rows):
            if places.setdefault(id_key(row.fields[0]), place) != place:
                self.fail(row, f"the id '{row.fields[0]}' is used twice. Rename one.")
        return places

    def _node(self, link: Row, place: int) -> int:
        name = "".join(link.fields[place : place + 1])
        if (node := self.node_at(name)) is None:
            self.fail(link, unknown("node", name, self.nodes))
        return node

    def _points(self, section: str) -> Iterable[tuple[str, list[float]]]:
        """Unsound ones are passed over, since SWMM itself never reads the map."""
        for row in self.rows(section):
            point = [_float(field) for field in row.fields[1:3]]
            if len(point) == 2 and np.isfinite(point).all():
                yield row.fields[0], point


def _float(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _without_stray_returns(inp: Inp) -> Inp:
    """To SWMM a carriage return is a blank, and only a line feed ends a line."""
    if not any(line.endswith("\r") for line in inp.lines) or "\n" not in "".join(inp.lines):
        return inp
    *lines, last = "".join(inp.lines).split("\n")
    return replace(inp, lines=[f"{line}\n" for line in lines] + [last] * bool(last))
