"""What the genes of a sewer's layout stand for."""

from threading import get_ident

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.evaluators.sewers.layout.loop_cutting import Graph, cut_loops, find_loops
from pipefront.evaluators.sewers.layout.sizing import lay_adaptively
from pipefront.evaluators.sewers.site import Memo, new_memo
from pipefront.problems.sewers.layout.choice import LayoutChoice

_STEPS = 256
"""The grid of a gene in [0, 1]. It has room for the longest list of sizes."""


class LayoutEncoding:
    """α and β for each loop, then a diameter and a slope for each pipe, and a pump if priced."""

    def __init__(self, graph: Graph, pumps: int, pipes: list[str]) -> None:
        self._loops, self._shape = find_loops(graph), (3 if pumps else 2, len(pipes))
        self._memos: dict[int, Memo] = {}
        """Each thread has its own."""
        loops = [str(number + 1) for number in range(len(self._loops))]
        # Earlier cuts can stretch a loop over the whole graph, and α must still reach every pipe.
        groups = [("cut", loops, max(_STEPS, len(pipes))), ("end", loops, 2)]
        groups += [("diameter", pipes, _STEPS), ("slope", pipes, _STEPS)]
        groups += [("pump", pipes, pumps + 1)] if pumps else []
        self.variables = [f"{word} {name}" for word, names, _ in groups for name in names]
        self.options = np.array([steps for _, names, steps in groups for _ in names])

    def decode(self, genes: Ints, choice: LayoutChoice) -> Floats:
        loops, shares = len(self._loops), genes / (self.options - 1)
        alpha, beta = shares[:, :loops].copy(), genes[:, loops : 2 * loops].copy()
        layouts = cut_loops(choice.graph, self._loops, alpha, beta)
        route, sizing = choice.route(layouts), shares[:, 2 * loops :].reshape(-1, *self._shape)
        if get_ident() not in self._memos:
            self._memos[get_ident()] = new_memo(choice.site)
        drafts = lay_adaptively(route, self._memos[get_ident()], sizing.copy())
        return choice.designs(layouts, drafts, route)
