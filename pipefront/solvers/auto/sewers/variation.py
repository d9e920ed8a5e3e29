"""Changes to a plan, for goals that the cheapest sizing does not serve."""

from dataclasses import dataclass

import numpy as np

from pipefront.arrays import Bools, Floats, Ints
from pipefront.evaluators.sewers.layout.loop_cutting import drainage
from pipefront.evaluators.sewers.loads import CATCHMENT, INFLOW
from pipefront.evaluators.sewers.site import STEEPEST
from pipefront.problems.sewers.layout.choice import LayoutChoice
from pipefront.solvers.auto.sewers.moves import DRAWS, moved
from pipefront.solvers.auto.sewers.pricing import FLATTEST, LARGEST, SMALLEST

_LAYOUT_SHARE = 0.3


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


class Variation:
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
