"""The map of a pressurised network."""

from contextlib import suppress

import numpy as np

from pipefront.arrays import Floats
from pipefront.evaluators.water.hydraulics import States
from pipefront.networks.water.network import LinkType, NodeType, WaterNetwork
from pipefront.problems.views import NetworkMap


def network_map(network: WaterNetwork, states: States) -> NetworkMap:
    """A network and the states of its one design, at their worst over any period."""
    diameter = np.where(network.link_type <= LinkType.PIPE, network.diameter, np.nan)
    pressure = np.full(len(network.nodes), np.nan)
    pressure[: len(network.junctions)] = states.pressure[:, 0].min(axis=0)
    flow = np.abs(states.flow[:, 0]).max(axis=0)
    lowest, highest = ("lowest ", "highest ") if len(states.time) > 1 else ("", "")
    return NetworkMap(
        nodes=network.nodes,
        roles=[NodeType(code).name.lower() for code in network.node_type],
        coordinates=coordinates(network),
        links=network.links,
        start=network.start,
        end=network.end,
        length=network.length,
        diameter=diameter,
        node_values={f"{lowest}pressure (m)": pressure},
        link_values={
            f"{highest}velocity (m/s)": flow / np.where(diameter, np.pi / 4 * diameter**2, np.nan),
            f"{highest}flow (L/s)": 1000 * flow,
        },
    )


def coordinates(network: WaterNetwork) -> Floats:
    """(nodes, 2); NaN where the file gives none."""
    points = np.full((len(network.nodes), 2), np.nan)
    for row in network.inp.rows("COORDINATES"):
        with suppress(KeyError, ValueError):  # A stray row here harms no simulation.
            node, x, y, *_ = row.fields
            points[network.node_index[node]] = float(x), float(y)
    return np.where(np.isfinite(points), points, np.nan)
