"""Positions for the nodes that a network gives no coordinates.

Nodes are placed so that distances on the page follow distances along the pipes: classical scaling
from a few pivot nodes gives a start, and stress majorisation refines it. Each node is tied only to
the pivots and to its near neighbours, so the work grows in step with the network.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra, laplacian
from scipy.sparse.linalg import spsolve
from scipy.spatial import KDTree

from pipefront.arrays import Bools, Floats, Ints

_PIVOTS = 40
_ALL_PIVOTS_UP_TO = 120
_NEAR_LINKS = 4
_CLEARANCE = 0.4
"""Between nodes, in usual links."""
_MOST_ROUNDS = 250
_WORK = 12_000_000


def place(coordinates: Floats, start: Ints, end: Ints, length: Floats) -> Floats:
    """(nodes, 2): the given coordinates, with every gap filled."""
    known = np.isfinite(coordinates[:, 0] + coordinates[:, 1])
    if known.any() and not np.ptp(coordinates[known], axis=0).any():
        known[:] = False  # One spot for all, as some programs write, says nothing.
    if known.all():
        return coordinates
    if len(known) < 3 and not known.any():
        return np.column_stack([np.arange(len(known), dtype=float), np.zeros(len(known))])
    graph = _graph(len(known), start, end, _drawn_lengths(length))
    pivots, distances = _pivots(graph)
    position = _relaxed(_classical_scaling(distances), *_ties(graph, pivots, distances))
    position = _parted(position)
    if known.any():
        return _fitted(graph, position, coordinates, known)
    return _squared_up(position, start, end)


def _drawn_lengths(length: Floats) -> Floats:
    """Evened out, so that neither a valve nor a long main decides the picture."""
    real = np.isfinite(length) & (length > 0)
    usual = np.median(length[real]) if real.any() else 1.0
    return np.sqrt(np.clip(np.where(real, length, 0) / usual, 0.4, 4))


def _graph(count: int, start: Ints, end: Ints, length: Floats) -> sparse.csr_array:
    """Symmetric and connected: separate parts hang from the first by long, unseen links."""
    ends = np.sort([start, end], axis=0)
    once = np.unique(ends, axis=1, return_index=True)[1]
    once = once[start[once] != end[once]]
    graph = sparse.csr_array((length[once], tuple(ends[:, once])), (count, count))
    heads = np.unique(connected_components(graph, directed=False)[1], return_index=True)[1][1:]
    graph += sparse.csr_array((np.full(len(heads), 3.0), (0 * heads, heads)), (count, count))
    return graph + graph.T


def _pivots(graph: sparse.csr_array) -> tuple[Ints, Floats]:
    """Nodes far from each other, and (pivots, nodes) their distances to all."""
    count = graph.shape[0]
    if count <= _ALL_PIVOTS_UP_TO:
        return np.arange(count), dijkstra(graph)
    pivots, distances, nearest = [], [], np.full(count, np.inf)
    for _ in range(_PIVOTS):
        pivots.append(nearest.argmax())
        distances.append(dijkstra(graph, indices=pivots[-1]))
        nearest = np.minimum(nearest, distances[-1])
    return np.array(pivots), np.array(distances)


def _classical_scaling(distances: Floats) -> Floats:
    squared = distances.T**2
    centred = squared - squared.mean(axis=0) - squared.mean(axis=1)[:, None] + squared.mean()
    vectors, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    position = vectors[:, :2] * np.sqrt(sizes[:2])
    position *= distances.max() / np.ptp(position, axis=0).max()
    # Twin branches start on the same spot, and would stay there.
    return position + np.random.default_rng(0).normal(0, 0.1, position.shape)


def _fitted(graph: sparse.csr_array, position: Floats, coordinates: Floats, known: Bools) -> Floats:
    """The layout turned and scaled onto the known nodes, then stretched like a net to meet them."""
    ours, theirs = position[known], coordinates[known]
    ours_centred, theirs_centred = ours - ours.mean(axis=0), theirs - theirs.mean(axis=0)
    left, _, right = np.linalg.svd(ours_centred.T @ theirs_centred)
    scale = np.linalg.norm(theirs_centred) / np.linalg.norm(ours_centred)
    moved = scale * (position - ours.mean(axis=0)) @ left @ right + theirs.mean(axis=0)
    net = sparse.csr_array(laplacian(graph.power(-1)))[~known]
    moved[~known] -= spsolve(net[:, ~known].tocsc(), net[:, known] @ (theirs - moved[known]))
    moved[known] = theirs
    return moved


def _ties(
    graph: sparse.csr_array, pivots: Ints, distances: Floats
) -> tuple[Ints, Ints, Floats, Floats]:
    """Each tie's node, the node that it is tied to, their distance and its weight."""
    count = graph.shape[0]
    pivot, node = np.nonzero(distances)
    # A pivot stands for the nodes around it, though less so for those among them.
    around = np.bincount(distances.argmin(axis=0), minlength=len(pivots))[pivot]
    far = distances[pivot, node]
    stands_for = np.maximum(around * np.minimum(far / np.median(far), 1) ** 2, 1)
    if len(pivots) == count:
        return node, pivots[pivot], far, far**-2
    here, there, near = _neighbours(graph)
    return (
        np.r_[node, here],
        np.r_[pivots[pivot], there],
        np.r_[far, near],
        np.r_[stands_for / far**2, near**-2],
    )


def _neighbours(graph: sparse.csr_array) -> tuple[Ints, Ints, Floats]:
    """Pairs of nodes a few links apart, and about how far that is."""
    step = (graph > 0).astype(float)
    usual = graph.sum(axis=1) / step.sum(axis=1)
    reached = step + sparse.eye_array(graph.shape[0])
    links = graph.tocoo()
    pairs = [(links.row, links.col, links.data)]
    for hops in range(2, _NEAR_LINKS + 1):
        if reached.nnz > _PIVOTS * graph.shape[0]:
            break
        wider = (reached @ step + reached > 0).astype(float)
        here, there = (wider - reached).nonzero()
        pairs.append((here, there, hops * (usual[here] + usual[there]) / 2))
        reached = wider
    here, there, apart = map(np.concatenate, zip(*pairs))
    return here, there, apart


def _relaxed(position: Floats, node: Ints, other: Ints, distance: Floats, weight: Floats) -> Floats:
    """Move each node to the weighted mean of where its ties would have it, again and again."""
    order = np.argsort(node, kind="stable")
    node, other, distance, weight = node[order], other[order], distance[order], weight[order]
    first = np.searchsorted(node, np.arange(len(position)))
    total = np.add.reduceat(weight, first)
    spot = position[:, 0] + 1j * position[:, 1]
    for _ in range(int(np.clip(_WORK // len(node), 30, _MOST_ROUNDS))):
        apart = spot[node] - spot[other]
        pull = weight * (distance / np.maximum(np.abs(apart), 1e-9 * distance) - 1)
        spot += 0.9 * np.add.reduceat(pull * apart, first) / total
    return np.column_stack([spot.real, spot.imag])


def _parted(position: Floats) -> Floats:
    """Nudge apart the nodes of different branches that have landed on each other."""
    position = position.copy()
    for _ in range(10):
        here, there = KDTree(position).query_pairs(_CLEARANCE, output_type="ndarray").T
        apart = position[here] - position[there]
        push = 0.3 * apart * (_CLEARANCE / np.maximum(np.hypot(*apart.T), 1e-9) - 1)[:, None]
        np.add.at(position, np.r_[here, there], np.r_[push, -push])
    return position


def _squared_up(position: Floats, start: Ints, end: Ints) -> Floats:
    """Turned to lie across the page, and further if that puts a grid of streets square to it."""
    spot = (position - position.mean(axis=0)) @ [1, 1j]
    spot *= np.exp(-0.5j * np.angle(np.sum(spot**2)))
    grid = np.exp(4j * np.angle(spot[end] - spot[start])).sum()
    if abs(grid) > 0.3 * len(start):
        spot *= np.exp(-0.25j * np.angle(grid))
    return np.column_stack([spot.real, spot.imag])
