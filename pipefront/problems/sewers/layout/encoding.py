"""What the genes of a sewer's layout stand for."""

from threading import get_ident

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.evaluators.sewers.layout.loop_cutting import Graph, cut_loops, drainage, find_loops
from pipefront.evaluators.sewers.layout.site import Memo, Site, design_flows, new_memo
from pipefront.evaluators.sewers.layout.sizing import lay_adaptively

_STEPS = 256
"""The grid of a gene in [0, 1]. It has room for the longest list of sizes."""


class Encoding:
    """α and β for each loop, then a diameter and a slope for each pipe, and a pump if priced."""

    def __init__(self, graph: Graph, site: Site, pipes: list[str]) -> None:
        self._graph, self._site, self._loops = graph, site, find_loops(graph)
        self._memos: dict[int, Memo] = {}
        loops = [str(number + 1) for number in range(len(self._loops))]
        # Earlier cuts can stretch a loop over the whole graph, and α must still reach every pipe.
        groups = [("cut", loops, max(_STEPS, len(pipes))), ("end", loops, 2)]
        groups += [("diameter", pipes, _STEPS), ("slope", pipes, _STEPS)]
        groups += [("pump", pipes, 2)] if len(site.pump) else []
        self.variables = [f"{word} {name}" for word, names, _ in groups for name in names]
        self.options = np.array([steps for _, names, steps in groups for _ in names])

    def decode(self, genes: Ints) -> Floats:
        graph, site, loops = self._graph, self._site, len(self._loops)
        shares = genes / (self.options - 1)
        alpha, beta = shares[:, :loops].copy(), genes[:, loops : 2 * loops].copy()
        layouts = cut_loops(graph, self._loops, alpha, beta)
        drains_to, order, loads = drainage(graph, layouts)
        sizing = shares[:, 2 * loops :].reshape(
            len(genes), 3 if len(site.pump) else 2, len(site.length)
        )
        flows = design_flows(site.peaking, loads)
        return lay_adaptively(site, self._memo(), layouts, drains_to, order, flows, sizing.copy())

    def _memo(self) -> Memo:
        """The calling thread's own."""
        if get_ident() not in self._memos:
            self._memos[get_ident()] = new_memo(self._site)
        return self._memos[get_ident()]
