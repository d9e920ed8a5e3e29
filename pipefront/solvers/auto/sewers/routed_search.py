"""`auto` for a tree that SWMM judges: `dp` proposes, and each run shows what to correct."""

from typing import Protocol, cast

import numpy as np

from pipefront.arrays import Floats
from pipefront.errors import InputError
from pipefront.evaluators.compiled.threads import map_threads
from pipefront.problems.problem import Problem
from pipefront.problems.sewers.site.bounds import Bound
from pipefront.problems.sewers.sizing.pipe_tree import PipeTree
from pipefront.problems.sewers.swmm.review import Review
from pipefront.solvers.auto.sewers.neighbours import neighbours
from pipefront.solvers.auto.sewers.routed_brief import Brief
from pipefront.solvers.auto.sewers.tree_search import TreeSearch
from pipefront.solvers.exact.dp import FINEST, Dp
from pipefront.solvers.exact.programme import Programme
from pipefront.solvers.referee import Referee
from pipefront.solvers.solver import Solver

_CORRECTIONS = 8
_CAUTIOUS = (1.3, 1.7, 2.5, 4.0)
_BOLD = (0.93, 0.85, 0.7, 0.5)
"""Multiples of the peaks to size for: when no design has passed, and where pipes may surcharge."""
_AT_ONCE = 2
_BATCH = 8


class Routed(Protocol):
    routed: bool

    def pipe_tree(self, flow: Floats | None = None, tighter: list[Bound] = ...) -> PipeTree: ...

    def review_routed(self, design: Floats) -> Review | None: ...


class RoutedSearch(Solver):
    def check(self, problem: Problem) -> None:
        if not getattr(problem, "routing", None):
            raise InputError("it needs a sewer that SWMM simulates.")

    def patience(self, problem: Problem) -> int:
        return 200 if cast(Routed, problem).routed else TreeSearch().patience(problem)

    def solve(self, referee: Referee, rng: np.random.Generator) -> None:
        problem = cast(Routed, referee.problem)
        if problem.routed:
            _search_routed(referee, problem, rng)
        elif not _correct_steady(referee, problem):
            TreeSearch().solve(referee, rng)


def _correct_steady(referee: Referee, problem: Routed) -> bool:
    """If SWMM fails the cheapest design for steady flows, offer one that it passes instead."""
    tree = problem.pipe_tree()
    for load in (1.0, *_CAUTIOUS):
        brief = Brief(tree, load)
        for attempt in range(_CORRECTIONS):
            design = _proposal(referee, problem, brief)
            if design is None or not (found := problem.review_routed(design)):
                break
            if found.sound and load == 1 and not attempt:
                return False
            if found.sound and referee.problem.evaluate_designs(design).feasible[0]:
                referee.notes["not_exact"] = "SWMM fails the cheapest design for the steady flows"
                referee.evaluate_designs(design)
                return True
            if referee.progress >= 1 or not brief.correct(design, found):
                break
    return False


def _search_routed(referee: Referee, problem: Routed, rng: np.random.Generator) -> None:
    tree = problem.pipe_tree()
    referee.notes["not_exact"] = tree.goals.obstacles[0]
    first, dynamic = Brief(tree), False
    if reviews := _correct(referee, problem, [first, Brief(tree, _CAUTIOUS[0])]):
        dynamic = reviews[0].dynamic
    for load in _CAUTIOUS[1:]:
        if not _has_feasible(referee):
            _correct(referee, problem, [Brief(tree, load)])
    for at in range(0, len(_BOLD) * dynamic, _AT_ONCE):
        _correct(referee, problem, [first.scaled(load) for load in _BOLD[at : at + _AT_ONCE]])
    tree = problem.pipe_tree(first.flow, first.bounds)
    if (
        not referee.has_design
        or tree.goals.indices
        or tree.basis.costs.pump_term
        or tree.basis.costs.drop_term
    ):
        _design_in_full(referee, tree)
    loose = problem.pipe_tree(first.flow * (_BOLD[-1] if dynamic else 1))
    while True:
        assert referee.best is not None
        parents = referee.best.designs[rng.integers(len(referee.best), size=_BATCH)]
        referee.evaluate_designs(neighbours(loose, parents, rng))


def _correct(referee: Referee, problem: Routed, briefs: list[Brief]) -> list[Review]:
    """Propose, route and correct, for each brief side by side, until it passes or is too dear."""
    reviews, seen = list[Review](), set[bytes]()
    for _ in range(_CORRECTIONS):
        proposals = [(brief, _proposal(referee, problem, brief)) for brief in briefs]
        live = [(b, d) for b, d in proposals if d is not None and d.tobytes() not in seen]
        live = [(b, d) for b, d in live if _may_gain(referee, b, d)]
        if not live:
            break
        designs = [design for _, design in live]
        seen |= {design.tobytes() for design in designs}
        referee.evaluate_designs(np.array(designs))
        found = map_threads(problem.review_routed, designs)
        reviews += filter(None, found)
        briefs = [b for (b, d), review in zip(live, found) if review and b.correct(d, review)]
    return reviews


def _proposal(referee: Referee, problem: Routed, brief: Brief) -> Floats | None:
    """The cheapest design for a brief. A correction that leaves none is taken back."""
    while True:
        tree = problem.pipe_tree(brief.flow, brief.bounds)
        design = Programme(tree).shallow(FINEST, referee.check).design
        if design is not None or not brief.relent():
            return design


def _design_in_full(referee: Referee, tree: PipeTree) -> None:
    """With drops, pumps and indices, which the proposals leave out."""
    notes = dict(referee.notes)
    try:
        Dp().design(referee, tree)
    finally:
        stuck = {key: note for key, note in referee.notes.items() if key == "no_design"}
        referee.notes.clear()
        referee.notes |= notes | stuck


def _has_feasible(referee: Referee) -> bool:
    return referee.best is not None and bool(referee.best.feasible[0])


def _may_gain(referee: Referee, brief: Brief, design: Floats) -> bool:
    objectives = referee.problem.objectives
    if not _has_feasible(referee) or [(o.term.names, o.sign) for o in objectives] != [
        ({"cost"}, 1)
    ]:
        return True
    assert referee.best is not None
    return brief.cost(design) < brief.cost(referee.best.designs[0])
