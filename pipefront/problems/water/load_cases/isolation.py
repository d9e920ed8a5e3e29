"""Which junctions a closed link cuts off, whatever the sizes of the pipes."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from pipefront.arrays import Bools
from pipefront.networks.water.network import ONE_WAY, LinkType, WaterNetwork


def cut_off_by(links: Sequence[str], network: WaterNetwork, shut: Bools) -> dict[str, list[str]]:
    """By link, the junctions to which every way from a reservoir or tank leads through it.

    With links as vertices beside the nodes, those are the junctions that the link dominates.
    """
    import networkx as nx  # Slow to import, and only closures need it.

    nodes, junctions, source = len(network.nodes), len(network.junctions), -1
    graph = nx.DiGraph((source, node) for node in range(junctions, nodes))
    one_way = np.isin(network.link_type, ONE_WAY) | _reducing_valves(network)
    for link in np.flatnonzero(~shut).tolist():
        path = [int(network.start[link]), nodes + link, int(network.end[link])]
        nx.add_path(graph, path)
        if not one_way[link]:
            nx.add_path(graph, path[::-1])
    below = defaultdict(list)
    for vertex, above in nx.immediate_dominators(graph, source).items():
        below[above].append(vertex)
    cut = {}
    for name in links:
        found = list(below[nodes + network.link_index[name]])
        for vertex in found:
            found += below[vertex]
        cut[name] = [network.nodes[vertex] for vertex in sorted(found) if vertex < junctions]
    return cut


def _reducing_valves(network: WaterNetwork) -> Bools:
    """Those that reduce or sustain pressure pass no water backward, unless they are held open."""
    valves = np.isin(network.link_type, (LinkType.PRV, LinkType.PSV))
    for row in (
        *network.inp.rows("STATUS"),
        *network.inp.rows("CONTROLS"),
        *network.inp.rows("RULES"),
    ):
        if "OPEN" in (field.upper() for field in row.fields):
            valves[[network.link_index[f] for f in row.fields if f in network.link_index]] = False
    return valves
