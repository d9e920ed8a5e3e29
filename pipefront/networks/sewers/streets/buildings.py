"""The loads of buildings, each given to the nearest pipe."""

import re

import numpy as np
import shapely

from pipefront.arrays import Array, Floats, Ints
from pipefront.errors import InputError, at, listing, unknown
from pipefront.networks import units
from pipefront.networks.files.layers import Shapes, attribute_grid, heading_of, read_features
from pipefront.networks.files.sheets import split_heading
from pipefront.networks.files.tables import Table, layer_table
from pipefront.networks.inputs import Inputs
from pipefront.networks.sewers.sewer import measures, require
from pipefront.networks.sewers.streets.settings import Loads
from pipefront.networks.sewers.streets.site import Site, drawn

_PIECE = 5.0
"""The load of a line is shared out in pieces of about this length (m)."""
_ELSEWHERE = 10_000.0
"""With no building this near (m) to a street, a reference system is wrong."""


def pipe_loads(
    loads: Loads, inputs: Inputs, site: Site, pipes: Array, service_distance: float
) -> tuple[Floats, Floats]:
    """Per pipe, its own people and its own mean flow. `pipes` are Shapely's lines."""
    with at("layer"):
        features = read_features(inputs.read(loads.layer), loads.layer)
    table = layer_table(loads.layer, attribute_grid(features, _names(loads)), Shapes(None))
    fields = [split_heading(heading)[0] for heading in features if heading != "geometry"]
    with at("people"):
        people = _amounts(table, fields, loads.people, "")
    with at("inflow"):
        inflow = _amounts(table, fields, loads.inflow, "L/s")
    with at("per_person"):
        inflow = inflow + people * _amounts(table, fields, loads.per_person, "L/d")
    shapes = site.brought(features, loads.layer)
    require(
        table, drawn(shapes) | (inflow == 0), "this has a load but no place. Draw or delete it."
    )
    if not inflow.any():
        table.fail("no feature has a load. Check the columns that `loads` names.")
    loaded = np.flatnonzero(inflow)
    spots, owner, share = _spots(shapes[loaded], site.metre)
    feature = loaded[owner]
    tree = shapely.STRtree(pipes)
    (_, pipe), distance = tree.query_nearest(spots, return_distance=True, all_matches=False)
    _name_the_far(site, loads.layer, feature, spots, distance / site.metre, service_distance)
    served = f", from {people.sum():,.0f} people" if people.any() else ""
    site.remarks.append(
        f"{len(loaded):,} features of {loads.layer} load the nearest pipes with a mean flow of "
        f"{1000 * inflow.sum():.4g} L/s{served}."
    )
    own_people, own_inflow = (
        np.bincount(pipe, amount[feature] * share, len(pipes)).astype(float)
        for amount in (people, inflow)
    )
    return own_people, own_inflow


def _column(given: str) -> str:
    return split_heading(heading_of(given))[0]


def _names(loads: Loads) -> list[str]:
    return [_column(given) for given in (loads.people, loads.per_person, loads.inflow) if given]


def _amounts(table: Table, fields: list[str], given: str | None, like: str) -> Floats:
    """Per feature: a column of the layer, or one quantity for all."""
    if given is None:
        return np.zeros(len(table))
    column = _column(given)
    if column in table:
        amounts = measures(table, column, like, bare=not like)
    elif re.match(units.NUMBER, given):
        amounts = np.full(len(table), units.quantity(given, like, bare=not like))
    else:
        raise InputError(unknown("column", given, fields))
    require(table, amounts >= 0, f"column '{column}' is negative here. Correct it.")
    return amounts


def _spots(shapes: Array, metre: float) -> tuple[Array, Ints, Floats]:
    """The points at which loads arise, the shape of each, and its share of that shape's load."""
    is_line = shapely.get_dimensions(shapes) == 1
    count = (
        np.where(is_line, np.ceil(shapely.length(shapes) / metre / _PIECE), 1).clip(1).astype(int)
    )
    owner = np.repeat(np.arange(len(shapes)), count)
    spots, on_line = shapely.centroid(shapes)[owner], is_line[owner]
    along = (np.arange(len(owner)) - (count.cumsum() - count)[owner] + 0.5) / count[owner]
    lines = shapes[owner[on_line]]
    spots[on_line] = shapely.line_interpolate_point(lines, along[on_line], normalized=True)
    return spots, owner, 1 / count[owner]


def _name_the_far(
    site: Site, name: str, feature: Ints, spots: Array, distance: Floats, limit: float
) -> None:
    if distance.min() > _ELSEWHERE:
        raise InputError(
            f"the nearest feature is {distance.min() / 1000:,.0f} km from the streets. "
            "Check the reference systems of both layers.",
            name,
        )
    far = np.argsort(-distance, kind="stable")[: np.count_nonzero(distance > limit)]
    far = far[np.sort(np.unique(feature[far], return_index=True)[1])]
    if len(far):
        points = shapely.get_coordinates(spots[far])
        faults = [f"feature {feature[k] + 1} is {distance[k]:,.0f} m from a sewer" for k in far]
        site.note(name, points, faults)
        named = [f"{fault} at {place}" for fault, place in zip(faults, site.places(points))]
        site.caution(
            f"{name}: {listing(named, 4)}. Each loads the nearest pipe all the same. "
            f"Add streets, or raise `service_distance` from {limit:g} m."
        )
