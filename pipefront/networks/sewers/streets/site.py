"""The reference system that all layers are brought into, and what the user is told of them."""

from typing import Any

import numpy as np
import shapely
from pyproj import Transformer

from pipefront.arrays import Array, Floats
from pipefront.errors import InputError, listing, warn
from pipefront.networks.files.layers import Features, metres_in_unit, projected
from pipefront.networks.sewers.streets.joining import stretches


class Site:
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


def street_lines(site: Site, name: str, reach: float) -> Array:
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
