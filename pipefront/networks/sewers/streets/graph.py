"""Streets, terrain and buildings as pipes between manholes."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import shapely
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from shapely.ops import substring

from pipefront.arrays import Array, Bools, Floats, Ints
from pipefront.errors import InputError, at, listing
from pipefront.networks import units
from pipefront.networks.files.layers import read_features
from pipefront.networks.files.terrain import AS_COORDINATES, Terrain, open_terrain
from pipefront.networks.inputs import Inputs
from pipefront.networks.sewers.sewer import Sewer
from pipefront.networks.sewers.street_graph import MOST_LAYOUT_PIPES, BaseGraph
from pipefront.networks.sewers.streets.buildings import loaded
from pipefront.networks.sewers.streets.ground import Ground
from pipefront.networks.sewers.streets.joining import ends_of, parts_of, with_outlet
from pipefront.networks.sewers.streets.manholes import ManholeRules
from pipefront.networks.sewers.streets.settings import Point, StreetSettings
from pipefront.networks.sewers.streets.site import Site, street_lines
from pipefront.progress import stage

_FARTHEST_OUTLET = 2000.0
"""From the streets (m). Beyond this, its coordinates are surely in another system."""


def read_streets(
    settings: StreetSettings, name: str, outlets: Sequence[Point], manning: float, inputs: Inputs
) -> BaseGraph:
    """Every street's pipes, listed toward the nearest outlet."""
    assert settings.terrain
    with at("network"):
        streets = read_features(inputs.read(name), name)
    with at("terrain"):
        model = inputs.read(settings.terrain)
    if settings.terrain_unit and settings.terrain_unit != AS_COORDINATES:
        with at("terrain_unit"):
            units.unit_like(settings.terrain_unit, "m")
    with (
        stage("Laying out the streets"),
        open_terrain(model, settings.terrain, settings.terrain_unit) as terrain,
    ):
        site = Site(streets, name, terrain.crs)
        reach = _length(settings, "snap_distance", 0.01) * site.metre
        _check_extent(site, _length(settings, "manhole_spacing", 5))
        lines = street_lines(site, name, reach)
        with at("outlet"):
            lines, exits = _with_outlets(site, lines, outlets, reach)
        lines = _connected(site, name, lines, exits, settings.unconnected_streets == "omitted")
        lines = _toward_outlets(lines, exits)
        sewer, outlet = _sewer(settings, site, terrain, lines, exits)
    sewer = replace(sewer, file=name, manning=np.full(len(sewer.pipes), manning))
    if settings.loads:
        limit = _length(settings, "service_distance", 0)
        with at("loads"):
            sewer = loaded(sewer, settings.loads, inputs, site, limit)
    fixed, node_load = np.zeros(len(sewer.pipes), bool), np.zeros(len(sewer.nodes))
    return BaseGraph(sewer, outlet, fixed, node_load, site.remarks, site.doubts)


def _length(settings: StreetSettings, key: str, least: float) -> float:
    with at(key):
        length = units.quantity(getattr(settings, key), "m")
        if length < least:
            raise InputError(f"this must be {least:g} m or more.")
    return length


def _check_extent(site: Site, spacing: float) -> None:
    total = site.streets.length.sum() / site.metre
    if total / spacing > MOST_LAYOUT_PIPES:
        with at("network"):
            raise InputError(
                f"{total / 1000:,.0f} km of streets need over {MOST_LAYOUT_PIPES:,} pipes, the "
                "most that a layout may have. Clip the layer, or raise `manhole_spacing`."
            )


def _with_outlets(
    site: Site, lines: Array, outlets: Sequence[Point], reach: float
) -> tuple[Array, Floats]:
    exits = []
    for outlet in outlets:
        place = site.from_user(np.array([[outlet.x, outlet.y]]))[0]
        gap = shapely.distance(lines, shapely.points(place)).min() / site.metre
        given = f"({outlet.x:.10g}, {outlet.y:.10g})"
        if not gap <= _FARTHEST_OUTLET:
            corners = site.places(shapely.total_bounds(lines).reshape(2, 2))
            raise InputError(
                f"{given} is far from the streets, which lie between {' and '.join(corners)}. "
                "Give the outlet in their reference system."
            )
        if gap * site.metre > reach:
            site.remarks.append(f"A straight sewer of {gap:,.0f} m leads to the outlet at {given}.")
        lines, exit = with_outlet(lines, place, reach)
        exits.append(exit)
    return lines, np.array(exits)


def _among(points: Floats, exits: Floats) -> Bools:
    return (points[:, None] == exits).all(axis=2).any(axis=1)


def _connected(site: Site, name: str, lines: Array, exits: Floats, omit: bool) -> Array:
    """Those that lead to an outlet. Each other part is named where it comes nearest to them."""
    points, ends = ends_of(lines)
    part = parts_of(ends, len(points))
    drains = np.isin(part, part[_among(points, exits)])[ends[:, 0]]
    if drains.all():
        return lines
    kept, lost = shapely.multilinestrings(lines[drains]), np.flatnonzero(~drains)
    which = np.unique(part[ends[lost, 0]], return_inverse=True)[1]
    islands = shapely.multilinestrings(lines[lost[which.argsort()]], indices=np.sort(which))
    islands = islands[np.argsort(-shapely.length(islands), kind="stable")]
    gaps = shapely.shortest_line(islands, kept)
    nearest = shapely.get_point(gaps, 0)
    found = shapely.STRtree(site.streets.geometry).query_nearest(nearest, all_matches=False)[1]
    faults = [
        f"feature {feature + 1}, with {island.length / site.metre:,.0f} m of street, stops "
        f"{gap.length / site.metre:,.1f} m short"
        for island, gap, feature in zip(islands, gaps, found)
    ]
    spots = shapely.get_coordinates(nearest)
    site.note(name, spots, faults)
    named = [f"{fault} at {place}" for fault, place in zip(faults, site.places(spots))]
    message = f"streets do not connect to an outlet: {listing(named)}."
    remedy = "Join them up, raise `snap_distance`, or give them an outlet."
    if shapely.length(islands).sum() > kept.length:
        raise InputError(f"most {message} {remedy}", name)
    if not omit:
        choice = "To leave them without a sewer, set `unconnected_streets: omitted`."
        raise InputError(f"some {message} {remedy} {choice}", name)
    site.caution(f"{name}: some {message} They get no sewer, and their loads go to the nearest.")
    return lines[drains]


def _toward_outlets(lines: Array, exits: Floats) -> Array:
    """Each turned to run toward its nearest outlet, with the farthest first."""
    points, ends = ends_of(lines)
    length = shapely.length(lines)
    shortest = length.argsort(kind="stable")
    once = shortest[np.unique(np.sort(ends[shortest]), axis=0, return_index=True)[1]]
    graph = csr_array((length[once], tuple(ends[once].T)), (len(points), len(points)))
    sources = np.flatnonzero(_among(points, exits))
    distance = dijkstra(graph, directed=False, indices=sources, min_only=True)[ends]
    lines = np.where(distance[:, 0] < distance[:, 1], shapely.reverse(lines), lines)
    return lines[np.argsort(-distance.min(axis=1), kind="stable")]


def _sewer(
    settings: StreetSettings, site: Site, terrain: Terrain, lines: Array, exits: Floats
) -> tuple[Sewer, Bools]:
    """Without loads or roughness; and which of its nodes are outlets."""
    spacing = _length(settings, "manhole_spacing", 5)
    tolerance = _length(settings, "ground_tolerance", 0.05)
    total = shapely.length(lines).sum() / site.metre
    rules = ManholeRules(site.metre, spacing, settings.bend_angle, tolerance)
    ground = Ground(site, terrain)
    pipes = np.array(
        [
            shape
            for line, profile in zip(lines, ground.along(lines))
            for shape in _cut(line, rules.chainages(line, profile))
        ]
    )
    points, ends = _numbered(*ends_of(pipes))
    outlet, length = _among(points, exits), (shapely.length(pipes) / site.metre).round(3).clip(0.01)
    nodes = np.char.add("MH", np.cumsum(~outlet).astype(str)).astype(object)
    nodes[outlet] = np.char.add("OUT", np.arange(1, outlet.sum() + 1).astype(str))
    site.remarks.append(
        f"{total / 1000:,.2f} km of streets are laid out as {len(pipes):,} pipes between "
        f"{len(points):,} manholes."
    )
    sewer = Sewer(
        file=None,
        pipes=[f"P{number}" for number in range(1, len(pipes) + 1)],
        nodes=[str(node) for node in nodes],
        start=ends[:, 0].copy(),
        end=ends[:, 1].copy(),
        drains_to=np.full(len(pipes), -1),
        length=length,
        manning=np.zeros(len(pipes)),
        flow=np.zeros(len(pipes)),
        inflow=np.zeros(len(pipes)),
        ground=ground.at_manholes(points),
        outfall=np.full(len(points), np.nan),
        coordinates=points,
        crs=site.crs.to_wkt() if site.crs else None,
        shapes=[np.array(pipe.coords) for pipe in pipes],
        profiles=ground.profiles(pipes),
        us=site.metre != 1,
    )
    return sewer, outlet


def _cut(line: shapely.LineString, chainages: Floats) -> list[shapely.LineString]:
    """Neighbours share their end to the last bit, which is how their manhole is known."""
    joints = shapely.get_coordinates(shapely.line_interpolate_point(line, chainages))
    joints[0], joints[-1] = line.coords[0], line.coords[-1]
    return [
        shapely.LineString([first, *substring(line, start, end).coords[1:-1], last])
        for (start, end), (first, last) in zip(pairwise(chainages), pairwise(joints))
    ]


def _numbered(points: Floats, ends: Ints) -> tuple[Floats, Ints]:
    """In the order in which the pipes reach them."""
    order = np.unique(ends, return_index=True)[1].argsort()
    return points[order], order.argsort()[ends]
