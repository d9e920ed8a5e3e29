"""`auto` for a fixed tree of gravity pipes: the exact solver, then local search if it is needed."""

import numpy as np

from pipefront.problems.problem import Problem
from pipefront.solvers.auto.sewers.neighbours import neighbours
from pipefront.solvers.exact.dp import Dp, pipe_tree
from pipefront.solvers.referee import Referee
from pipefront.solvers.solver import Solver

_BATCH_PIPES = 4000


class TreeSearch(Solver):
    """Dynamic programming wherever it applies, and as the start of a local search elsewhere."""

    dp: Dp = Dp()
    polish: int = 2_000_000
    """With no budget, the pipes laid in polishing what the programme has all but solved."""

    def check(self, problem: Problem) -> None:
        pipe_tree(problem)

    def patience(self, problem: Problem) -> int:
        return 50_000

    def solve(self, referee: Referee, rng: np.random.Generator) -> None:
        tree = pipe_tree(referee.problem)
        self.dp.solve(referee, rng)
        goals, notes = tree.goals, referee.notes
        if "optimum" in notes:
            return
        if goals.obstacles:
            notes.clear()
            notes["not_exact"] = goals.obstacles[0]
        elif not (goals.floors or goals.traded or tree.timed or tree.local.terms):
            return
        pipes = tree.shape[0]
        size = max(_BATCH_PIPES // pipes, 8)
        brief = referee.budget.open and not tree.goals.obstacles
        last = referee.evaluations + self.polish // pipes if brief else np.inf
        while referee.evaluations < last:
            assert referee.best is not None
            parents = referee.best.designs[rng.integers(len(referee.best), size=size)]
            referee.evaluate_designs(neighbours(tree, parents, rng))
