"""Streets as they were drawn, made into stretches that meet only at their ends.

Lines are arrays of Shapely's, and distances are in the units of their coordinates.
"""

import numpy as np
import shapely
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from shapely.ops import substring

from pipefront.arrays import Array, Floats, Ints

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
