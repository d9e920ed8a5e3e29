"""The tree of shortest paths from a network's sources."""

from dataclasses import dataclass

import networkx as nx
import numpy as np

from pipefront.arrays import Bools, Floats, Ints
from pipefront.problems.water.mains.arrays import Mains


@dataclass(frozen=True)
class Tree:
    """Arrays are per node. A source, or a node that none reaches, has −1 for parent and link."""

    order: list[int]
    """The junctions that are reached, depth first, so that each branch is a run."""
    parent: Ints
    link: Ints
    distance: Floats
    """From the nearest source."""
    holds: Bools
    """Per link."""


def shortest_paths(mains: Mains, shut: Bools, lengths: Floats) -> Tree:
    """Over the open links, with pumps one way only, and without parallel pipes yet to be laid."""
    count, graph = len(mains.nodes), nx.DiGraph()
    sources = range(mains.junctions, count)
    graph.add_edges_from(((count, source) for source in sources), weight=0.0, link=-1)
    usable = np.flatnonzero(~shut & (mains.beside < 0))
    for link in usable[np.argsort(-lengths[usable], kind="stable")].tolist():  # The shortest stays.
        ends = mains.start[link].item(), mains.end[link].item()
        for tail, tip in [ends, ends[::-1]] if mains.is_pipe[link] else [ends]:
            if tip < mains.junctions:
                graph.add_edge(tail, tip, weight=lengths[link].item(), link=link)
    before, reach = nx.dijkstra_predecessor_and_distance(graph, count)
    branches = nx.DiGraph((found[0], node) for node, found in before.items() if found)
    order = [node for node in nx.dfs_preorder_nodes(branches, count) if node < mains.junctions]
    parent, links = np.full((2, count), -1)
    parent[order] = [before[node][0] for node in order]
    links[order] = [graph[before[node][0]][node]["link"] for node in order]
    distance = np.array([reach.get(node, np.inf) for node in range(count)])
    return Tree(order, parent, links, distance, np.isin(np.arange(len(lengths)), links))
