"""The loads of buildings, each given to the nearest pipe."""

import re
from dataclasses import replace

import numpy as np
import shapely

from pipefront.arrays import Array, Floats, Ints
from pipefront.errors import InputError, at, listing, unknown
from pipefront.networks import units
from pipefront.networks.files.layers import (
    Features,
    Shapes,
    attribute_grid,
    heading_of,
    read_features,
)
from pipefront.networks.files.sheets import split_heading
from pipefront.networks.files.tables import layer_table
from pipefront.networks.inputs import Inputs
from pipefront.networks.sewers.cells import measures, require
from pipefront.networks.sewers.sewer import Sewer
from pipefront.networks.sewers.streets.settings import Loads
from pipefront.networks.sewers.streets.site import Site, drawn

_PIECE = 5.0
"""The load of a line is shared out in pieces of about this length (m)."""
_ELSEWHERE = 10_000.0
"""With no building this near (m) to a street, a reference system is wrong."""


def loaded(sewer: Sewer, loads: Loads, inputs: Inputs, site: Site, reach: float) -> Sewer:
    """With each pipe's own people, mean flow and catchment. Those beyond `reach` (m) are named."""
    with at("layer"):
        features = read_features(inputs.read(loads.layer), loads.layer)
    shapes = site.brought(features, loads.layer)
    amounts = _Columns(features, loads).amounts(shapes, site.metre)
    rows = np.flatnonzero(amounts.any(axis=0))
    spots, owner, share = _spots(shapes[rows], site.metre)
    tree = shapely.STRtree([shapely.LineString(shape) for shape in sewer.shapes or []])
    (_, pipe), distance = tree.query_nearest(spots, return_distance=True, all_matches=False)
    _name_the_far(site, loads.layer, rows[owner], spots, distance / site.metre, reach)
    people, inflow, catchment = own = np.zeros((3, len(sewer.pipes)))
    np.add.at(own.T, pipe, (amounts[:, rows[owner]] * share).T)
    totals = {
        f"{people.sum():,.0f} people": people,
        f"a mean flow of {1000 * inflow.sum():.4g} L/s": inflow,
        f"{catchment.sum() / 1e4:.4g} ha of runoff": catchment,
    }
    brought = " and ".join(text for text, values in totals.items() if values.any())
    site.remarks.append(f"{len(rows):,} features of {loads.layer} bring {brought}.")
    return replace(
        sewer,
        flow=inflow,
        inflow=inflow,
        people=people if loads.people else None,
        catchment=catchment if loads.runoff_coefficient else None,
    )


class _Columns:
    """The columns of a layer that `loads` names. Its others may hold anything."""

    def __init__(self, features: Features, loads: Loads) -> None:
        self._loads = loads
        self._fields = [split_heading(field)[0] for field in features if field != "geometry"]
        named = [_column(given) for key, given in loads if given and key != "layer"]
        self._table = layer_table(loads.layer, attribute_grid(features, named), Shapes(None))

    def amounts(self, shapes: Array, metre: float) -> Floats:
        """(3, features): people, mean flow, and area times runoff coefficient."""
        table, people = self._table, self._values("people", "")
        inflow = self._values("inflow", "L/s") + people * self._values("per_person", "L/d")
        share = self._values("runoff_coefficient", "")
        require(table, share <= 1, "a runoff coefficient must be from 0 to 1. Correct it.")
        area = self._values("area", "ha") if self._loads.area else shapely.area(shapes) / metre**2
        message = "this is no outline, so it has no area. Give `area` under `loads`."
        require(table, (area > 0) | (share == 0) | bool(self._loads.area), message)
        amounts = np.array([people, inflow, share * np.nan_to_num(area)])
        message = "this has a load but no place. Draw or delete it."
        require(table, drawn(shapes) | ~amounts.any(axis=0), message)
        if not amounts.any():
            table.fail("no feature has a load. Check the columns that `loads` names.")
        return amounts

    def _values(self, key: str, like: str) -> Floats:
        """Per feature: a column of the layer, or one quantity for all."""
        table, given = self._table, getattr(self._loads, key) or "0"
        with at(key):
            if (column := _column(given)) in table:
                values = measures(table, column, like, bare=not like)
            elif re.match(units.NUMBER, given):
                values = np.full(len(table), units.quantity(given, like, bare=not like))
            else:
                raise InputError(unknown("column", given, self._fields))
        require(table, values >= 0, f"column '{column}' is negative here. Correct it.")
        return values


def _column(given: str) -> str:
    return split_heading(heading_of(given))[0]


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
