"""What a sewer offers to a search over layouts that has the exact sizing inside."""

from typing import TYPE_CHECKING

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.evaluators.sewers.layout.annealing import anneal
from pipefront.evaluators.sewers.layout.loop_cutting import shortest_ways
from pipefront.evaluators.sewers.layout.moves import DRAWS
from pipefront.evaluators.sewers.layout.pricing import LARGEST, Grid, Pricer, size_layouts
from pipefront.evaluators.sewers.layout.site import new_memo
from pipefront.problems.sewers.layout.variation import Variation

if TYPE_CHECKING:
    from pipefront.problems.sewers.layout.problem import SewerLayout

_COARSE, _FINE = Grid(0.02, 14.0), Grid(0.0001, 300.0)
"""For comparing layouts, and for the last word on one."""


class Layouts:
    """Prices layouts and sizes them. Each thread needs its own.

    A *plan* is a layout with targets for its pipes' sizes and slopes. It stands for the cheapest
    design that grants them, which is how goals other than cost get a say.
    """

    def __init__(self, problem: "SewerLayout") -> None:
        self._problem, graph, sizes = problem, problem.graph, problem.sizes
        self.loops = len(graph.ends) - len(graph.node_load) + 1
        self._no_wishes = np.zeros((3, len(graph.ends)))
        self._no_wishes[LARGEST] = len(sizes) - 1
        usual = np.abs(problem.costs.pipe(sizes, sizes + 2)).max() * problem.sewer.length.sum()
        memo = new_memo(problem.site)
        self._pricer = Pricer(graph, problem.site, problem.costs.prices, float(usual) + 1, memo)
        self._variation = Variation(problem, self._no_wishes)

    @property
    def exact(self) -> bool:
        """Whether the cheapest sizing of a layout is all that the study could want of it."""
        problem, first = self._problem, self._problem.objectives[0]
        only_cost = len(problem.objectives) == 1 and first.term.operation == "name"
        only_cost = only_cost and first.term.value == "cost" and first.sign > 0
        only_rules = len(problem.constraints) == len(problem.rules.constraints)
        return only_cost and only_rules and not problem.settings.drops

    def start(self) -> Ints:
        return shortest_ways(self._problem.graph, self._problem.sewer.length)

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
