"""`auto` for pressurised networks: starts from their structure, then local search."""

from itertools import count

import numpy as np

from pipefront.arrays import Ints
from pipefront.errors import InputError
from pipefront.problems.problem import Problem
from pipefront.problems.water.mains.arrays import HasMains, Mains
from pipefront.solvers.auto.front_search import (
    anneal_walks,
    best_places,
    children_of_archive,
    random_weights,
)
from pipefront.solvers.auto.island_evolution import evolve
from pipefront.solvers.auto.polish import Polisher
from pipefront.solvers.auto.search_space import Point, SearchSpace
from pipefront.solvers.auto.water.mains_starts import TreeStarts, adjacent_variables, settle
from pipefront.solvers.auto.water.supply_graph import has_trees
from pipefront.solvers.gradient.ipopt import Ipopt
from pipefront.solvers.referee import Referee
from pipefront.solvers.solver import Solver

_POOL = 8
_FRESH_SHARE = 0.15  # Of the starts, once the pool has been filled.
# One push of a front: rounds of polish; walks, their width and steps; broods from the archive.
_POLISHES, _WALKS, _WIDTH, _STEPS, _BROODS = 2, 32, 16, 300, 60
_FEW_VARIABLES = 40  # Up to here, evolution from scratch is a good way into another basin.
_ISLAND, _MOST_ISLANDS, _GENERATIONS = 64, 8, 8  # Generations are per variable.


class MainsSearch(Solver):
    """A pool of good designs, fed by fresh starts and by crosses, each of them polished."""

    def patience(self, problem: Problem) -> int:
        return int(np.clip(100 * problem.capacity, 20_000, 1_000_000))

    def solve(self, referee: Referee, rng: np.random.Generator) -> None:
        assert isinstance(referee.problem, HasMains)
        search = _Search(referee, referee.problem.mains(), rng)
        for turn in count():
            search.improve(turn)
            if turn == _POOL and search.splitter:
                _split_freely(referee, rng)
            if len(referee.problem.objectives) > 1:
                search.push_front()


def _split_freely(referee: Referee, rng: np.random.Generator) -> None:
    """Genes split a pipe in steps, but the gradient route splits it anywhere."""
    ipopt = Ipopt(starts=4)
    try:
        ipopt.check(referee.problem)
    except InputError:
        return
    try:
        ipopt.solve(referee, rng)
    finally:
        referee.notes.clear()


class _Search:
    def __init__(self, referee: Referee, mains: Mains, rng: np.random.Generator) -> None:
        self.mains, self.rng, near = mains, rng, adjacent_variables(mains)
        self.space = SearchSpace(referee, mains.counts, near, mains.genes)
        self.polisher = Polisher(self.space, rng)
        self.splitter = Polisher(SearchSpace(referee, near=near), rng) if mains.split else None
        self.first = np.eye(len(referee.problem.objectives))[0]
        self.pool: list[Point] = []
        obvious = self.space.evaluate(np.array([mains.counts - 1, mains.present]))
        start = Point.best_of(obvious, self.first)
        self._admit(min(start, settle(self.space, mains, start.genes, self.first, rng)))
        self.trees = TreeStarts(referee, mains) if has_trees(mains) else None

    def improve(self, turn: int) -> None:
        """One more try at the first objective."""
        rng, size = self.rng, len(self.mains.counts)
        if turn == 0 and not self.trees:
            starts = [self.pool[0].genes]
        elif turn % 2 and size <= _FEW_VARIABLES and (islands := self._islands(turn)):
            starts = [evolve(self.space, islands, _ISLAND, _GENERATIONS * size, rng).genes]
        elif turn < _POOL // 2 or rng.random() < _FRESH_SHARE:
            starts = list(self._fresh_starts(effort=2.0 ** min(turn - 2, 0)))
        else:
            starts = [self._cross()]
        for start in starts:
            point = self.polisher.descend(start, self.first)
            if self._admit(point) and self.splitter:
                self.splitter.descend(self.mains.genes(point.genes), self.first)

    def push_front(self) -> None:
        space, rng, archive = self.space, self.rng, self.space.archive
        for weights in random_weights(space, _POLISHES, rng):
            slot = archive.slots[best_places(space, weights[None])[0]]
            self.polisher.polish(archive.store[slot].copy(), weights)
        walks = int(np.clip(space.affordable() / 1600, 4, _WALKS))
        anneal_walks(space, walks, _WIDTH, _STEPS, rng)
        for _ in range(_BROODS):
            space.evaluate(children_of_archive(space, 16 * walks, rng))

    def _islands(self, turn: int) -> int:
        """More as the search goes on, but only as many as the budget leaves room for."""
        each = _ISLAND * _GENERATIONS * len(self.mains.counts)
        return int(min(turn, _MOST_ISLANDS, 3 * self.space.affordable() / each))

    def _fresh_starts(self, effort: float) -> Ints:
        if self.trees:
            return self.trees.draw(2, effort, self.rng)
        random = self.space.sample(1, self.rng)[0]
        return settle(self.space, self.mains, random, self.first, self.rng).genes[None]

    def _cross(self) -> Ints:
        """One design of the pool, with a district as another has it. The best are drawn most."""
        ranks = (len(self.pool) * self.rng.random(2) ** 2).astype(int)
        child, donor = self.pool[ranks[0]].genes.copy(), self.pool[ranks[1]].genes
        district = self.space.patch(int(len(child) * self.rng.uniform(0.1, 0.5)) + 1, self.rng)
        child[district] = donor[district]
        return child

    def _admit(self, point: Point) -> bool:
        """Keep the best few that differ: of two that are alike, only the better."""
        reach = max(1, len(point.genes) // 50)
        alike = [np.count_nonzero(other.genes != point.genes) <= reach for other in self.pool]
        if any(other <= point for other, same in zip(self.pool, alike) if same):
            return False
        others = (other for other, same in zip(self.pool, alike) if not same)
        self.pool = sorted([point, *others])[:_POOL]
        return any(kept is point for kept in self.pool)
