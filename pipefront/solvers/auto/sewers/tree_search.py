"""`auto` for a fixed tree of gravity pipes: the exact solver, then local search if it is needed."""

from typing import TYPE_CHECKING

import numpy as np

from pipefront.arrays import Floats
from pipefront.problems.problem import Problem
from pipefront.solvers.exact.dp import Dp, pipe_tree
from pipefront.solvers.referee import Referee
from pipefront.solvers.solver import Solver

if TYPE_CHECKING:
    from pipefront.problems.sewers.sizing.pipe_tree import PipeTree

_ROUTINGS = 6
_POLISH_PIPES = 2_000_000
"""With no budget, the pipes laid in polishing what the programme has all but solved."""
_BATCH_PIPES = 4000
_ROUTED_BATCH = 8


class TreeSearch(Solver):
    """Dynamic programming wherever it applies, and as the start of a local search elsewhere."""

    def check(self, problem: Problem) -> None:
        pipe_tree(problem)

    def patience(self, problem: Problem) -> int:
        return 200 if pipe_tree(problem).routed else 50_000

    def solve(self, referee: Referee, rng: np.random.Generator) -> None:
        tree = pipe_tree(referee.problem)
        if tree.routed:
            tree = _size_and_route(referee, tree)
        Dp().design(referee, tree)
        if tree.obstacles:
            referee.notes.clear()
            referee.notes["not_exact"] = tree.obstacles[0]
        elif "lower_bound_on_grid" not in referee.notes and not tree.traded:
            return
        pipes = tree.shape[0]
        size = _ROUTED_BATCH if tree.routed else max(_BATCH_PIPES // pipes, 8)
        brief = referee.budget.open and not tree.obstacles
        last = referee.evaluations + _POLISH_PIPES // pipes if brief else np.inf
        while referee.evaluations < last:
            assert referee.best is not None
            parents = referee.best.designs[rng.integers(len(referee.best), size=size)]
            referee.evaluate_designs(_neighbours(tree, parents, rng))


def _size_and_route(referee: Referee, tree: "PipeTree") -> "PipeTree":
    """Design for fixed peaks and route the design, in turn, until its sizes come round again."""
    seen = set()
    for _ in range(_ROUTINGS):
        design = Dp().least_cost(referee, tree)
        if design is None or (sizes := tree.sizes_of(design).tobytes()) in seen:
            break
        seen.add(sizes)
        tree = tree.rerouted(design)
    return tree


def _neighbours(tree: "PipeTree", designs: Floats, rng: np.random.Generator) -> Floats:
    """Each design with a few pipes changed in size or level, and laid again from there down."""
    targets, covers = tree.targets(designs), tree.covers(designs)
    rows = np.repeat(np.arange(len(designs)), rng.geometric(0.5, len(designs)))
    pipes, ends = rng.integers(tree.shape[0], size=len(rows)), rng.integers(2, size=len(rows))
    kinds = ("resize", "shift", "raise", "pump")[: 3 + tree.pumps]
    move = rng.choice(kinds, len(rows))

    chosen = move == "resize"
    targets.sizes[rows[chosen], pipes[chosen]] += rng.choice([-1, 1], chosen.sum())
    targets.sizes.clip(0, tree.shape[1] - 1, out=targets.sizes)

    chosen = move == "shift"
    places = rows[chosen], ends[chosen], pipes[chosen]
    metres = rng.choice([-1, 1], chosen.sum()) * 10 ** rng.uniform(-3, 0.3, chosen.sum())
    targets.covers[places] = covers[places] + metres

    chosen = move == "raise"
    targets.covers[rows[chosen], ends[chosen], pipes[chosen]] = -np.inf

    chosen = move == "pump"
    targets.pumped[rows[chosen], pipes[chosen]] ^= True
    return tree.lay(targets)
