"""`auto` for a fixed tree of gravity pipes: the exact solver, then local search if it is needed."""

import numpy as np

from pipefront.problems.problem import Problem
from pipefront.solvers.auto.sewers.neighbours import neighbours
from pipefront.solvers.exact.dp import Dp, pipe_tree
from pipefront.solvers.referee import Referee
from pipefront.solvers.solver import Solver

_POLISH_PIPES = 2_000_000
"""With no budget, the pipes laid in polishing what the programme has all but solved."""
_BATCH_PIPES = 4000


class TreeSearch(Solver):
    """Dynamic programming wherever it applies, and as the start of a local search elsewhere."""

    def check(self, problem: Problem) -> None:
        pipe_tree(problem)

    def patience(self, problem: Problem) -> int:
        return 50_000

    def solve(self, referee: Referee, rng: np.random.Generator) -> None:
        tree = pipe_tree(referee.problem)
        Dp().design(referee, tree)
        if tree.goals.obstacles:
            referee.notes.clear()
            referee.notes["not_exact"] = tree.goals.obstacles[0]
        elif not ("lower_bound_on_grid" in referee.notes or tree.goals.traded or tree.timed):
            return
        pipes = tree.shape[0]
        size = max(_BATCH_PIPES // pipes, 8)
        brief = referee.budget.open and not tree.goals.obstacles
        last = referee.evaluations + _POLISH_PIPES // pipes if brief else np.inf
        while referee.evaluations < last:
            assert referee.best is not None
            parents = referee.best.designs[rng.integers(len(referee.best), size=size)]
            referee.evaluate_designs(neighbours(tree, parents, rng))
