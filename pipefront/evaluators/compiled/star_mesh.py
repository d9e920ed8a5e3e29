"""A network of conductances, solved for its heads by the star-mesh transform, on lanes.

This is an LDLᵀ factorisation of a grounded Laplacian. A pivot is the sum of its node's
conductances, so nothing is subtracted, and a closed link beside a wide-open one loses no
precision (Grassmann, Taksar and Heyman 1985). The plan grows only as the factors do.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pipefront.arrays import Array, Floats, Ints
from pipefront.evaluators.compiled.compiling import inlined
from pipefront.evaluators.compiled.lanes import add, load, store


class Mesh(NamedTuple):
    """A node's entries are its conductance to the ground, then those to later nodes, in order."""

    first: Array
    """Per node, its first entry."""
    other: Array
    """Per entry, the later node."""
    first_earlier: Array
    earlier: Array
    """Per node, rows of each earlier node that meets it and their entry."""


def plan_mesh(size: int, start: Ints, end: Ints) -> tuple[Mesh, Ints]:
    """The plan for these edges, and each node's place in it. From `size` on, nodes are ground."""
    inner = (start < size) & (end < size) & (start != end)
    edges = sparse.coo_array((np.ones(inner.sum()), (start[inner], end[inner])), (size, size))
    place, lower = np.zeros(0, int), sparse.csc_array((0, 0))
    if size:
        # SuperLU orders by minimum degree, and its factors of a sample matrix show the fill.
        sample = sparse.diags_array(edges.sum(0) + edges.sum(1) + 1e-6) - edges - edges.T
        factors = splu(sample.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        place, lower = factors.perm_c.astype(int), factors.L
        lower.eliminate_zeros()
        lower.sort_indices()
    node = np.repeat(np.arange(size), np.diff(lower.indptr))
    entries = np.flatnonzero(lower.indices != node)
    entries = entries[np.argsort(lower.indices[entries], kind="stable")]
    first_earlier = np.searchsorted(lower.indices[entries], np.arange(size + 1))
    parts = lower.indptr, lower.indices, first_earlier, np.column_stack([node[entries], entries])
    return Mesh(*(part.astype(np.uint32) for part in parts)), place


def mesh_entries(mesh: Mesh, one: Ints, other: Ints) -> Ints:
    """Where edges between these places go. One that joins no unknowns gets a spare last entry."""
    size, early, late = len(mesh.first) - 1, np.minimum(one, other), np.maximum(one, other)
    keys = np.repeat(np.arange(size), np.diff(mesh.first)) * size + mesh.other
    entry = np.searchsorted(keys, early * size + np.where(late < size, late, early))
    return np.where((early < size) & (early != late), entry, len(keys))


@inlined
def eliminate(mesh: Mesh, conductance: Floats, share: Floats, place: Array) -> None:
    """Take each node out in turn, and join its neighbours in its stead.

    `share` gets each entry's part of its node's total, and one over that total in the ground's
    entry. `place` is scratch: an unsigned integer for each node.
    """
    for node in range(len(mesh.first) - 1):
        first, stop = mesh.first[node], mesh.first[node + 1]
        for entry in range(first + 1, stop):
            place[mesh.other[np.uint64(entry)]] = entry
        total = load(conductance, first)
        for k in range(mesh.first_earlier[node], mesh.first_earlier[node + 1]):
            gone, link = mesh.earlier[k, 0], mesh.earlier[k, 1]
            part = load(share, link)
            total += part * load(conductance, mesh.first[gone])
            for entry in range(link + 1, mesh.first[np.uint64(gone + 1)]):
                joined = place[mesh.other[np.uint64(entry)]]
                add(conductance, joined, part * load(conductance, entry))
        store(conductance, first, total)
        for entry in range(first + 1, stop):
            total += load(conductance, entry)
        inverse = 1.0 / total
        store(share, first, inverse)
        for entry in range(first + 1, stop):
            store(share, entry, load(conductance, entry) * inverse)


@inlined
def solve(mesh: Mesh, share: Floats, inflow: Floats, head: Floats) -> None:
    """The heads at which each node's `inflow` drains to the ground. The two may be one array."""
    size = len(mesh.first) - 1
    for node in range(size):
        total = load(inflow, node)
        for k in range(mesh.first_earlier[node], mesh.first_earlier[node + 1]):
            total += load(share, mesh.earlier[k, 1]) * load(head, mesh.earlier[k, 0])
        store(head, node, total)
    for node in range(size - 1, -1, -1):
        first = mesh.first[np.uint64(node)]
        total = load(head, node) * load(share, first)
        for entry in range(first + 1, mesh.first[np.uint64(node + 1)]):
            total += load(share, entry) * load(head, mesh.other[np.uint64(entry)])
        store(head, node, total)
