"""`auto` for a tree whose flows are routed: `dp` at the routed peaks, then local search."""

from typing import Protocol, cast

import numpy as np

from pipefront.arrays import Floats
from pipefront.problems.problem import Problem
from pipefront.problems.sewers.sizing.pipe_tree import PipeTree
from pipefront.solvers.auto.sewers.neighbours import neighbours
from pipefront.solvers.exact.dp import Dp
from pipefront.solvers.referee import Referee
from pipefront.solvers.solver import Solver

_ROUTINGS = 6
_BATCH = 8


class _Routed(Protocol):
    def pipe_tree(self, flow: Floats | None = None) -> PipeTree: ...


def is_routed(problem: Problem) -> bool:
    return bool(getattr(problem, "routed", False))


class RoutedSearch(Solver):
    def patience(self, problem: Problem) -> int:
        return 200

    def solve(self, referee: Referee, rng: np.random.Generator) -> None:
        tree = _size_and_route(referee, cast(_Routed, referee.problem))
        Dp().design(referee, tree)
        referee.notes.clear()
        referee.notes["not_exact"] = tree.goals.obstacles[0]
        while True:
            assert referee.best is not None
            parents = referee.best.designs[rng.integers(len(referee.best), size=_BATCH)]
            referee.evaluate_designs(neighbours(tree, parents, rng))


def _size_and_route(referee: Referee, problem: _Routed) -> PipeTree:
    """Design for fixed peaks and route the design, in turn, until its sizes come round again."""
    tree, seen = problem.pipe_tree(), set()
    for _ in range(_ROUTINGS):
        design = Dp().least_cost(referee, tree)
        if design is None or (sizes := tree.sizes_of(design).tobytes()) in seen:
            break
        seen.add(sizes)
        tree = problem.pipe_tree(referee.problem.batch(design[None])["flow"].ravel())
    return tree
