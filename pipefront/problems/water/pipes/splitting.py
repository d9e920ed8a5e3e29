"""Pipes of two sizes in series.

With `split`, a variable's value k + f means the share f of the length in option k + 1, and the
rest in option k. The wider part lies at the end that is nearer a source.
"""

import networkx as nx
import numpy as np

from pipefront.arrays import Bools, Floats, Ints
from pipefront.evaluators.water.hydraulics import WHOLE, LinkOptions
from pipefront.networks.files.inp import Inp
from pipefront.networks.water.epanet_text import share_rows
from pipefront.networks.water.network import NodeType, WaterNetwork, read_network
from pipefront.problems.water.ids import fresh_ids
from pipefront.problems.water.views import coordinates

STEPS = 20
"""Genes from one size to the next."""
_SHORTEST = 100  # In millionths. A shorter part is left out.

Part = tuple[float, float, float]
"""Share of the length, diameter and roughness."""


class Splits:
    """The first part of a split pipe keeps its id, status and minor loss."""

    def __init__(self, network: WaterNetwork, options: LinkOptions, optional: Bools) -> None:
        self.network, self.options, self.optional = network, options, optional
        self.links = np.flatnonzero(options.variable >= 0)
        pipes = [network.links[link] for link in self.links]
        self.second = fresh_ids(pipes, "-b", network.links)
        self.joint = fresh_ids(pipes, "-joint", network.nodes)
        distance = _distance_from_sources(network)
        self.wide_first = distance[network.start] <= distance[network.end]

    def values(self, genes: Ints) -> Floats:
        """Buying nothing is never a part."""
        return np.where(genes < self.optional, 0.0, self.optional + (genes - self.optional) / STEPS)

    def genes(self, options: Ints) -> Ints:
        return np.maximum(self.optional + (options - self.optional) * STEPS, 0)

    def choices(self, values: Floats) -> Ints:
        """Per variable: the narrower option, the wider one, and the share of each.

        A pipe of one size has two equal halves.
        """
        millionths = np.rint(values * WHOLE).astype(int)
        narrow, share = np.divmod(millionths + _SHORTEST, WHOLE)
        share -= _SHORTEST
        whole = share < _SHORTEST
        partly_bought = ~whole & (narrow < self.optional)
        narrow, whole = narrow + partly_bought, whole | partly_bought
        share = np.where(whole, WHOLE // 2, share)
        return np.hstack([narrow, narrow + ~whole, WHOLE - share, share])

    def parts(self, choices: Ints) -> tuple[Ints, Ints, Ints]:
        """(designs, links): the first part's option, the second's, and the first's share."""
        columns, count = self._columns(), len(self.optional)
        first, second = (np.where(self.options.variable < 0, 0, choices[:, c]) for c in columns)
        return first, second, choices[:, columns[0] + 2 * count]

    def hydraulic(self, network: WaterNetwork) -> tuple[WaterNetwork, LinkOptions]:
        """`network` with every sized pipe in two parts, and what `choices` make of them."""
        inp = network.inp.copy()
        own = {k: (1.0, network.diameter[k], network.roughness[k]) for k in self.links.tolist()}
        self.write(inp, {link: (1.0, part) for link, part in own.items()})
        built = read_network(inp)
        first_of = {second: first for first, second in self.second.items()}
        origin = np.array([network.link_index[first_of.get(name, name)] for name in built.links])
        is_second = np.isin(built.links, list(first_of))
        columns = np.where(is_second, *(column[origin] for column in reversed(self._columns())))
        variable = np.where(self.options.variable[origin] < 0, -1, columns)
        diameter = self.options.diameter[origin]
        # Of an absent pipe, one part is enough to leave out. The other keeps the joint connected.
        diameter = np.where(
            is_second[:, None] & (diameter == 0), diameter[:, [1 % diameter.shape[1]]], diameter
        )
        shares = {k: v + 2 * len(self.optional) for k, v in enumerate(variable.tolist()) if v >= 0}
        return built, LinkOptions(variable, diameter, self.options.roughness[origin], shares)

    def write(self, inp: Inp, cuts: dict[int, tuple[float, Part]]) -> None:
        """Shorten each link to a share of its length, and add a joint and the second part."""
        network, units, points = self.network, self.network.units, coordinates(self.network)
        rows = {row.fields[0]: row for row in inp.rows("PIPES")}
        joints, pipes, places = [], [], []
        for link, (share, (rest, diameter, roughness)) in cuts.items():
            name, ends = network.links[link], [network.start[link], network.end[link]]
            length, joint = network.length[link] / units.length, self.joint[name]
            inp.set_field(rows[name], 2, joint)
            inp.set_field(rows[name], 3, share * length)
            size = rest * length, diameter / units.diameter, roughness / units.roughness
            pipes.append([self.second[name], joint, network.nodes[ends[1]], *size])
            weights = np.array([rest, share]) / (rest + share)
            # A reservoir's elevation is its water level, which says nothing of the ground.
            ground = network.elevation[ends]
            ground = np.where(network.node_type[ends] == NodeType.RESERVOIR, ground.min(), ground)
            joints.append([joint, round(weights @ ground / units.length, 3), 0])
            if not np.isnan(points[ends]).any():
                places.append([joint, *(weights @ points[ends])])
        for section, added in (("JUNCTIONS", joints), ("PIPES", pipes), ("COORDINATES", places)):
            inp.add_rows(section, added)
        share_rows(inp, {network.links[k]: self.second[network.links[k]] for k in cuts})

    def _columns(self) -> tuple[Ints, Ints]:
        """Per link, the columns of `choices` that hold its first and its second part's option."""
        variable, count = np.maximum(self.options.variable, 0), len(self.optional)
        return variable + count * self.wide_first, variable + count * ~self.wide_first


def _distance_from_sources(network: WaterNetwork) -> Floats:
    graph = nx.MultiGraph()
    graph.add_weighted_edges_from(zip(network.start.tolist(), network.end.tolist(), network.length))
    sources = set(range(len(network.junctions), len(network.nodes))) & set(graph)
    distance = nx.multi_source_dijkstra_path_length(graph, sources)
    return np.array([distance.get(node, np.inf) for node in range(len(network.nodes))])
