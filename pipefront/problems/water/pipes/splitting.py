"""Pipes of two sizes in series."""

from typing import Any

import networkx as nx
import numpy as np

from pipefront.arrays import Array, Floats, Ints
from pipefront.evaluators.water.hydraulics import WHOLE
from pipefront.networks.files.inp import Inp
from pipefront.networks.inputs import Inputs
from pipefront.networks.water.epanet_text import share_rows
from pipefront.networks.water.network import NodeType, WaterNetwork
from pipefront.problems.water.batch import WaterBatch
from pipefront.problems.water.decisions.pipes import Pipes
from pipefront.problems.water.model import WaterModel
from pipefront.problems.water.operation.controls import fresh_ids
from pipefront.problems.water.variables import total
from pipefront.problems.water.views import coordinates

STEPS = 20
"""Genes from one size to the next."""
_SHORTEST = 100  # In millionths. A shorter part is left out.

Part = tuple[float, float, float]
"""Share of the length, diameter and roughness."""


class SplitPipes(Pipes):
    """Two sizes in series to a pipe. The first part keeps its id, status and minor loss.

    A variable's value k + f means the share f of the length in option k + 1, and the rest in option
    k. The wider part lies at the end that is nearer a source.
    """

    def __init__(self, settings: Any, model: WaterModel, inputs: Inputs) -> None:
        super().__init__(settings, model, inputs)
        candidates = self.candidates
        network = self.network = candidates.network
        self.optional = np.array([decision.optional for decision in candidates.decisions])
        self.links = np.flatnonzero(candidates.options.variable >= 0)
        pipes = [network.links[link] for link in self.links]
        self.second = candidates.second = model.second = fresh_ids(pipes, "-b", network.links)
        self.joint = fresh_ids(pipes, "-joint", network.nodes)
        distance = _distance_from_sources(network)
        wide_first = distance[network.start] <= distance[network.end]
        variable = np.maximum(candidates.options.variable, 0)
        self._columns = variable + self.sized * wide_first, variable + self.sized * ~wide_first
        """Per link, the columns of `choices` that hold its first and its second part's option."""
        self.options = self.genes(self.counts - 1) + 1
        model.split = self._cut_all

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

    def cost(self, batch: WaterBatch) -> Floats:
        *parts, heads = np.hsplit(self.choices(self.part(batch)), self.sized * np.arange(1, 5))
        variables = np.arange(self.sized)
        table = self.option_cost
        pipes = sum(table[variables, size] * share for size, share in zip(parts[:2], parts[2:]))
        return np.sum(pipes, axis=1) / WHOLE + total(table[self.sized :], heads.copy())

    def pipe_parts(self, choices: Ints) -> list[tuple[Ints, Floats | float]]:
        fixed = self.candidates.options.variable < 0
        first, second = (np.where(fixed, 0, choices[:, columns]) for columns in self._columns)
        share = choices[:, self._columns[0] + 2 * self.sized] / WHOLE
        return [(first, share), (second, 1 - share)]

    def _cut_all(self, inp: Inp) -> None:
        """For engines, each part has the pipe's whole length, of which a choice takes a share."""
        network = self.network
        self._cut(
            inp,
            {
                k: (1.0, (1.0, network.diameter[k], network.roughness[k]))
                for k in self.links.tolist()
            },
        )

    def offer(self, first: int) -> None:
        """Each part of a pipe has a choice of its own."""
        super().offer(first + 3 * self.sized)  # That is where the heads' choices lie.
        solved, options = self.model.solved, self.model.options
        for link in self.links:
            name = self.network.links[link]
            one, other = solved.link_index[name], solved.link_index[self.second[name]]
            sizes = options.diameter[one]
            # Of an absent pipe, one part is left out. The other keeps the joint connected.
            options.diameter[other] = np.where(sizes == 0, sizes[1 % len(sizes)], sizes)
            options.roughness[other] = options.roughness[one]
            for part, columns in zip((one, other), self._columns):
                options.variable[part] = columns[link]
                options.shares[part] = columns[link] + 2 * self.sized

    def write(self, inp: Inp, design: Array) -> None:
        super().write(inp, design)
        options = self.candidates.options
        (first, share), (second, _) = self.pipe_parts(self.choices(design[None]))
        cuts, notes = {}, {}
        for link in np.flatnonzero(first[0] != second[0]).tolist():
            size, length = second[0, link], np.ravel(share)[link]
            cuts[link] = (
                length,
                (1 - length, options.diameter[link, size], options.roughness[link, size]),
            )
            notes[self.second[self.network.links[link]]] = link, size
        self._cut(inp, cuts)
        self.candidates.write_notes(inp, notes)

    def _cut(self, inp: Inp, cuts: dict[int, tuple[float, Part]]) -> None:
        """Shorten each link to a share of its length, and add a joint and the second part."""
        network = self.network
        units = self.network.units
        points = coordinates(self.network)
        rows = {row.fields[0]: row for row in inp.rows("PIPES")}
        joints = []
        pipes = []
        places = []
        for link, (share, (rest, diameter, roughness)) in cuts.items():
            name = network.links[link]
            ends = [network.start[link], network.end[link]]
            length = network.length[link] / units.length
            joint = self.joint[name]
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
