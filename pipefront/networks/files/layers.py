"""A layer of a GeoPackage, shapefile or GeoJSON file: as features on a map, and as a table."""

import json
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pipefront.arrays import Floats
from pipefront.errors import InputError, listing, unknown
from pipefront.networks.files.layers_on_disk import on_disk, require_gis, suffix_of, unzipped
from pipefront.networks.files.sheets import MAX_ROWS, Sheet, split_heading
from pipefront.networks.files.text import decode
from pipefront.networks.files.workbook import StoredNumber, split_sheet
from pipefront.networks.units import FOOT

Features = Any
"""A `GeoDataFrame`. GeoPandas is optional, and slow to import."""
_OPENINGS = {".gpkg": b"SQLite format 3", ".shp": b"\x00\x00\x27\x0a"}
_MOST_DISTORTION = 0.005
# A shapefile's field has ten characters and no brackets, so a unit is its ending.
_UNIT_ENDINGS = {
    "m3_s": "m3/s", "l_s": "L/s", "m_s": "m/s", "ft_s": "ft/s", "per_m": "per m",
    "per_ft": "per ft", "ac": "acre",
    **{unit: unit for unit in ("mm", "m", "km", "in", "ft", "m2", "ha", "psi", "kpa")},
    **{unit: unit for unit in ("lps", "cms", "cmh", "cmd", "mld", "cfs", "gpm", "mgd")},
}  # fmt: skip
_CUT_SHORT = {"ground_dow": "ground_down", "invert_dow": "invert_down"}
_CUT_SHORT |= {"runoff_coe": "runoff_coefficient", "min_pressu": "min_pressure"}


@dataclass(frozen=True)
class LayerGeometry:
    """Where the rows of a table lie, in the units of their reference system."""

    crs: str | None
    """As WKT."""
    lines: list[Floats] | None = None
    """Of a table of pipes: each row's (points, 2), from its `from` to its `to`."""
    in_feet: bool = False


def layer_names(data: bytes, name: str) -> list[str]:
    with _opened(data, name) as (_, layers):
        return layers


def read_features(data: bytes, name: str) -> Features:
    """With headings as a table has them, such as `length (m)`, and without heights."""
    wanted = split_sheet(name)[1]
    with _opened(data, name) as (path, layers):
        import geopandas

        if wanted is not None and wanted not in layers:
            raise InputError(unknown("layer", wanted, layers), name)
        if wanted is None and len(layers) > 1:
            message = f"this holds the layers {listing(layers)}. Name one, as "
            raise InputError(f"{message}'{Path(name).name}#{layers[0]}'.", name)
        features = geopandas.read_file(path, layer=wanted or layers[0], rows=MAX_ROWS + 1)
        listed = (
            json.loads(path.read_bytes()).get("features", ()) if path.suffix == ".geojson" else ()
        )
    if not 0 < len(features) <= MAX_ROWS:
        message = f"a layer needs from 1 to {MAX_ROWS:,} features. Check what was exported."
        raise InputError(message, name)
    if len(listed) > len(features):  # GDAL passes over them in silence.
        raise InputError('some features lack "type": "Feature". Export the layer again.', name)
    if "geometry" not in features:
        features = geopandas.GeoDataFrame(features, geometry=[None] * len(features))
    places = features.get_coordinates()
    for row in places.index[~np.isfinite(places).all(axis=1)]:
        raise InputError(f"feature {row + 1} has a point with no place. Draw it again.", name)
    return _tidied(features)


@contextmanager
def _opened(data: bytes, name: str) -> Iterator[tuple[Path, list[str]]]:
    """The file on disk, and its layers. GDAL goes by content, and would open any format."""
    require_gis(name)
    import pyogrio

    suffix = suffix_of(name)
    if suffix == ".zip":
        data, suffix = unzipped(data, name), ".shp"
    if suffix not in _OPENINGS:
        data, suffix = decode(data, name)[0].strip().encode(), ".geojson"
    if not data.startswith(_OPENINGS.get(suffix, b"{")):
        raise InputError(f"this is no {suffix} file. Export the layer again.", name)
    for needed in (".shx", ".dbf") if suffix == ".shp" else ():
        if needed not in getattr(data, "companions", {}):
            message = f"a shapefile needs its {needed} file beside it. Copy all of its files."
            raise InputError(message, name)
    # It warns of the measures and styles that it skips.
    with on_disk(data, suffix) as path, warnings.catch_warnings(action="ignore"):
        try:
            yield path, [n for n, _ in pyogrio.list_layers(path) if n != "layer_styles"]
        except InputError:
            raise
        except Exception:  # A damaged file fails in many ways.
            raise InputError("this layer is damaged. Export it again.", name) from None


def _tidied(features: Features) -> Features:
    features = features.set_geometry(features.force_2d())
    in_degrees = not (np.abs(features.bounds.to_numpy()) > [360, 90, 360, 90]).any()
    crs = features.crs
    # GeoJSON that states no system passes for degrees, and a GeoPackage has stand-ins for none.
    if crs and not (crs.is_projected or (crs.is_geographic and in_degrees)):
        crs = None
    features = features.set_crs(crs and crs.to_2d(), allow_override=True)
    return features.rename(columns=heading_of)


def heading_of(field: str) -> str:
    """`diam_mm` as `diam (mm)`."""
    field = _CUT_SHORT.get(field.lower(), field)
    match = re.fullmatch(rf"(?i)(\w+?)_({'|'.join(_UNIT_ENDINGS)})", field)
    return f"{match[1]} ({_UNIT_ENDINGS[match[2].lower()]})" if match else field


def projected(features: Features) -> Features:
    """In a system where lengths are true: their own, or UTM for degrees and for web maps."""
    crs, (west, south, east, north) = features.crs, features.total_bounds
    if crs is None or np.isnan(west):
        return features
    if crs.is_projected:
        from pyproj import Transformer

        x, y = (west + east) / 2, (south + north) / 2
        to_degrees = Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True).transform
        true = crs.get_geod().line_length(*to_degrees([x, x + 100], [y, y + 100]))
        if not abs(true / (metres_in_unit(crs) * np.hypot(100, 100)) - 1) > _MOST_DISTORTION:
            return features
    return features.to_crs(features.estimate_utm_crs())


def metres_in_unit(crs: Any) -> float:
    return crs.axis_info[0].unit_conversion_factor if crs else 1.0


def attribute_sheet(features: Features, names: list[str] | None = None) -> Sheet:
    """The attributes, or those named, as a table's cells, with the features numbered from 1."""
    attributes = features.drop(columns="geometry")
    if names is not None:
        attributes = attributes.loc[:, [split_heading(field)[0] in names for field in attributes]]
    columns = [_cells(attributes.iloc[:, place]) for place in range(attributes.shape[1])]
    rows = [[column[row] for column in columns] for row in range(len(features))]
    return Sheet(list(attributes), list(enumerate(rows, 1)))


def _cells(column: Any) -> list[str]:
    return [
        "" if missing else _cell(value) for value, missing in zip(column.to_numpy(), column.isna())
    ]


def _cell(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, int | float | np.number):
        return StoredNumber(str(value).removesuffix(".0"))
    return str(value).strip()


def read_layer(data: bytes, name: str) -> tuple[Sheet, LayerGeometry]:
    """Points give the columns `x` and `y`, and the lines of pipes give any missing `length`."""
    features = projected(read_features(data, name))
    fields = {split_heading(heading)[0]: heading for heading in features}
    crs, lines = features.crs, None
    if (features.geom_type == "Point").any():
        features = features.drop(columns=[fields[axis] for axis in "xy" if axis in fields])
        points = features.representative_point()
        features = features.assign(x=points.x, y=points.y)
    elif "from" in fields and "to" in fields and features.geometry.notna().any():
        lines = _pipe_lines(features, fields, name)
        drawn = (features.length * metres_in_unit(crs)).round(3)
        if "length" not in fields:
            features["length (m)"] = drawn
        elif crs and not split_heading(field := fields["length"])[1]:
            heading = _length_heading(features[field], drawn, name)
            features = features.rename(columns={field: heading})
    shapes = LayerGeometry(crs.to_wkt() if crs else None, lines, metres_in_unit(crs) != 1)
    return attribute_sheet(features), shapes


def _length_heading(stated: Any, drawn: Any, name: str) -> str:
    """A field of lengths has the unit in which it agrees with the lines."""
    from pandas import to_numeric

    metres = (drawn / to_numeric(stated, errors="coerce")).median()
    if np.isnan(metres):  # They are text, with units of their own.
        return "length"
    for unit, factor in (("m", 1.0), ("ft", FOOT), ("km", 1000.0)):
        if 0.7 < metres / factor < 1.3:
            return f"length ({unit})"
    message = "the field 'length' has no unit, and does not agree with the lines."
    raise InputError(f"{message} Name it length_m or length_ft.", name)


def _pipe_lines(features: Features, fields: dict[str, str], name: str) -> list[Floats]:
    """A line that was drawn backwards is known by where its neighbours have its nodes."""
    joined = features.line_merge(directed=True)
    for row in np.flatnonzero(joined.geom_type != "LineString"):
        raise InputError(f"feature {row + 1} is not one unbroken line. Draw it again.", name)
    lines = [np.array(line.coords) for line in joined]
    nodes = list(zip(_cells(features[fields["from"]]), _cells(features[fields["to"]])))
    tips = [(tuple(line[0].round(1)), tuple(line[-1].round(1))) for line in lines]
    seen = Counter((n, tip) for pair, ends in zip(nodes, tips) for n in pair for tip in ends)
    return [
        line if seen[up, first] + seen[down, last] >= seen[up, last] + seen[down, first]
        else line[::-1]
        for line, (up, down), (first, last) in zip(lines, nodes, tips)
    ]  # fmt: skip
