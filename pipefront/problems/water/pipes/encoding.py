"""From genes to designs, and from designs to the choices that engines take.

A design has a value for each sized pipe or group, and then an option for each priced head.
"""

import networkx as nx
import numpy as np

from pipefront.arrays import Array, Floats, Ints
from pipefront.evaluators.water.hydraulics import WHOLE, LinkOptions
from pipefront.networks.files.inp import Inp
from pipefront.networks.water.epanet_text import share_rows
from pipefront.networks.water.network import NodeType, WaterNetwork
from pipefront.problems.water.ids import fresh_ids
from pipefront.problems.water.pipes.candidates import Candidates
from pipefront.problems.water.pipes.heads import Head
from pipefront.problems.water.variables import total
from pipefront.problems.water.views import coordinates

STEPS = 20
"""Genes from one size to the next."""
_SHORTEST = 100  # In millionths. A shorter part is left out.

Part = tuple[float, float, float]
"""Share of the length, diameter and roughness."""


class Encoding:
    """One size to a pipe: genes, designs and an engine's choices are all the same numbers."""

    second: dict[str, str] = {}
    """The id of the second part of each pipe that may have one."""

    def __init__(self, candidates: Candidates, heads: list[Head]) -> None:
        self.candidates, self.heads = candidates, heads
        self.sized = len(candidates.decisions)
        self.counts = np.array(
            [d.options for d in candidates.decisions] + [len(h.values) for h in heads]
        )
        """Per variable, its whole options."""
        self.option_cost = np.zeros((len(self.counts), self.counts.max()))
        """(variables, options)."""
        self.option_cost[: self.sized, : candidates.price.shape[1]] = candidates.variable_cost
        for variable, head in enumerate(heads, self.sized):
            self.option_cost[variable, : len(head.values)] = head.cost(head.values)

    @property
    def options(self) -> Ints:
        """Per variable, its genes."""
        return self.genes(self.counts - 1) + 1

    def decode(self, genes: Ints) -> Array:
        return genes

    def genes(self, options: Ints) -> Ints:
        """The genes of designs that have whole options."""
        return options

    def present(self) -> Ints:
        """The options nearest to the network as it stands."""
        given, options = self.candidates.given, []
        for decision in self.candidates.decisions:
            size = max(given.diameter[given.link_index[pipe]] for pipe in decision.pipes)
            nearest = np.abs(
                decision.offer.diameter[decision.places[0], decision.columns] - size
            ).argmin()
            options.append(0 if decision.optional else nearest)
        return np.array(
            options + [np.abs(h.values - h.found_in(given)).argmin() for h in self.heads]
        )

    def choices(self, designs: Array) -> Ints:
        return designs if designs.dtype == np.int64 else np.rint(designs).astype(np.int64)

    def parts(self, choices: Ints) -> list[tuple[Ints, Floats | float]]:
        """For each part that a pipe may have: its option and its share, as (designs, links)."""
        return [(self.candidates.options.columns(choices), 1.0)]


class SplitEncoding(Encoding):
    """Two sizes in series to a pipe. The first part keeps its id, status and minor loss.

    A variable's value k + f means the share f of the length in option k + 1, and the rest in option
    k. The wider part lies at the end that is nearer a source.
    """

    def __init__(self, candidates: Candidates, heads: list[Head]) -> None:
        super().__init__(candidates, heads)
        network = self.network = candidates.network
        self.optional = np.array([decision.optional for decision in candidates.decisions])
        self.links = np.flatnonzero(candidates.options.variable >= 0)
        pipes = [network.links[link] for link in self.links]
        self.second = fresh_ids(pipes, "-b", network.links)
        self.joint = fresh_ids(pipes, "-joint", network.nodes)
        distance = _distance_from_sources(network)
        wide_first = distance[network.start] <= distance[network.end]
        variable = np.maximum(candidates.options.variable, 0)
        self._columns = variable + self.sized * wide_first, variable + self.sized * ~wide_first
        """Per link, the columns of `choices` that hold its first and its second part's option."""

    def genes(self, options: Ints) -> Ints:
        pipes, heads = np.split(options, [self.sized], axis=-1)
        pipes = np.maximum(self.optional + (pipes - self.optional) * STEPS, 0)
        return np.concatenate([pipes, heads], axis=-1)

    def decode(self, genes: Ints) -> Array:
        """Buying nothing is never a part."""
        pipes, heads = np.hsplit(genes, [self.sized])
        values = self.optional + (pipes - self.optional) / STEPS
        return np.hstack([np.where(pipes < self.optional, 0.0, values), heads])

    def choices(self, designs: Array) -> Ints:
        """Per pipe: the narrower option, the wider one, and the share of each. Then the heads.

        A pipe of one size has two equal halves.
        """
        values, heads = np.hsplit(designs, [self.sized])
        millionths = np.rint(values * WHOLE).astype(int)
        narrow, share = np.divmod(millionths + _SHORTEST, WHOLE)
        share -= _SHORTEST
        whole = share < _SHORTEST
        partly_bought = ~whole & (narrow < self.optional)
        narrow, whole = narrow + partly_bought, whole | partly_bought
        share = np.where(whole, WHOLE // 2, share)
        return np.hstack([narrow, narrow + ~whole, WHOLE - share, share, super().choices(heads)])

    def cost(self, choices: Ints) -> Floats:
        *parts, heads = np.hsplit(choices, self.sized * np.arange(1, 5))
        variables, table = np.arange(self.sized), self.option_cost
        pipes = sum(table[variables, size] * share for size, share in zip(parts[:2], parts[2:]))
        return np.sum(pipes, axis=1) / WHOLE + total(table[self.sized :], heads.copy())

    def parts(self, choices: Ints) -> list[tuple[Ints, Floats | float]]:
        fixed = self.candidates.options.variable < 0
        first, second = (np.where(fixed, 0, choices[:, columns]) for columns in self._columns)
        share = choices[:, self._columns[0] + 2 * self.sized] / WHOLE
        return [(first, share), (second, 1 - share)]

    def cut_all(self, inp: Inp) -> None:
        """For engines, each part has the pipe's whole length, of which a choice takes a share."""
        network = self.network
        self.cut(
            inp, {k: (1.0, (1.0, network.diameter[k], network.roughness[k])) for k in self.links}
        )

    def offer(self, solved: WaterNetwork, options: LinkOptions) -> None:
        """Let each part of a pipe have a choice of its own."""
        for link in self.links:
            name = self.network.links[link]
            first, second = solved.link_index[name], solved.link_index[self.second[name]]
            sizes = options.diameter[first]
            # Of an absent pipe, one part is left out. The other keeps the joint connected.
            options.diameter[second] = np.where(sizes == 0, sizes[1 % len(sizes)], sizes)
            options.roughness[second] = options.roughness[first]
            for part, columns in zip((first, second), self._columns):
                options.variable[part] = columns[link]
                options.shares[part] = columns[link] + 2 * self.sized

    def write_cuts(self, inp: Inp, choices: Ints) -> None:
        options = self.candidates.options
        (first, share), (second, _) = self.parts(choices)
        shares = np.ravel(share)
        split = {k: second[0, k] for k in np.flatnonzero(first[0] != second[0]).tolist()}
        self.cut(
            inp,
            {
                k: (
                    shares[k],
                    (1 - shares[k], options.diameter[k, size], options.roughness[k, size]),
                )
                for k, size in split.items()
            },
        )
        names = self.network.links
        self.candidates.write_notes(inp, {self.second[names[k]]: (k, o) for k, o in split.items()})

    def cut(self, inp: Inp, cuts: dict[int, tuple[float, Part]]) -> None:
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


def _distance_from_sources(network: WaterNetwork) -> Floats:
    graph = nx.MultiGraph()
    graph.add_weighted_edges_from(zip(network.start.tolist(), network.end.tolist(), network.length))
    sources = set(range(len(network.junctions), len(network.nodes))) & set(graph)
    distance = nx.multi_source_dijkstra_path_length(graph, sources)
    return np.array([distance.get(node, np.inf) for node in range(len(network.nodes))])
