"""The sewer in a SWMM file, and a design written back into that file."""

import math
from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from pipefront.arrays import Bools, Floats, Ints
from pipefront.errors import InputError, listing, unknown, warn
from pipefront.networks.files.inp import Inp, Row
from pipefront.networks.sewers.sewer import LARGEST, Sewer, check_outlets, drained
from pipefront.networks.units import FOOT

_GALLON = 0.003785411784
_FLOW_UNITS = {
    "CFS": (FOOT, FOOT**3),
    "GPM": (FOOT, _GALLON / 60),
    "MGD": (FOOT, 1e6 * _GALLON / 86400),
    "CMS": (1.0, 1.0),
    "LPS": (1.0, 1e-3),
    "MLD": (1.0, 1e3 / 86400),
}
"""The units of length and of flow, in SI."""
_STRUCTURES = ("STORAGE", "DIVIDERS", "PUMPS", "ORIFICES", "WEIRS", "OUTLETS")
_INVERT, _MAX_DEPTH = 1, 2
_LENGTH, _ROUGHNESS, _OFFSETS = 3, 4, (5, 6)
_SHAPE, _DIAMETER, _BARRELS = 1, 2, 6


def _key(name: str) -> bytes:
    """SWMM ignores the case of ASCII letters in an id."""
    return name.encode(errors="replace").upper()


class SwmmModel:
    """The junctions, outfalls and conduits of a file. All else in it is SWMM's own business."""

    def __init__(self, inp: Inp) -> None:
        self.inp = inp
        rows: dict[str, list[Row]] = {}
        for row in inp.rows():
            rows.setdefault(row.section, []).append(row)
        self._rows = rows
        self.length_unit, self.flow_unit = _FLOW_UNITS[self.option("FLOW_UNITS", *_FLOW_UNITS)]
        self._by_elevation = self.option("LINK_OFFSETS", "DEPTH", "ELEVATION") == "ELEVATION"
        self._nodes = self.rows("JUNCTIONS", "OUTFALLS", "STORAGE", "DIVIDERS")
        self._conduits = self.rows("CONDUITS")
        if not self._conduits:
            raise InputError("there are no [CONDUITS]. Name a SWMM model of a sewer.", inp.name)
        self.pipes = [row.fields[0] for row in self._conduits]
        self._pipe_places, self._node_places = map(self._places, (self._conduits, self._nodes))
        self._ends = np.array([[self._node(row, k) for row in self._conduits] for k in (1, 2)])
        self._sections = self._circular_sections()

    def rows(self, *sections: str) -> list[Row]:
        return [row for section in sections for row in self._rows.get(section, [])]

    def option(self, name: str, default: str, *others: str) -> str:
        """An option's value, in capitals. With `others`, it must be one of those given."""
        rows = [r for r in self.rows("OPTIONS") if r.fields[0].upper() == name and r.fields[1:]]
        value = rows[-1].fields[1].upper() if rows else default
        if others and value not in (default, *others):
            self._fail(rows[-1], unknown(name, value, (default, *others)))
        return value

    def sewer(self) -> Sewer:
        """The tree of conduits, with no flows yet."""
        if structures := self.rows(*_STRUCTURES):
            names = listing(f"{row.fields[0]} [{row.section}]" for row in structures)
            self._fail(
                structures[0],
                f"only a tree of conduits between junctions can be designed, not {names}. "
                "End the model at an outfall above each.",
            )
        nodes, count = [row.fields[0] for row in self._nodes], len(self.pipes)
        outfalls = np.array([row.section == "OUTFALLS" for row in self._nodes])
        for row, node in zip(self._conduits, self._ends[0]):
            if outfalls[node]:
                self._fail(row, f"conduit {row.fields[0]} starts at an outfall. Reverse it.")
        sewer = Sewer(
            file=self.inp.name,
            pipes=self.pipes,
            nodes=nodes,
            start=self._ends[0],
            end=self._ends[1],
            drains_to=np.full(count, -1),
            length=self._column(self._conduits, _LENGTH, "length", 0.01) * self.length_unit,
            manning=self._column(self._conduits, _ROUGHNESS, "roughness", 0.001),
            flow=np.zeros(count),
            inflow=None,
            ground=self._ground(outfalls),
            outfall=np.where(outfalls, self._inverts(), np.nan),
            coordinates=self._coordinates(),
        )
        sewer = drained(sewer)
        check_outlets(sewer, [node for node, outfall in zip(nodes, outfalls) if outfall])
        return sewer

    def places_of(self, pipes: Sequence[str]) -> Ints:
        """Where the named conduits stand in this file, which must have them and no others."""
        wanted = {_key(pipe) for pipe in pipes}
        missing = [pipe for pipe in pipes if _key(pipe) not in self._pipe_places]
        extra = [pipe for pipe in self.pipes if _key(pipe) not in wanted]
        if missing or extra:
            fault = f"lacks {listing(missing)}" if missing else f"adds {listing(extra)}"
            raise InputError(f"this is no design of the study's sewer: it {fault}.", self.inp.name)
        return np.array([self._pipe_places[_key(pipe)] for pipe in pipes])

    def upper_nodes(self) -> list[str]:
        return [self._nodes[node].fields[0] for node in self._ends[0]]

    def design(self) -> Floats:
        """(3, conduits): diameters, upper inverts and lower inverts, in metres."""
        diameter = self._column(self._sections, _DIAMETER, "diameter", 0.01) * self.length_unit
        levels = self._inverts()[self._ends]
        for end, place in enumerate(_OFFSETS):
            for pipe, row in enumerate(self._conduits):
                if row.fields[place : place + 1] != ["*"]:
                    offset = self._number(row, place, "offset") * self.length_unit
                    floor = levels[end, pipe]
                    levels[end, pipe] = max(offset if self._by_elevation else floor + offset, floor)
        return np.vstack([diameter.round(8), levels])

    def write(self, design: Floats, sewer: Sewer) -> Inp:
        """With new sizes and levels. A junction's floor follows its pipes, and its ground stays.

        An outfall stays too, unless a pipe ends below it, which SWMM could not otherwise show.
        """
        inp, (diameter, *levels) = self.inp.copy(), design.reshape(3, -1) / self.length_unit
        floor = np.full(len(self._nodes), np.inf)
        np.minimum.at(floor, self._ends, levels)
        outfall = sewer.outfall / self.length_unit
        floor = np.where(floor < outfall - 1e-6, floor, np.where(np.isnan(outfall), floor, outfall))
        for row, level, ground in zip(self._nodes, floor, sewer.ground / self.length_unit):
            if level < np.inf and abs(level - float(row.fields[_INVERT])) > 1e-9:
                inp.set_field(row, _INVERT, level)
            if level < np.inf and row.section == "JUNCTIONS":
                inp.set_field(row, _MAX_DEPTH, round(max(ground - level, 0), 8))
        offsets = levels if self._by_elevation else (levels - floor[self._ends]).clip(0).round(8)
        for pipe, row in enumerate(self._conduits):
            inp.set_field(self._sections[pipe], _DIAMETER, diameter[pipe])
            for place, offset in zip(_OFFSETS, offsets):
                inp.set_field(row, place, offset[pipe])
        return inp

    def _fail(self, row: Row, message: str) -> NoReturn:
        raise InputError(message, self.inp.name, row.index + 1)

    def _number(self, row: Row, place: int, what: str, least: float = -LARGEST) -> float:
        text = row.fields[place] if place < len(row.fields) else ""
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not least <= value < LARGEST:
            fault = f"cannot be '{text}'. Correct it" if text else "is missing. Add it"
            self._fail(row, f"the {what} of {row.fields[0]} {fault}.")
        return value

    def _column(self, rows: list[Row], place: int, what: str, least: float = -LARGEST) -> Floats:
        return np.array([self._number(row, place, what, least) for row in rows])

    def _places(self, rows: list[Row]) -> dict[bytes, int]:
        places: dict[bytes, int] = {}
        for place, row in enumerate(rows):
            if places.setdefault(_key(row.fields[0]), place) != place:
                self._fail(row, f"the id '{row.fields[0]}' is used twice. Rename one.")
        return places

    def _node(self, conduit: Row, place: int) -> int:
        name = conduit.fields[place] if place < len(conduit.fields) else ""
        if _key(name) not in self._node_places:
            self._fail(conduit, unknown("node", name, (row.fields[0] for row in self._nodes)))
        return self._node_places[_key(name)]

    def _circular_sections(self) -> list[Row]:
        by_link = {_key(row.fields[0]): row for row in self.rows("XSECTIONS")}
        for row in self._conduits:
            if _key(row.fields[0]) not in by_link:
                self._fail(row, f"conduit {row.fields[0]} has no row in [XSECTIONS]. Add one.")
        sections = [by_link[_key(pipe)] for pipe in self.pipes]
        if odd := [row for row in sections if not self._is_round_pipe(row)]:
            names = listing(" ".join(row.fields[:2]) for row in odd)
            self._fail(
                odd[0],
                f"only circular conduits of one barrel can be designed, not {names}. "
                "Make them so, or end the model above them.",
            )
        return sections

    def _is_round_pipe(self, row: Row) -> bool:
        single = len(row.fields) <= _BARRELS or self._number(row, _BARRELS, "barrels") <= 1
        return single and "".join(row.fields[_SHAPE : _SHAPE + 1]).upper() == "CIRCULAR"

    def _inverts(self) -> Floats:
        return self._column(self._nodes, _INVERT, "elevation") * self.length_unit

    def _ground(self, outfalls: Bools) -> Floats:
        """An outfall has no ground. For costs, it lies as deep as the junction above it."""
        inverts, (diameter, *levels) = self._inverts(), self.design()
        depth = np.zeros(len(self._nodes))
        for node, row in enumerate(self._nodes):
            if not outfalls[node] and len(row.fields) > _MAX_DEPTH:
                depth[node] = self._number(row, _MAX_DEPTH, "maximum depth", 0) * self.length_unit
        crown = inverts.copy()
        np.maximum.at(crown, self._ends, levels + diameter)
        unstated = (depth == 0) & ~outfalls & (crown > inverts)
        if unstated.any():
            names = listing(self._nodes[node].fields[0] for node in np.flatnonzero(unstated))
            warn(f"junctions {names} have no maximum depth, so their ground is the highest crown.")
        depth = np.where(unstated, crown - inverts, depth)
        start, end = self._ends[:, outfalls[self._ends[1]]]
        depth[end] = depth[start]
        return inverts + depth

    def _coordinates(self) -> Floats:
        coordinates = np.full((len(self._nodes), 2), np.nan)
        for row in self.rows("COORDINATES"):
            try:
                place = self._node_places[_key(row.fields[0])]
                coordinates[place] = float(row.fields[1]), float(row.fields[2])
            except (KeyError, IndexError, ValueError):  # SWMM itself never reads the map.
                continue
        return np.where(np.isfinite(coordinates), coordinates, np.nan)
