"""The ground at the manholes and along the streets."""

import numpy as np
import shapely

from pipefront.arrays import Array, Floats
from pipefront.errors import InputError
from pipefront.networks.files.terrain import Terrain
from pipefront.networks.sewers.streets.site import Site

_CLOSEST, _FARTHEST = 5.0, 20.0
"""The ground is read once a cell, but at steps between these (m)."""
_STEEPEST_TOWN = 0.3
"""Where most streets are steeper than this, the levels are not in metres."""


class Ground:
    """Levels are in metres, to the millimetre."""

    def __init__(self, site: Site, terrain: Terrain) -> None:
        self._site, self._terrain = site, terrain
        self._step = float(np.clip(terrain.cell, _CLOSEST, _FARTHEST)) * site.metre
        if terrain.crs is None and site.crs is not None:
            site.caution(
                f"{terrain.name} states no reference system. It is taken to have the streets'."
            )

    def at_manholes(self, points: Floats) -> Floats:
        levels = self._levels(points)
        if np.isnan(levels).any():
            raise InputError(
                f"manholes have no ground level: {self._gaps(points[np.isnan(levels)])}. "
                "Extend the terrain or clip the streets, and check the reference systems of both.",
                self._terrain.name,
            )
        return levels

    def along(self, lines: Array) -> list[Floats]:
        """For each line, rows of chainage in the coordinates' unit and level, where it is known."""
        profiles = self._sampled(lines)[0]
        run, rise = np.abs(np.concatenate([np.diff(rows, axis=0) for rows in profiles])).T
        grade = np.median(rise / run) * self._site.metre if len(run) else 0.0
        if grade > _STEEPEST_TOWN and not self._terrain.states_unit:
            raise self._terrain.unit_error(f"in metres, most streets would climb by {grade:.0%}")
        return profiles

    def profiles(self, pipes: Array) -> list[Floats]:
        """For each pipe, rows of chainage in metres and level, with both its ends."""
        profiles, gaps = self._sampled(pipes)
        if len(gaps):
            self._site.note(self._terrain.name, gaps, ["no ground level"] * len(gaps))
            self._site.caution(
                f"{self._terrain.name}: cover is not checked between manholes where the ground "
                f"is unknown: {self._gaps(gaps)}."
            )
        return [(profile / [self._site.metre, 1]).round(3) for profile in profiles]

    def _sampled(self, lines: Array) -> tuple[list[Floats], Floats]:
        """And the points that have no level."""
        lengths = shapely.length(lines)
        counts = np.ceil(lengths / self._step).astype(int) + 1
        along = np.concatenate([np.linspace(0, *line) for line in zip(lengths, counts)])
        points = shapely.get_coordinates(
            shapely.line_interpolate_point(lines.repeat(counts), along)
        )
        levels = self._levels(points)
        rows = np.split(np.column_stack([along, levels]), counts.cumsum()[:-1])
        return [own[np.isfinite(own[:, 1])] for own in rows], points[np.isnan(levels)]

    def _levels(self, points: Floats) -> Floats:
        return self._terrain.levels(self._site.into(self._terrain.crs, points)).round(3)

    def _gaps(self, points: Floats) -> str:
        inside = self._terrain.covers(self._site.into(self._terrain.crs, points))
        kinds = {"off the terrain": points[~inside], "on no data": points[inside]}
        return "; ".join(
            f"{why} at {self._site.listed(at)}" for why, at in kinds.items() if len(at)
        )
