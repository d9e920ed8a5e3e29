"""`design.gpkg`: the schedules as the layers `pipes`, and `manholes` or `junctions`."""

import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from pipefront.reports.deliverables.handover import Handover
from pipefront.reports.drawings.schedules import Columns, Structures


def write_geopackage(handover: Handover) -> bytes:
    """An element without coordinates has its row, and no shape."""
    import shapely
    from pyogrio.raw import write

    network, courses = handover.network, handover.courses
    link = np.repeat(np.arange(len(network.links)), np.diff(courses.first))
    lines = shapely.linestrings(np.nan_to_num(courses.points), indices=link)
    placed = np.isfinite(network.coordinates.sum(axis=1))
    lines[~(placed[network.start] & placed[network.end])] = None
    points = np.where(placed, shapely.points(np.nan_to_num(network.coordinates)), None)
    nodes = {label: column for label, column in handover.nodes.items() if label not in ("x", "y")}
    layers = [
        ("pipes", "LineString", lines, handover.pipes),
        (
            "manholes" if network.is_sewer else "junctions",
            "Point",
            points[Structures.of(network).node],
            nodes,
        ),
    ]
    # It warns of a missing reference system, which a model's file never has.
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        path = Path(folder, "design.gpkg")
        for layer, shape, shapes, columns in layers:
            fields = _fields(columns) | _fields(handover.units.columns(columns))
            write(
                str(path),
                shapely.to_wkb(shapes),
                list(fields.values()),
                list(fields),
                layer=layer,
                driver="GPKG",
                geometry_type=shape,
                crs=network.crs,
                dataset_options={"VERSION": "1.2"},  # Older programs warn of a later one.
                layer_options={"DESCRIPTION": f"{handover.title}. {handover.status}."},
            )
        return path.read_bytes()


def _fields(columns: Columns) -> dict[str, Any]:
    """`ground (m)` becomes `ground_m`."""
    fields = {}
    for label, column in columns.items():
        name = re.sub(r"\W+", "_", label.lower().replace("%", "percent").replace("³", "3"))
        values = np.asarray(column)
        fields[name.strip("_")] = (
            values.round(6) if values.dtype.kind in "fiu" else values.astype(object)
        )
    return fields
