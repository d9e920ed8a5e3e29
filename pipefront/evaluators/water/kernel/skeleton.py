"""A network as a core of nodes joined by edges, with the other junctions hanging from it.

A branch carries a known flow, and pipes in series share one unknown, so only the core needs
Newton's method. An edge is a *device* (a link whose status may change) or a *chain* of pipes. The
junctions along a chain hang from its start like a branch, and the edge's flow, which is that of its
last pipe, passes through them all.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pipefront.arrays import Bools, Ints
from pipefront.evaluators.compiled.star_mesh import Mesh, mesh_entries, plan_mesh
from pipefront.networks.water.network import LinkType, WaterNetwork

Walk = list[tuple[int, int, int]]
"""Links, each with the node that it is entered from and the node that it leads to."""


@dataclass(frozen=True)
class Skeleton:
    """The kernel's nodes are the core's junctions, the sources, the rest, and a spare.

    Its edges are the pumps and valves, the pipes that are devices, the chains, and a spare.
    """

    mesh: Mesh
    node: Ints
    """Per node of the network, the kernel's."""
    device_link: Ints
    pipe_link: Ints
    """Per pipe of the kernel: those of the edges in order, then the branches, parents first."""
    edges: Ints
    """Rows of the start, end, entry in the mesh, first pipe, and the pipe after the last."""
    hanging: Ints
    """Per junction outside the core: its parent, their pipe, and the edge that they lie on."""
    beyond: Ints
    """Per pipe, the hanging junction that it leads to, or the spare."""
    links: Ints
    """Per link of the network: its edge, the junction beyond it, and 1 if it points that way."""


def find_skeleton(network: WaterNetwork, is_device: Bools, kept: Bools) -> Skeleton:
    """`kept` junctions stay in the core. Every junction must have a path to a source."""
    junctions, machine = len(network.junctions), network.link_type > LinkType.PIPE
    devices = np.concatenate([np.flatnonzero(machine), np.flatnonzero(is_device & ~machine)])
    core = np.ones(len(network.nodes), bool)
    core[:junctions] = kept
    core[network.start[devices]] = core[network.end[devices]] = True
    near: list[dict[int, int]] = [{} for _ in network.nodes]
    for link, (start, end) in enumerate(zip(network.start.tolist(), network.end.tolist())):
        if not is_device[link]:
            near[start][link], near[end][link] = end, start
    branches = _prune(near, core)
    core |= [len(links) > 2 for links in near]
    walks = [[(link, network.start[link], network.end[link])] for link in devices]
    walks += _chains(near, core)

    inner = np.flatnonzero(core[:junctions])
    along = [(*step, edge) for edge, walk in enumerate(walks) for step in walk]
    link, tail, tip, edge = np.array(along + [(*step, len(walks)) for step in branches]).T
    hangs, piped = ~core[tip], ~machine[link]
    node = np.empty(len(core), int)
    node[np.concatenate([inner, np.arange(junctions, len(core)), tip[hangs]])] = range(len(core))
    start, end = np.array([(walk[0][1], walk[-1][2]) for walk in walks], int).reshape(-1, 2).T
    mesh, node[inner] = plan_mesh(len(inner), node[start], node[end])
    first_pipe = np.searchsorted(edge[piped], np.arange(len(walks) + 1))
    entry, beyond = (
        mesh_entries(mesh, node[start], node[end]),
        np.where(hangs, node[tip], len(core)),
    )
    links = np.column_stack([edge, beyond, np.where(network.start[link] == tail, 1, -1)])
    return Skeleton(
        mesh=mesh,
        node=node,
        device_link=devices,
        pipe_link=link[piped],
        edges=np.column_stack([node[start], node[end], entry, first_pipe[:-1], first_pipe[1:]]),
        hanging=np.column_stack([node[tail], np.cumsum(piped) - 1, edge])[hangs],
        beyond=beyond[piped],
        links=links[np.argsort(link)],
    )


def _prune(near: list[dict[int, int]], core: Bools) -> Walk:
    """Take the branches out of `near`, and return them with parents first."""
    leaves = [node for node, links in enumerate(near) if len(links) == 1 and not core[node]]
    branches = []
    while leaves:
        leaf = leaves.pop()
        link, parent = near[leaf].popitem()
        del near[parent][link]
        branches.append((link, parent, leaf))
        if len(near[parent]) == 1 and not core[parent]:
            leaves.append(parent)
    return branches[::-1]


def _chains(near: list[dict[int, int]], core: Bools) -> list[Walk]:
    """Take all that is left out of `near`, from one node of the core to the next."""
    chains = []
    for start in np.flatnonzero(core).tolist():
        while near[start]:
            here, chain = start, list[Any]()
            while not chain or not core[here]:
                link, there = near[here].popitem()
                del near[there][link]
                chain.append((link, here, there))
                here = there
            chains.append(chain)
    return chains
