"""Pricing, sizing and varying the layouts of a sewer, as a search needs them."""

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.evaluators.sewers.layout.loop_cutting import shortest_ways
from pipefront.evaluators.sewers.site import GRAVITY_ONLY, new_memo
from pipefront.problems.sewers.layout.choice import LayoutChoice
from pipefront.solvers.auto.sewers.moves import DRAWS
from pipefront.solvers.auto.sewers.pricing import (
    KNOWN_TIME,
    LARGEST,
    TARGETS,
    Merging,
    Pricer,
    anneal,
    size_layouts,
)
from pipefront.solvers.auto.sewers.variation import Variation

_COARSE, _FINE = Merging(0.02, 14.0), Merging(0.0001, 300.0)
"""For comparing layouts, and for the final sizing of one."""
_RETIMINGS = 3
"""How often a layout is sized again for the times of concentration of its last design."""


class Layouts:
    """Prices layouts and sizes them. Each thread needs its own.

    A *plan* is a layout with targets for its pipes' sizes and slopes. It stands for the cheapest
    design that grants them, which is how goals other than cost get a say.
    """

    def __init__(self, choice: LayoutChoice) -> None:
        self._choice, graph, sizes = choice, choice.graph, choice.site.sizes
        self.loops = len(graph.ends) - len(graph.node_load) + 1
        self._no_targets = np.zeros((TARGETS, len(graph.ends)))
        self._no_targets[LARGEST] = len(sizes) - 1
        costs, prices = choice.costs, choice.costs.pumping
        usual = np.nanmax(np.abs(costs.pipe(sizes, sizes + 2))) * choice.length.sum()
        usual += np.nan_to_num(abs(costs.pump(np.array(0.01), np.array(5.0)))) * len(graph.ends)
        site, peaking = choice.site, choice.weather.peaking
        self._pricer = Pricer(
            graph, site, peaking, costs.prices, prices, float(usual) + 1, new_memo(site)
        )
        if costs.pumps:
            self._rule_out_dear_pumps()
        self._variation = Variation(choice, self._no_targets)

    def _rule_out_dear_pumps(self) -> None:
        """Pumps make pricing slow, and cannot pay if each costs more than a whole gravity sewer."""
        pricer = self._pricer
        self._pricer = pricer._replace(site=pricer.site._replace(pumps=GRAVITY_ONLY))
        by_gravity = self.anneal(self.start(), 0, 0.0, np.random.default_rng(0))[1]
        stations = self._choice.costs.pump(
            np.geomspace(1e-6, 100)[:, None], np.geomspace(1e-4, 100)
        )
        if not by_gravity < min(stations.min(), pricer.penalty):
            self._pricer = pricer

    def start(self) -> Ints:
        return shortest_ways(self._choice.graph, self._choice.length)

    def anneal(
        self, layout: Ints, moves: int, temperature: float, rng: np.random.Generator
    ) -> tuple[Ints, float, Ints, float]:
        """Try some moves: the last layout and the cheapest, each with its cost."""
        draws = rng.random((moves, DRAWS + 1))
        draws[:, DRAWS] = -temperature * np.log1p(-draws[:, DRAWS])
        return anneal(self._pricer, layout, self._no_targets, draws, _COARSE)

    def plan(self, layout: Ints) -> Floats:
        """The plan that targets nothing."""
        return np.vstack([layout, self._no_targets])

    def designs(self, plans: Floats, fine: bool = False) -> Floats:
        layouts, targets = plans[:, 0].astype(np.int64, order="C"), plans[:, 1:].copy()
        choice, merging = self._choice, _FINE if fine else _COARSE
        designs = choice.designs(layouts, size_layouts(self._pricer, layouts, targets, merging))
        for _ in range(_RETIMINGS if fine and len(choice.site.rain) else 0):
            targets[:, KNOWN_TIME] = choice.times(choice.route(layouts), designs)
            designs = choice.designs(layouts, size_layouts(self._pricer, layouts, targets, merging))
        return designs

    def vary(
        self, plan: Floats, design: Floats, mate: Floats, count: int, rng: np.random.Generator
    ) -> Floats:
        """Plans near one that gave this design, some with targets of another."""
        return self._variation.children(plan, design, mate, count, rng)
