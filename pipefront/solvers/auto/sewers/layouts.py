"""Pricing, sizing and varying the layouts of a sewer, as a search needs them."""

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.evaluators.sewers.layout.loop_cutting import shortest_ways
from pipefront.evaluators.sewers.layout.site import new_memo
from pipefront.problems.sewers.layout.choice import LayoutChoice
from pipefront.solvers.auto.sewers.annealing import anneal
from pipefront.solvers.auto.sewers.moves import DRAWS
from pipefront.solvers.auto.sewers.pricing import LARGEST, Grid, Pricer, size_layouts
from pipefront.solvers.auto.sewers.variation import Variation

_COARSE, _FINE = Grid(0.02, 14.0), Grid(0.0001, 300.0)
"""For comparing layouts, and for the last word on one."""


class Layouts:
    """Prices layouts and sizes them. Each thread needs its own.

    A *plan* is a layout with targets for its pipes' sizes and slopes. It stands for the cheapest
    design that grants them, which is how goals other than cost get a say.
    """

    def __init__(self, choice: LayoutChoice) -> None:
        self._choice, graph, sizes = choice, choice.graph, choice.site.sizes
        self.loops = len(graph.ends) - len(graph.node_load) + 1
        self._no_wishes = np.zeros((3, len(graph.ends)))
        self._no_wishes[LARGEST] = len(sizes) - 1
        usual = np.abs(choice.costs.pipe(sizes, sizes + 2)).max() * choice.site.length.sum()
        memo = new_memo(choice.site)
        self._pricer = Pricer(graph, choice.site, choice.costs.prices, float(usual) + 1, memo)
        self._variation = Variation(choice, self._no_wishes)

    def start(self) -> Ints:
        return shortest_ways(self._choice.graph, self._choice.site.length)

    def anneal(
        self, layout: Ints, moves: int, temperature: float, rng: np.random.Generator
    ) -> tuple[Ints, float, Ints, float]:
        """Try some moves: the last layout and the cheapest, each with its cost."""
        draws = rng.random((moves, DRAWS + 1))
        draws[:, DRAWS] = -temperature * np.log1p(-draws[:, DRAWS])
        return anneal(self._pricer, layout, self._no_wishes, draws, _COARSE)

    def plan(self, layout: Ints) -> Floats:
        """The plan that targets nothing."""
        return np.vstack([layout, self._no_wishes])

    def designs(self, plans: Floats, fine: bool = False) -> Floats:
        layouts, targets = plans[:, 0].astype(np.int64, order="C"), plans[:, 1:].copy()
        return size_layouts(self._pricer, layouts, targets, _FINE if fine else _COARSE)

    def vary(
        self, plan: Floats, design: Floats, mate: Floats, count: int, rng: np.random.Generator
    ) -> Floats:
        """Plans near one that gave this design, some with targets of another."""
        return self._variation.children(plan, design, mate, count, rng)
