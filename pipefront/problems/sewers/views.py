"""What a report draws of a sewer."""

from typing import Any

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.networks.sewers.sewer import Sewer, distance_to_outlet
from pipefront.problems.sewers.batch import SewerBatch
from pipefront.problems.sewers.design_table import per_pipe
from pipefront.problems.sewers.indices import network_index, pipe_index
from pipefront.problems.views import Chart, NetworkMap, Series, Views

_LOADS = np.linspace(1, 2.5, 16).round(1)
_LONG_SECTIONS = 6


def sewer_views(batch: SewerBatch) -> Views:
    """Of a batch's only design."""
    sewer = batch.sewer.of_design(0)
    paths = _longest_paths(sewer)
    charts = [_long_section(batch, sewer, path) for path in paths] + [_load_chart(batch)]
    if batch.problem.quality:
        charts += batch.wastewater.charts(paths[0])
    return Views(_map(batch, sewer), _quantities(batch), charts)


def indices_against_load(batch: SewerBatch) -> dict[str, Floats]:
    curves, columns = batch.problem.settings.indices, {"load": _LOADS}
    for name in ("filling_index", "velocity_index"):
        pipes = np.concatenate([pipe_index(name, curves, batch.hydraulics, k) for k in _LOADS])
        columns[name] = network_index(pipes, batch["volume"])
    return columns


def _load_chart(batch: SewerBatch) -> Chart:
    columns = indices_against_load(batch)
    load = columns.pop("load")
    series = [Series(name.replace("_", " "), load, index) for name, index in columns.items()]
    return Chart("Performance against load", "multiple of the design flow", "index", series)


def _map(batch: SewerBatch, sewer: Sewer) -> NetworkMap:
    outlets = set(sewer.end[sewer.drains_to < 0].tolist())
    return NetworkMap(
        nodes=sewer.nodes,
        roles=["outlet" if node in outlets else "junction" for node in range(len(sewer.nodes))],
        coordinates=sewer.coordinates,
        links=sewer.pipes,
        start=sewer.start,
        end=sewer.end,
        length=sewer.length,
        diameter=batch.diameter[0],
        link_values={
            "filling": per_pipe(batch, "filling"),
            "velocity (m/s)": per_pipe(batch, "velocity"),
            "flow (L/s)": 1000 * per_pipe(batch, "flow"),
            "depth (m)": batch["depth"].max(axis=0)[0],
        },
    )


def _quantities(batch: SewerBatch) -> dict[str, Any]:
    sizes, which, count = np.unique(batch.diameter[0], return_inverse=True, return_counts=True)
    length = np.bincount(which, batch.sewer.length)
    depth = (batch["depth_up"][0] + batch["depth_down"][0]) / 2
    return {
        "diameter (mm)": (1000 * sizes).round(1),
        "pipes": count,
        "length (m)": length,
        "mean depth (m)": np.bincount(which, depth * batch.sewer.length) / length,
        "cost": np.bincount(which, per_pipe(batch, "pipe_cost")),
    }


def _longest_paths(sewer: Sewer) -> list[Ints]:
    """The main sewer from its farthest head to the outlet, then the longest branches."""
    drawn, paths = np.zeros(len(sewer.pipes), bool), []
    for pipe in np.argsort(-(distance_to_outlet(sewer) + sewer.length), kind="stable").tolist():
        path = []
        while pipe >= 0 and not drawn[pipe]:
            path.append(pipe)
            drawn[pipe], pipe = True, sewer.drains_to[pipe]
        if path:
            paths.append(np.array(path))
    return sorted(paths, key=lambda path: -sewer.length[path].sum())[:_LONG_SECTIONS]


def _long_section(batch: SewerBatch, sewer: Sewer, path: Ints) -> Chart:
    reach = sewer.length[path].cumsum()
    x = np.column_stack([reach - sewer.length[path], reach])
    invert = np.column_stack([batch.invert_up[0, path], batch.invert_down[0, path]])
    diameter = batch.diameter[0, path, None]
    water = invert + diameter * per_pipe(batch, "filling")[path, None]
    ground = np.column_stack([sewer.ground_up[path], sewer.ground_down[path]])
    ground[~sewer.buried[path], 1] = np.nan
    gap = np.full((len(path), 1), np.nan)
    outline_x = np.hstack([x, x[:, ::-1], x[:, :1], gap])
    outline_y = np.hstack([invert, invert[:, ::-1] + diameter, invert[:, :1], gap])
    first, *others = (sewer.nodes[node] for node in (sewer.start[path[0]], *sewer.end[path]))
    tags = [first, *(tag for node in others for tag in (node, ""))][:-1]
    return Chart(
        f"Long section from {first} to {others[-1]}",
        "distance (m)",
        "level (m)",
        [
            Series("ground", x.ravel(), ground.ravel(), "ground", tags=tags),
            Series("pipe", outline_x.ravel(), outline_y.ravel(), "pipe"),
            Series("water level", x.ravel(), water.ravel(), "water"),
        ],
    )
