"""What a report shows of a whole SWMM model under its storms."""

from typing import Any

import numpy as np

from pipefront.arrays import Bools, Floats
from pipefront.networks.sewers.swmm.keywords import FLOW_UNITS
from pipefront.networks.sewers.swmm.model import SwmmModel
from pipefront.problems.sewers.swmm.runs import Runs
from pipefront.problems.views import Levels, NetworkMap

_ROLES = {"junction": "manhole", "divider": "manhole", "storage": "tank", "outfall": "outlet"}


def flood_map(model: SwmmModel, designed: Bools, before: Runs, after: Runs) -> NetworkMap:
    """Of a design's file, with each element in its worst storm. All are in the runs' order."""
    given = after.model
    nodes = np.array([model.node_at(name) for name in given.nodes])
    links = np.array([model.link_at(name) for name in given.links])
    ends, inverts = given.along_flow(given.ends), given.along_flow(model.inverts[:, links])
    head, height = _worst(after.nodes.head), model.height[links]
    flow, velocity, depth = (_worst(values)[: len(links)] for values in after.links)
    ground = np.where(given.outfalls, np.nan, after.nodes.rim[0, 0])
    vertices = given.vertices()
    return NetworkMap(
        nodes=given.nodes,
        roles=[_ROLES[kind] for kind in model.node_kinds[nodes]],
        coordinates=given.coordinates(),
        links=given.links,
        start=ends[0],
        end=ends[1],
        length=np.nan_to_num(given.length),
        diameter=height,
        node_values={
            "flooding before (m3)": _worst(before.nodes.flooding),
            "flooding after (m3)": _worst(after.nodes.flooding),
            "freeboard (m)": ground - head,
        },
        link_values={
            "filling": depth / (height - given.silt),
            "velocity (m/s)": np.where(given.conduits, velocity, np.nan),
            "flow (L/s)": 1000 * flow,
        },
        vertices={k: bends[:: -1 if given.backward[k] else 1] for k, bends in vertices.items()},
        us=given.us,
        flow_unit=given.option("FLOW_UNITS", *FLOW_UNITS),
        kinds=["pipe" if kind == "conduit" else kind for kind in given.link_kinds],
        designed=designed,
        levels=Levels(
            ground,
            _water(head[ends], inverts, depth + given.silt, model),
            "highest water level",
            inverts.T,
        ),
    )


def flood_tables(before: Runs, after: Runs) -> dict[str, dict[str, Any]]:
    """The nodes that flood and the outfalls, before and after, with a row for each storm."""
    model, nodes = after.model, (before.nodes, after.nodes)
    floods = (before.nodes.flooding[:, 0] > 0) | (after.nodes.flooding[:, 0] > 0)
    outfalls = np.broadcast_to(model.outfalls, floods.shape)

    def table(name: str, rows: Bools, **columns: list[Floats]) -> dict[str, Any]:
        storm, node = np.nonzero(rows)
        found: dict[str, Any] = {name: [model.nodes[k] for k in node]}
        if len(after.judges) > 1:
            found["storm"] = [after.judges[k].name for k in storm]
        for label, pair in columns.items():
            found |= {
                label.format(when): v[storm, 0, node] for when, v in zip(("before", "after"), pair)
            }
        return found

    peaks = {"peak {} (L/s)": [1000 * n.inflow for n in nodes]}
    tables = {
        "Flooding": table("node", floods, **{"flooding {} (m3)": [n.flooding for n in nodes]}),
        "Outfalls": table(
            "outfall", outfalls, **peaks, **{"volume {} (m3)": [n.volume for n in nodes]}
        ),
    }
    return {
        title: columns for title, columns in tables.items() if len(next(iter(columns.values())))
    }


def _worst(values: Floats) -> Floats:
    return values[:, 0].max(axis=0)


def _water(heads: Floats, inverts: Floats, depth: Floats, model: SwmmModel) -> Floats:
    """(links, 2). Where a pipe ends above the water of its manhole, it has its own depth."""
    own = inverts + depth
    if not model.dynamic:
        return np.where(np.isnan(own), heads, own).T
    return np.where(heads < inverts, np.fmin(own, own[0]), heads).T
