"""`auto` for a water system, with each variable searched in the way that suits it.

Pipes are sized on their sensitivities, with the other decisions held. Those are annealed on a
learnt forecast, and the pipes move with them: singly if they are few, or else by districts.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import networkx as nx
import numpy as np

from pipefront.arrays import Bools, Floats, Ints
from pipefront.problems.problem import Problem
from pipefront.problems.water.mains.arrays import HasMains, Mains
from pipefront.problems.water.operation.structure import HasOperation, Part
from pipefront.solvers.auto.general_search import GeneralSearch
from pipefront.solvers.auto.water.mains_search import MainsSearch, PipePool
from pipefront.solvers.auto.water.operation.search import OperationSearch, Rounds
from pipefront.solvers.novelty import REMEMBERED
from pipefront.solvers.referee import Referee
from pipefront.solvers.solver import Solver

_FEW_PIPES = 64
_FEW_DESIGNS = 1000  # So many are tried one by one, whatever the budget of time.
# The pipes' share of the effort: while the rest is best left as it stands, and else if they are
# many or few.
_MOST_SHARE, _EVEN_SHARE, _LEAST_SHARE = 0.75, 0.6, 0.08
_ROUND_SHARE = 0.12  # Of what is left, for one round of the other decisions beside many pipes.


class WaterSearch(Solver):
    """Sizes the pipes and anneals the other decisions in turn."""

    pipes: MainsSearch = MainsSearch()
    others: OperationSearch = OperationSearch()
    districts: int = 16
    """Into how many the pipes that a design has bought are grouped, where pipes are many."""

    def patience(self, problem: Problem) -> int:
        return (self.others if _varying(problem)[1] else self.pipes).patience(problem)

    def solve(self, referee: Referee, rng: np.random.Generator) -> None:
        pipes, others = _varying(referee.problem)
        designs = math.prod(referee.problem.options.tolist())
        whole = not (pipes and referee.problem.settings.split)
        most = min(referee.budget.evaluations or _FEW_DESIGNS, REMEMBERED)
        if (whole and designs <= most) or (not pipes and designs <= REMEMBERED):
            GeneralSearch().solve(referee, rng)
        elif pipes and others:
            _Alternation(self, referee, rng).run()
        else:
            (self.pipes if pipes else self.others).solve(referee, rng)


def _varying(problem: Problem) -> tuple[bool, bool]:
    """Whether any pipe has a choice, and whether any other variable has."""
    assert isinstance(problem, HasOperation)
    sized = len(problem.operation().parts[0].options) if isinstance(problem, HasMains) else 0
    return bool((problem.options[:sized] > 1).any()), bool((problem.options[sized:] > 1).any())


class _Alternation:
    """It begins with the other decisions as they stand, so that no option can make it end worse."""

    def __init__(self, parts: WaterSearch, referee: Referee, rng: np.random.Generator) -> None:
        assert isinstance(referee.problem, HasOperation)
        self.parts, self.referee, self.rng = parts, referee, rng
        self.operation = operation = referee.problem.operation()
        self.point = operation.repaired(operation.present()[None])[0]
        """Of the whole system. Its coordinates besides the pipes' are those of the leader."""
        self.first = self.leader = self._pool_at(self.point)
        self.sized = len(self.leader.mains.counts)
        self.few = self.sized <= _FEW_PIPES
        self.rounds: Rounds | None = None

    def run(self) -> None:
        on_others = 0.0
        while True:
            self.leader.take_turn()
            share = _LEAST_SHARE if self.few else _EVEN_SHARE
            if self.leader is self.first and not self.leader.pool[0].violation:
                share = _MOST_SHARE
            while on_others < (1 - share) * (began := self._effort()):
                ends = self._anneal_others(1 - share if self.few else _ROUND_SHARE)
                on_others += self._effort() - began
                for point in ends:
                    self._challenge(point)

    def _effort(self) -> float:
        """An open budget goes by counts, so that a seed gives one result."""
        return self.referee.evaluations if self.referee.budget.open else self.referee.progress

    def _anneal_others(self, share: float) -> list[Ints]:
        """One round. Return its best point, and for many pipes where it ended too."""
        mains, best, last = self.leader.mains, self.leader.pool[0].genes, self.rounds
        others, referee = self.point[self.sized :], self.referee
        if self.few:
            self.rounds = last or Rounds(self.parts.others, referee, self.operation, self.rng)
            start, whole = np.r_[mains.genes(best), others], lambda points: points
        else:
            districts = _Districts(mains, best, self.leader.space.near, self.parts.districts)
            coarse = replace(self.operation, parts=[districts.part, *self.operation.parts[1:]])
            start, whole = np.r_[districts.part.start, others], districts.whole
            self.rounds = Rounds(
                self.parts.others,
                referee,
                coarse,
                self.rng,
                lambda points: self.operation.genes(whole(points)),
            )
            self.rounds.number = last.number if last else 0
        space = self.rounds.space
        space.evaluate(start[None])
        end, kept = self.rounds.anneal(share), space.archive.kept
        found = kept.designs[kept.ranking(mains.aim)[0]]
        return list(whole(np.array([found] if self.few else [found, end])))

    def _challenge(self, point: Ints) -> None:
        """Size the pipes anew for another choice of the other decisions, which leads if it wins."""
        leader, problem = self.leader, self.referee.problem
        genes = self.operation.genes(
            np.array([point, np.r_[point[: self.sized], self.point[self.sized :]]])
        )
        own, held = problem.decode(genes)
        options = np.ceil(own[: self.sized]).astype(int)
        if np.array_equal(own, held):
            leader.admit(options)
            return
        rival = self._pool_at(point, options, leader.pool[0].genes)
        if not self.few:
            rival.take_turn()
        if rival.pool[0] < leader.pool[0]:
            self.leader, self.point = rival, point

    def _pool_at(self, point: Ints, *starts: Ints) -> PipePool:
        held = self.operation.genes(point[None])[0]
        return PipePool(self.parts.pipes, self.referee, held, self.rng, starts)


class _Districts:
    """The pipes that a design has bought, in groups. Each group is one coordinate.

    Its options are to buy nothing, or else two sizes less; one size less; the design's own; and one
    size more. So a pump or a tank can be seen to stand in for a main.
    """

    def __init__(
        self, mains: Mains, design: Ints, near: Sequence[Sequence[int]], most: int
    ) -> None:
        bought = mains.spent(design) > 0
        self._group = np.zeros(len(design), int)
        groups = _connected_groups(bought, near, mains.spent(design), most)
        for number, group in enumerate(groups):
            self._group[group] = number
        steps = np.array(
            [np.where(mains.optional, -design, -2), *np.ones_like(design) * [[-1], [0], [1]]]
        )
        self._genes = mains.genes((design + bought * steps).clip(0, mains.counts - 1))
        count = max(len(groups), 1)
        self.part = Part(np.full(count, 2), np.full(count, len(steps)))

    def whole(self, points: Ints) -> Ints:
        """With a coordinate for each pipe."""
        pipes = self._genes[points[:, self._group], np.arange(len(self._group))]
        return np.hstack([pipes, points[:, len(self.part.start) :]])


def _connected_groups(
    chosen: Bools, near: Sequence[Sequence[int]], weight: Floats, most: int
) -> list[Ints]:
    """The chosen variables in depth-first order, cut into at most so many runs of like weight."""
    graph = nx.Graph(dict(enumerate(near)))
    patches = [*nx.connected_components(graph.subgraph(np.flatnonzero(chosen).tolist()))]
    order = np.array(
        [k for patch in patches for k in nx.dfs_preorder_nodes(graph.subgraph(patch))], int
    )
    run = (most * (weight[order].cumsum() - weight[order]) / weight.sum()).astype(int)
    return [order[run == number] for number in np.unique(run)]
