"""A network as a tree and short loops: all that the loop-flow kernel needs of its shape.

The sources count as one node, so a path between two of them is a loop too. Pipes that lie on
just the same loops form a *chain*: loop flows change the flow in each of them alike.
"""

from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

import networkx as nx
import numpy as np

from pipefront.arrays import Bools, Floats, Ints
from pipefront.evaluators.compiled.sparse import (
    Factors,
    Sums,
    minimum_degree,
    offsets,
    plan_factors,
)

Loop = dict[int, int]
"""Links, each with 1 where it points the loop's way round and −1 where it does not."""


class Loops(NamedTuple):
    """The kernel's pipes are the open links, chain by chain, and then those on no loop."""

    link: Ints
    """Per pipe."""
    direction: Floats
    """Per pipe, 1 where the link points along its chain, else −1."""
    chain: Ints
    """Per pipe. Those on no loop have a last chain, whose flow never changes."""
    first_pipe: Ints
    """Per chain."""
    tree: Ints
    """Per junction, parents first: the junction, its parent node, their pipe, and its sign."""
    drive: Sums
    """Per chain, the head that sources put across it, from the heads of nodes."""
    loop_chains: Sums
    chain_loops: Sums
    entry_chains: Sums
    """Per entry of the Jacobian's factors."""
    factors: Factors


class Disconnected(Exception):
    """Some junction has no path to a source."""


def find_loops(start: Ints, end: Ints, junctions: int, is_open: Bools, optional: Bools) -> Loops:
    """Nodes from `junctions` on are sources. An optional link lies on one loop only."""
    ends = np.minimum(np.column_stack([start, end]), junctions).tolist()
    branches = _spanning_tree(ends, junctions, np.flatnonzero(is_open & ~optional).tolist())
    chords = sorted(set(np.flatnonzero(is_open).tolist()) - {link for *_, link in branches})
    loops = _short_loops(ends, branches, chords, optional)
    order = minimum_degree(len(loops), ([n for n, _ in on] for on in _memberships(loops).values()))
    rank = {loop: place for place, (loop, _) in enumerate(order)}
    factors, entry = plan_factors([[rank[later] for later in met] for _, met in order])

    chains: dict[tuple[tuple[int, int], ...], list[tuple[int, int]]] = defaultdict(list)
    on_loops = _memberships([loops[loop] for loop, _ in order])
    for link, on in on_loops.items():
        way = on[0][1]
        chains[tuple((loop, sign * way) for loop, sign in on)].append((link, way))
    groups = [*chains.values(), [(link, 1) for *_, link in branches if link not in on_loops]]
    pipes = [(link, way, chain) for chain, group in enumerate(groups) for link, way in group]
    pipe_of = {link: (pipe, way) for pipe, (link, way, _) in enumerate(pipes)}
    tree = []
    for junction, _, link in branches:
        pipe, way = pipe_of[link]
        parent, sign = (start[link], way) if end[link] == junction else (end[link], -way)
        tree.append((junction, parent, pipe, sign))

    loop_chains: list[list[tuple[int, float]]] = [[] for _ in loops]
    entry_chains: list[list[tuple[int, float]]] = [[] for _ in entry]
    for chain, members in enumerate(chains):
        for k, (column, sign) in enumerate(members):
            loop_chains[column].append((chain, sign))
            for row, other in members[k:]:
                entry_chains[entry[row, column]].append((chain, sign * other))
    drive = [
        [(n, s) for k, way in group for n, s in ((start[k], way), (end[k], -way)) if n >= junctions]
        for group in chains.values()
    ]
    links, ways, chain_of = np.array(pipes).T.copy()
    return Loops(
        links,
        ways.astype(float),
        chain_of,
        offsets(groups[:-1]),
        np.array(tree),
        Sums.of(drive),
        Sums.of(loop_chains),
        Sums.of(list(chains)),
        Sums.of(entry_chains),
        factors,
    )


def tree_flows(loops: Loops, demand: Floats) -> Floats:
    """(states, pipes): flows along the chains that meet (states, junctions) of demand."""
    flow, carried = np.zeros((len(demand), len(loops.link))), demand.copy()
    for junction, parent, pipe, sign in loops.tree[::-1].tolist():
        flow[:, pipe] = sign * carried[:, junction]
        if parent < demand.shape[1]:
            carried[:, parent] += carried[:, junction]
    return flow


def _spanning_tree(
    ends: list[list[int]], root: int, links: list[int]
) -> list[tuple[int, int, int]]:
    """(node, parent, link), breadth first from the sources."""
    graph = nx.empty_graph(root + 1)
    graph.add_edges_from((*ends[link], {"link": link}) for link in links)
    edges = list(nx.bfs_edges(graph, root))
    if len(edges) < root:
        raise Disconnected
    return [(node, parent, graph[parent][node]["link"]) for parent, node in edges]


def _short_loops(
    ends: list[list[int]], branches: list[tuple[int, int, int]], chords: list[int], optional: Bools
) -> list[Loop]:
    """Close each chord by the shortest way over the tree and the chords before it.

    Each loop has a link that no earlier one has, so they are independent. Going outward from the
    sources, they come out close to the faces of the network's plan, which keeps the matrix sparse.
    """
    graph = nx.Graph((node, parent, {"link": link}) for node, parent, link in branches)
    reached = defaultdict(int, {node: rank for rank, (node, *_) in enumerate(branches, 1)})
    loops = []
    for chord in sorted(chords, key=lambda k: (optional[k], max(reached[n] for n in ends[k]))):
        tail, tip = ends[chord]
        loop = {chord: 1}
        for here, there in pairwise(nx.bidirectional_shortest_path(graph, tip, tail)):
            link = graph[here][there]["link"]
            loop[link] = 1 if ends[link][0] == here else -1
        loops.append(loop)
        if not optional[chord]:
            graph.add_edge(tail, tip, link=chord)
    return loops


def _memberships(loops: list[Loop]) -> dict[int, list[tuple[int, int]]]:
    """Per link, its loops and its sign in each."""
    memberships = defaultdict(list)
    for number, loop in enumerate(loops):
        for link, sign in loop.items():
            memberships[link].append((number, sign))
    return memberships
