"""Ground levels from a terrain model: a GeoTIFF or an ASCII grid."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from pipefront.arrays import Bools, Floats
from pipefront.errors import InputError
from pipefront.networks import units
from pipefront.networks.files.layers_on_disk import on_disk, require_gis, suffix_of

DRIVERS = {".tif": "GTiff", ".tiff": "GTiff", ".asc": "AAIGrid"}
_TILE = 1024
"""Cells a side. Only the tiles with points in them are read, one at a time."""
_LOWEST, _HIGHEST = -450.0, 8900.0
"""No land lies beyond these (m), so such a value stands for no data, declared or not."""
_WELL_ABOVE_THE_SEA = 50.0
"""Where all else is higher than this (m), so does 0."""


class Terrain:
    """Points are (n, 2) in the model's own system."""

    def __init__(self, raster: Any, name: str, unit: str | None) -> None:
        from pyproj import CRS

        if raster.count != 1:
            raise InputError("this is a picture. Name a model with one band, of levels.", name)
        if raster.transform.is_identity:
            raise InputError("this does not say where it lies. Export it as a GeoTIFF.", name)
        self.name, self._raster = name, raster
        stated = CRS.from_user_input(raster.crs) if raster.crs else None
        self.crs = stated.to_2d() if stated and stated.geodetic_crs else None
        self.factor = units.unit_like(unit, "m").factor if unit else _level_unit(raster, stated)
        """Metres in the unit of its levels."""
        stated_unit = unit or raster.units[0] or (stated is not None and stated.is_compound)
        self.is_guessed = self.factor != 1 and not stated_unit
        """Models in a system of feet often have their levels in metres all the same."""

    @property
    def cell(self) -> float:
        """About how wide a cell is, in metres."""
        degrees = self.crs is not None and self.crs.is_geographic
        unit = self.crs.axis_info[0].unit_conversion_factor if self.crs else 1.0
        return float(min(self._raster.res) * (111_000 if degrees else unit))

    def covers(self, points: Floats) -> Bools:
        cells = self._cells(points)
        return ((cells >= 0) & (cells <= self._raster.shape)).all(axis=1)

    def levels(self, points: Floats) -> Floats:
        """In metres, blended from the four nearest cells; NaN off the model or on no data."""
        levels, inside = np.full(len(points), np.nan), np.flatnonzero(self.covers(points))
        cells = np.clip(self._cells(points[inside]) - 0.5, 0, np.subtract(self._raster.shape, 1))
        tiles, which = np.unique(cells // _TILE, axis=0, return_inverse=True)
        for number, tile in enumerate(tiles.astype(int)):
            own, corner = which.ravel() == number, _TILE * tile
            levels[inside[own]] = _blended(self._tile(*corner), cells[own] - corner)
        return levels

    def _cells(self, points: Floats) -> Floats:
        """Rows and columns, with their fractions."""
        a, b, c, d, e, f = (~self._raster.transform)[:6]
        return points @ np.array([[d, a], [e, b]]) + [f, c]

    def _tile(self, row: int, column: int) -> Floats:
        raster = self._raster
        window = tuple((k, min(k + _TILE + 1, end)) for k, end in zip((row, column), raster.shape))
        try:
            stored = raster.read(1, window=window, masked=True).astype(float).filled(np.nan)
        except OSError:
            raise InputError("this terrain model is damaged. Export it again.", self.name) from None
        levels = (stored * raster.scales[0] + raster.offsets[0]) * self.factor
        levels[(levels < _LOWEST) | (levels > _HIGHEST)] = np.nan
        others = levels[np.isfinite(levels) & (levels != 0)]
        if len(others) and others.min() > _WELL_ABOVE_THE_SEA:
            levels[levels == 0] = np.nan
        return levels


def _level_unit(raster: Any, crs: Any) -> float:
    """As the file states it. Failing that, levels are in the unit of its coordinates."""
    if stated := (raster.units[0] or "").lower():
        return units.FOOT if stated.startswith("f") or "foot" in stated or "ft" in stated else 1.0
    linear = crs is not None and (crs.is_projected or crs.is_compound)
    return crs.axis_info[-1].unit_conversion_factor if linear else 1.0


def _blended(levels: Floats, cells: Floats) -> Floats:
    """Bilinear, over the cells that have data, so long as the point's own has."""
    first = cells.astype(int)
    corners = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])[:, None]
    rows, columns = np.minimum(first + corners, np.subtract(levels.shape, 1)).transpose(2, 0, 1)
    around = levels[rows, columns]
    weights = np.prod(1 - np.abs(cells - first - corners), axis=2) * np.isfinite(around)
    blend = np.nansum(weights * around, axis=0) / np.maximum(weights.sum(axis=0), 1e-12)
    return np.where(np.isnan(levels[tuple(np.rint(cells).astype(int).T)]), np.nan, blend)


@contextmanager
def open_terrain(data: bytes, name: str, unit: str | None = None) -> Iterator[Terrain]:
    """`unit` is that of its levels, where the file's own is missing or wrong."""
    require_gis(name)
    import rasterio

    suffix = suffix_of(name)
    if suffix not in DRIVERS:
        raise InputError("a terrain model is a .tif or an .asc file. Export it as one.", name)
    with ExitStack() as stack:
        path = stack.enter_context(on_disk(data, suffix))
        try:
            with warnings.catch_warnings(action="ignore"):
                raster = stack.enter_context(rasterio.open(path, driver=DRIVERS[suffix]))
        except (OSError, rasterio.errors.RasterioError):
            raise InputError("this terrain model is damaged. Export it again.", name) from None
        yield Terrain(raster, name, unit)
