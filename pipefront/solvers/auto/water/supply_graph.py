"""Mains as the search over supply trees sees them, and the trees that it starts from."""

from typing import NamedTuple

import numpy as np

from pipefront.arrays import Array, Floats, Ints
from pipefront.evaluators.compiled.sparse import offsets
from pipefront.evaluators.water.headloss import HAZEN_EXPONENT
from pipefront.problems.water.mains.arrays import OTHER_DECISIONS, Loading, Mains
from pipefront.problems.water.mains.paths import shortest_paths

LEVELS = 512
"""The steps of the grid of heads."""
OUT = np.float32(1e30)
"""The cost of an option that does not exist."""


class Graph(NamedTuple):
    """Heads are in steps of the grid. Costs are over each link's cheapest option."""

    first: Ints
    node: Ints
    neighbour: Ints
    link: Ints
    """`node[k]` meets `neighbour[k]` by `link[k]`. Node n's run from `first[n]`."""
    demand: Floats
    least: Ints
    """Per junction, the lowest level allowed. Per source, its level."""
    resistance: Floats
    """(links, options)."""
    capacity: Floats
    cost: Array
    shortfall: float
    """The price of each level by which a junction falls short."""


class Tree(NamedTuple):
    parent: Ints
    """Per junction."""
    link: Ints
    flow: Floats
    value: Array
    """(junctions, levels): the least cost of its link and all below, by its parent's head."""


def has_trees(mains: Mains) -> bool:
    """Whether the links are nearly all new pipes, each of its own size, as the trees assume."""
    sized = mains.options.variable[mains.options.variable >= 0]
    singly = len(np.unique(sized)) == len(sized) > 0.8 * len(mains.links)
    plain = mains.is_pipe.all() and not mains.optional.any()
    plain = plain and {*mains.unmodelled} <= {OTHER_DECISIONS}
    reached = shortest_paths(mains, mains.loadings[0].shut, mains.length).order
    return bool(plain and singly and len(reached) == mains.junctions)


def supply_graph(mains: Mains, loading: Loading) -> Graph:
    options = mains.options
    meets: list[list[tuple[int, int, int]]] = [[] for _ in mains.nodes]
    for link in np.flatnonzero(~loading.shut).tolist():
        start, end = mains.start[link], mains.end[link]
        meets[start].append((start, end, link))
        meets[end].append((end, start, link))
    node, neighbour, link_of = np.array([way for ways in meets for way in ways]).T.copy()

    ground = mains.elevation[: mains.junctions]
    needed = np.where(np.isfinite(loading.min_head), loading.min_head, ground)
    floor = min(needed.min(), loading.source_head.min() - 1)
    step = (loading.source_head.max() - floor) / (LEVELS - 1)
    least = np.rint((np.concatenate([needed, loading.source_head]) - floor) / step).astype(int)

    area, width = np.pi / 4 * options.diameter**2, options.diameter.shape[1]
    # One power law for every formula, exact at 1 m/s.
    loss = mains.law.loss(area.T, options.diameter.T, options.roughness.T).T
    exists = (
        np.arange(width)
        < np.where(options.variable < 0, 1, mains.counts[options.variable])[:, None]
    )
    cost = np.where(exists, mains.cost[options.variable, :width], np.inf)
    cost -= cost.min(axis=1, keepdims=True)
    return Graph(
        first=offsets(meets),
        node=node,
        neighbour=neighbour,
        link=link_of,
        demand=loading.demand.copy(),
        least=least,
        resistance=np.ascontiguousarray(loss / area**HAZEN_EXPONENT / step),
        capacity=area * loading.max_velocity[:, None],
        cost=np.minimum(cost, OUT).astype(np.float32),
        shortfall=float(np.where(exists, cost, 0).max(axis=1).sum() / LEVELS),
    )


def random_tree(mains: Mains, rng: np.random.Generator) -> Tree:
    """The shortest paths from the sources, over lengths blurred at random."""
    lengths = mains.length * rng.lognormal(0, 0.5, len(mains.links))
    paths = shortest_paths(mains, mains.loadings[0].shut, lengths)
    return blank_tree(paths.parent[: mains.junctions], paths.link[: mains.junctions])


def blank_tree(parent: Ints, link: Ints) -> Tree:
    return Tree(parent, link, np.zeros(len(link)), np.zeros((len(link), LEVELS), np.float32))
