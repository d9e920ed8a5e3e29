"""The streets in the reference system that all layers are brought into, and joined up.

Lines are arrays of Shapely's, and distances are in the units of their coordinates.
"""

from typing import Any

import numpy as np
import shapely
from pyproj import Transformer
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from shapely.ops import substring

from pipefront.arrays import Array, Floats, Ints
from pipefront.errors import InputError, listing, warn
from pipefront.networks.files.layers import Features, metres_in_unit, projected

_GRID = 1e-4
"""Coordinates are rounded to this, so that a street that ends on another truly meets it."""
_MOST_ROUNDS = 6
_CROSSED_WITHIN = 10
"""In reaches. A street that has just crossed another needs no second joint with it."""


def stretches(streets: Array, reach: float) -> Array:
    """Split where they meet or cross, with gaps and overshoots shorter than `reach` closed."""
    pieces = _split(np.concatenate([streets, _bridges(streets, reach)]))
    for _ in range(_MOST_ROUNDS):  # A line whose end is moved may cross another.
        if not len(pieces) or shapely.length(pieces).min() >= reach:
            break
        pieces = _split(_without_stubs(pieces, reach))
    return pieces


def ends_of(lines: Array) -> tuple[Floats, Ints]:
    """The distinct points at which lines end, and (lines, 2) which are each line's."""
    tips = shapely.get_coordinates(shapely.get_point(lines[:, None], [0, -1]))
    points, which = np.unique(tips, axis=0, return_inverse=True)
    return points, which.reshape(-1, 2)


def parts_of(ends: Ints, nodes: int) -> Ints:
    """Per node, the number of the connected part that holds it."""
    graph = csr_array((np.ones(len(ends)), tuple(ends.T)), (nodes, nodes))
    return connected_components(graph, directed=False)[1]


def with_outlet(lines: Array, place: Floats, reach: float) -> tuple[Array, Floats]:
    """The lines with an end at the outlet, and that end. A new line leads to one off them."""
    point = shapely.points(place)
    nearest = int(shapely.distance(lines, point).argmin())
    line, along = lines[nearest], lines[nearest].project(point)
    if reach < along < line.length - reach:
        halves = [substring(line, 0, along), substring(line, along, line.length)]
        lines, joint = np.append(np.delete(lines, nearest), halves), halves[1].coords[0]
    else:
        joint = line.coords[0 if along < line.length / 2 else -1]
    if line.distance(point) <= reach:
        return lines, np.array(joint)
    return np.append(lines, shapely.LineString([joint, place])), place


def _split(lines: Array) -> Array:
    """Overlaps count once, and a street that was drawn in pieces becomes one stretch."""
    return shapely.get_parts(shapely.line_merge(shapely.union_all(lines, grid_size=_GRID)))


def _bridges(streets: Array, reach: float) -> Array:
    """From each end of a street to just past every other street within reach."""
    tips = shapely.get_point(streets[:, None], [0, -1]).ravel()
    tip, other = shapely.STRtree(streets).query(tips, "dwithin", reach)
    apart = ~shapely.intersects(tips[tip], streets[other])
    tips, own, others = tips[tip[apart]], streets[tip[apart] // 2], streets[other[apart]]
    crossed = shapely.dwithin(tips, shapely.intersection(own, others), _CROSSED_WITHIN * reach)
    gaps = shapely.shortest_line(tips, others)[~crossed | (shapely.distance(tips, others) < _GRID)]
    start, end = shapely.get_coordinates(gaps).reshape(-1, 2, 2).transpose(1, 0, 2)
    way = (end - start) / np.maximum(shapely.length(gaps), 1e-12)[:, None]
    return shapely.linestrings(np.stack([start, end, end + 10 * _GRID * way], axis=1))


def _without_stubs(lines: Array, reach: float) -> Array:
    """The ends of each line shorter than `reach` become one: that at which the most lines meet."""
    points, ends = ends_of(lines)
    short = shapely.length(lines) < reach
    knot = parts_of(ends[short], len(points))
    busiest = np.argsort(-np.bincount(ends.ravel()), kind="stable")
    centres = points[busiest[np.unique(knot[busiest], return_index=True)[1]]]
    vertices, line = shapely.get_coordinates(lines[~short], return_index=True)
    last = np.cumsum(np.bincount(line)) - 1
    first = last - np.bincount(line) + 1
    vertices[np.column_stack([first, last])] = centres[knot[ends[~short]]]
    return shapely.linestrings(vertices, indices=line) if len(line) else lines[~short]


class StreetMap:
    """Works in the streets' own system if lengths are true in it, and else in UTM.

    Places are named to the user in the streets' own system, where they can be looked up.
    """

    def __init__(self, streets: Features, name: str, fallback: Any) -> None:
        """`fallback` is the system to assume if the streets state none."""
        self.remarks: list[str] = []
        self.doubts: dict[str, list[Any]] = {}
        """A table of every place that is cautioned of. A message names only the first few."""
        self._own = streets.crs or fallback
        if not streets.crs:
            if not (fallback and fallback.is_geographic) and _looks_like_degrees(streets):
                message = "the coordinates look like degrees, but no reference system is stated."
                raise InputError(f"{message} Assign the layer its system.", name)
            taken = f"{fallback.name}, as the terrain is" if fallback else "metres"
            self.caution(f"{name} states no reference system. It is taken to be in {taken}.")
        self.streets = projected(streets.set_crs(self._own))
        self.crs = self.streets.crs
        self.metre = 1 / metres_in_unit(self.crs)
        """In the units of the coordinates."""
        if self.crs != self._own:
            self.remarks.append(f"The streets are measured and drawn in {self.crs.name}.")

    def caution(self, message: str) -> None:
        """Warn now, and keep it for the report."""
        warn(message)
        self.remarks.append(message)

    def note(self, name: str, points: Floats, faults: list[str]) -> None:
        x, y = zip(*(place.strip("()").split(", ") for place in self.places(points)))
        for heading, column in {"file": [name] * len(x), "x": x, "y": y, "fault": faults}.items():
            self.doubts.setdefault(heading, []).extend(column)

    def brought(self, features: Features, name: str) -> Array:
        """The shapes of another layer, in this system."""
        if features.crs and self.crs is None:
            message = "this has a reference system and the streets have none. Assign them theirs."
            raise InputError(message, name)
        if self.crs is None:
            return features.geometry.to_numpy()
        if not features.crs:
            self.caution(f"{name} states no reference system. It is taken to have the streets'.")
        return features.set_crs(features.crs or self._own).to_crs(self.crs).geometry.to_numpy()

    def from_user(self, points: Floats) -> Floats:
        return _moved(points, self._own, self.crs)

    def into(self, crs: Any, points: Floats) -> Floats:
        """In another system, or with None, in the streets' own."""
        return _moved(points, self.crs, crs or self._own)

    def places(self, points: Floats) -> list[str]:
        decimals = 6 if self._own is not None and self._own.is_geographic else 1
        return [f"({x:.{decimals}f}, {y:.{decimals}f})" for x, y in self.into(None, points)]

    def listed(self, points: Floats) -> str:
        return listing(self.places(points))


def _moved(points: Floats, source: Any, target: Any) -> Floats:
    if source is None or source == target:
        return points
    return np.column_stack(
        Transformer.from_crs(source, target, always_xy=True).transform(*points.T)
    )


def _looks_like_degrees(streets: Features) -> bool:
    bounds = streets.total_bounds
    return bool((np.abs(bounds) <= 360).all() and np.ptp(bounds.reshape(2, 2), axis=0).max() < 2)


def street_lines(site: StreetMap, name: str, reach: float) -> Array:
    """The stretches between the streets' junctions and dead ends."""
    shapes = site.streets.geometry.to_numpy()
    if len(blank := np.flatnonzero(~drawn(shapes))):
        site.caution(f"{name}: features without a shape are left out: {listing(blank + 1)}.")
    for row in np.flatnonzero(drawn(shapes) & (shapely.get_dimensions(shapes) != 1)):
        message = f"feature {row + 1} is a {shapes[row].geom_type.lower()}. Streets are lines."
        raise InputError(f"{message} Name a layer of their centre lines.", name)
    parts = shapely.get_parts(shapes[drawn(shapes)])
    lines = stretches(parts[shapely.length(parts) > 0], reach)
    if not len(lines):
        raise InputError("no street is longer than `snap_distance`. Check the layer.", name)
    return lines


def drawn(shapes: Array) -> Array:
    """Which features have a shape with a place."""
    return np.isfinite(shapely.bounds(shapes)).all(axis=1)
