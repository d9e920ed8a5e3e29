"""Pricing, sizing and varying the layouts of a sewer, as a search needs them."""

from dataclasses import dataclass

import numpy as np

from pipefront.arrays import Bools, Floats, Ints
from pipefront.evaluators.sewers.layout.loop_cutting import drainage, shortest_ways
from pipefront.evaluators.sewers.loads import CATCHMENT, INFLOW
from pipefront.evaluators.sewers.site import GRAVITY_ONLY, STEEPEST, new_memo
from pipefront.problems.sewers.layout.choice import LayoutChoice
from pipefront.solvers.auto.sewers.moves import DRAWS, moved
from pipefront.solvers.auto.sewers.pricing import (
    FLATTEST,
    KNOWN_TIME,
    LARGEST,
    SMALLEST,
    TARGETS,
    Merging,
    Pricer,
    anneal,
    size_layouts,
)

_COARSE, _FINE = Merging(0.02, 14.0), Merging(0.0001, 300.0)
"""For comparing layouts, and for the final sizing of one."""
_RETIMINGS = 3
"""How often a layout is sized again for the times of concentration of its last design."""
_LAYOUT_SHARE = 0.3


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
        self._variation = _PlanVariation(choice, self._no_targets)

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


@dataclass(frozen=True)
class _Parent:
    """What a plan came to, per pipe."""

    size: Ints
    slope: Floats
    load: Floats
    drains_to: list[int]
    order: list[int]
    by_load: list[int]

    def branch(self, pipe: int) -> Bools:
        """A pipe and all above it."""
        inside = [False] * (len(self.order) + 1)
        for other in reversed(self.order):
            inside[other] = other == pipe or inside[self.drains_to[other]]
        return np.array(inside[:-1])

    def way_down(self, pipe: int, steps: int) -> Bools:
        inside = np.zeros(len(self.order), bool)
        while pipe >= 0 and steps:
            inside[pipe], pipe, steps = True, self.drains_to[pipe], steps - 1
        return inside

    def some_pipes(self, rng: np.random.Generator) -> Bools:
        """Pipes that are likely to gain from the same change. The mains weigh most."""
        pipes, kind = len(self.order), rng.random()
        pipe = self.by_load[int(pipes * np.sqrt(rng.random()))]
        if kind < 0.65:
            return self.way_down(pipe, 1 if kind < 0.35 else int(rng.integers(2, 12)))
        if kind < 0.8:
            return self.branch(pipe)
        return self.load >= self.load[pipe] if kind < 0.92 else self.load <= self.load[pipe]


class _PlanVariation:
    """Changes to a plan, for goals that the cheapest sizing does not serve."""

    def __init__(self, choice: LayoutChoice, no_targets: Floats) -> None:
        self._choice, self._no_targets = choice, no_targets
        self._looped = len(choice.graph.ends) >= len(choice.graph.node_load)

    def children(
        self, plan: Floats, design: Floats, mate: Floats, count: int, rng: np.random.Generator
    ) -> Floats:
        layout, children = plan[0].astype(np.int64), np.repeat(plan[None], count, axis=0)
        parent = self._parent(layout, design)
        for child in children:
            if self._looped and rng.random() < _LAYOUT_SHARE:
                draws = rng.random((rng.integers(1, 4), DRAWS))
                child[0] = moved(self._choice.graph, layout, draws)
            if np.array_equal(child[0], layout):
                for _ in range(rng.integers(1, 3)):
                    self._change_targets(child[1:], parent.some_pipes(rng), parent, mate[1:], rng)
                _reconcile(child[1:], parent)
        return children

    def _parent(self, layout: Ints, design: Floats) -> _Parent:
        choice = self._choice
        diameter, up, down = design.reshape(-1, len(layout))[:3]
        drains_to, order, loads = (part[0] for part in drainage(choice.graph, layout[None]))
        load = loads[:, CATCHMENT if len(choice.site.rain) else INFLOW]
        size, slope = choice.site.sizes.searchsorted(diameter), (up - down) / choice.length
        return _Parent(
            size,
            slope,
            load,
            drains_to.tolist(),
            order.tolist(),
            load.argsort(kind="stable").tolist(),
        )

    def _change_targets(
        self, targets: Floats, pipes: Bools, parent: _Parent, mate: Floats, rng: np.random.Generator
    ) -> None:
        kind, most = rng.random(), len(self._choice.site.sizes) - 1
        if kind < 0.45:
            factor = np.exp(rng.normal(0, 0.1 if kind < 0.2 else 0.5))
            targets[FLATTEST, pipes] = np.minimum(parent.slope[pipes] * factor, STEEPEST)
        elif kind < 0.75:
            step = rng.geometric(0.6) * (1 if kind < 0.62 else -1)
            size = np.clip(parent.size[pipes] + step, 0, most)
            targets[SMALLEST, pipes] = size
            targets[LARGEST, pipes] = most if step > 0 or rng.random() < 0.5 else size
        else:
            targets[:, pipes] = (mate if kind < 0.93 else self._no_targets)[:, pipes]


def _reconcile(targets: Floats, parent: _Parent) -> None:
    """Sizes never shrink downstream, so no pipe may ask for more than one below it allows."""
    if targets[SMALLEST].max() <= targets[LARGEST].min():
        return
    largest = [*targets[LARGEST].tolist(), np.inf]
    for pipe in reversed(parent.order):
        if (allowed := largest[parent.drains_to[pipe]]) < largest[pipe]:
            largest[pipe] = allowed
    targets[SMALLEST] = np.minimum(targets[SMALLEST], largest[:-1])
