"""A network for the designed pipes alone, with the rest of the town reduced to its boundary.

The town is made linear about a solved state, and its nodes are eliminated (Kron's reduction). That
leaves a conductance between each two nodes of the boundary, and one from each to the sources.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pipefront.arrays import Array, Bools, Floats, Ints
from pipefront.evaluators.compiled.compiling import kernel
from pipefront.evaluators.compiled.lanes import LANES, full, lane_rows, load, store
from pipefront.evaluators.compiled.star_mesh import solve
from pipefront.evaluators.water.sensitivities.balance import PIN, anchor, balance
from pipefront.evaluators.water.sensitivities.linear_network import (
    Block,
    LinearNetwork,
    LinkTable,
    Role,
    Scratch,
    lay_out,
)

_WORTHWHILE = 3  # The town must have so many times the links of the district and its boundary.


class District:
    """Its nodes are junctions, then its own sources, and then one for all that the town holds."""

    def __init__(self, town: LinearNetwork, links: LinkTable, own: Ints, boundary: Ints) -> None:
        """`own` are its links, and `boundary` the junctions at which other links meet them."""
        self.town, self._links = town, own
        self._nodes = np.union1d(links.start[own], links.end[own])
        self.node, self.link = _places(self._nodes, len(town.place)), _places(own, len(town.link))
        """Per node and link of the town, its number here, or −1."""
        self._boundary, self._spans = town.place[boundary], np.unique(town.span[own])
        self._pairs = np.triu_indices(len(boundary) + 1, 1)
        ends, added = np.r_[self.node[boundary], len(self._nodes)], len(self._pairs[0])

        def and_added(values: Array, value: float) -> Array:
            return np.concatenate(
                [values, np.full((added, *values.shape[1:]), value, values.dtype)]
            )

        reduced = LinkTable(
            start=np.r_[self.node[links.start[own]], ends[self._pairs[0]]],
            end=np.r_[self.node[links.end[own]], ends[self._pairs[1]]],
            role=and_added(links.role[own], Role.LINEAR),
            shutoff=and_added(links.shutoff[own], 0),
            beside=and_added(np.r_[self.link, -1][links.beside[own]], -1),
            variable=and_added(links.variable[own], -1),
            conveyance=and_added(links.conveyance[own], 0),
            pace=and_added(links.pace[own], 0),
        )
        junctions = int(self._nodes.searchsorted(len(town.place) - len(town.sources)))
        variables = len(town.first_span) - 1
        self.network = lay_out(len(self._nodes) + 1, junctions, variables, town.exponent, reduced)
        self._block, self._scratch = Block.fit_for(town), Scratch.fit_for(town)

    @classmethod
    def within(cls, town: LinearNetwork, links: LinkTable) -> "District | None":
        """The designed pipes and all that only they supply, if that is a small part of the town."""
        inner, designed = np.zeros(len(town.place), bool), links.variable >= 0
        inner[links.start[designed]] = inner[links.end[designed]] = True
        inner |= _pockets(inner, links, len(town.sources))
        own = inner[links.start] & inner[links.end] & (links.role <= Role.ONE_WAY_PIPE)
        met = np.union1d(links.start[~own], links.end[~own])
        boundary = met[inner[met] & (met < len(town.place) - len(town.sources))]
        if _WORTHWHILE * (own.sum() + len(boundary) ** 2 / 2) > len(own):
            return None
        return cls(town, links, np.flatnonzero(own), boundary)

    def reduced(
        self, design: Ints, heads: Floats, flows: Floats, weights: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The town's solved states, as `anchor` takes them for the district's network."""
        town, block, scratch, count = self.town, self._block, self._scratch, len(self._boundary)
        anchor(town, block, design, heads, flows, weights)
        held = block.pin.copy()
        block.narrowness[self._spans] = 0.0
        block.pin[self._boundary] += PIN
        balance(town, block, scratch, design, design)
        drawn = lane_rows(count * (count + 1))
        _draws(town, scratch, held, self._boundary, drawn)
        between = drawn.reshape(count + 1, count, LANES)[self._pairs[::-1]].T
        return (
            np.hstack([heads[:, self._nodes], np.zeros((LANES, 1))]).copy(order="C"),
            np.hstack([flows[:, self._links], np.zeros_like(between)]).copy(order="C"),
            np.hstack([weights[:, self._links], between]).copy(order="C"),
        )


def _pockets(inner: Bools, links: LinkTable, sources: int) -> Bools:
    """The nodes that reach a source only by way of the `inner` ones."""
    apart = ~(inner[links.start] | inner[links.end])
    joins = np.ones(apart.sum()), (links.start[apart], links.end[apart])
    _, part = connected_components(coo_array(joins, 2 * inner.shape), directed=False)
    return ~np.isin(part, part[-sources:])


def _places(chosen: Ints, count: int) -> Ints:
    places = np.full(count, -1)
    places[chosen] = np.arange(len(chosen))
    return places


@kernel
def _draws(
    town: LinearNetwork, scratch: Scratch, held: Floats, boundary: Ints, drawn: Floats
) -> None:
    """Raise each node of the boundary by 1 m in turn, and last all the heads that are `held`.

    For each of those, `drawn` gets the flow that reaches each node of the boundary.
    """
    heads = scratch.solution
    for raised in range(len(boundary) + 1):
        for node in range(len(heads)):
            store(heads, node, load(held, node) if raised == len(boundary) else full(0.0))
        if raised < len(boundary):
            store(heads, boundary[raised], full(PIN))
        solve(town.mesh, scratch.factors, heads, heads)
        for k in range(len(boundary)):
            store(drawn, raised * len(boundary) + k, PIN * load(heads, boundary[k]))
