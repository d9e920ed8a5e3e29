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
from pipefront.solvers.auto.water.mains_starts import (
    TreeStarts,
    adjacent_variables,
    economic_designs,
    obvious_designs,
    settle,
)
from pipefront.solvers.auto.water.slopes.search import SlopeSearch
from pipefront.solvers.auto.water.supply_graph import has_trees
from pipefront.solvers.gradient.ipopt import Ipopt
from pipefront.solvers.referee import Referee
from pipefront.solvers.solver import Solver

_POOL = 8
_FRESH_SHARE = 0.15  # Of the starts, once the pool has been filled.
_NEAR_BEST = 1.03  # No dearer design is worth a kick.
# One push of a front: rounds of polish; walks, their width and steps; broods from the archive.
_POLISHES, _WALKS, _WIDTH, _STEPS, _BROODS = 2, 32, 16, 300, 60
_FEW_VARIABLES = 40  # Up to here, evolution from scratch is a good way into another basin.
_MOST_TREE_LINKS = 3000  # More cannot be annealed in the time.
_ISLAND, _MOST_ISLANDS, _GENERATIONS = 64, 8, 8  # Generations are per variable.
# By a problem's `capacity`: where evaluating every step beats slopes, and where it keeps up.
_VERY_CHEAP, _CHEAP = 4000, 800


class MainsSearch(Solver):
    """A pool of good designs, fed by fresh starts and by crosses, each of them polished."""

    def patience(self, problem: Problem) -> int:
        if problem.trials or problem.capacity < _CHEAP:
            return 5_000
        return int(np.clip(100 * problem.capacity, 20_000, 1_000_000))

    def solve(self, referee: Referee, rng: np.random.Generator) -> None:
        assert isinstance(referee.problem, HasMains)
        search = _Search(referee, referee.problem.mains(), rng)
        for turn in count():
            search.improve(turn)
            if turn == _POOL and search.splitter:
                _split_freely(referee, rng)
            if len(referee.problem.objectives) > 1:
                search.push_front(turn)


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
    """The pool is for cost, or for the first objective where cost is none."""

    def __init__(self, referee: Referee, mains: Mains, rng: np.random.Generator) -> None:
        problem, near = referee.problem, adjacent_variables(mains)
        self.referee, self.mains, self.rng = referee, mains, rng
        self.space = SearchSpace(referee, mains.counts, near, mains.genes)
        self.polisher = Polisher(self.space, rng)
        self.splitter = Polisher(SearchSpace(referee, near=near), rng) if mains.split else None
        costs = [goal.term.names == {"cost"} and goal.sign > 0 for goal in problem.objectives]
        self.aim, self.for_cost = np.eye(len(costs))[np.argmax(costs)], any(costs)
        self.pool: list[Point] = []
        start = Point.best_of(self.space.evaluate(obvious_designs(mains)), self.aim)
        if not problem.trials:  # The flows of a plain day say nothing of a fire's.
            start = min(start, settle(self.space, mains, start.genes, self.aim, rng))
        self._admit(start)
        capacity = 0 if problem.trials else problem.capacity
        self.cheap = capacity >= _CHEAP
        self.affordable = capacity >= len(mains.counts)
        """Whether every step from a design can be evaluated now and then."""
        ruled = mains.nominal is not None or mains.bearable is not None
        dear = (capacity < _VERY_CHEAP or ruled) and (mains.options.variable >= 0).any()
        referee.check()
        self.slopes = SlopeSearch(referee, mains, near, rng) if dear else None
        if self.slopes and ruled:  # As it stands, a real network seldom keeps the rules.
            mended = self.slopes.mended(mains.present[None])
            self._admit(Point.best_of(self.space.evaluate(mended), self.aim))
        grown = len(mains.links) <= _MOST_TREE_LINKS and has_trees(mains)
        self.trees = TreeStarts(referee, mains) if grown else None

    def improve(self, turn: int) -> None:
        """One more try at the aim: by slopes, and by evaluating steps where slopes fall short."""
        mains, seen = self.mains, False
        if self.slopes and (self.for_cost or turn == 0):
            seen = self._by_slopes(turn, self.slopes) and self.slopes.fruitful and self.for_cost
        unsloped = mains.split or mains.source_heads or mains.pump_heads
        if not seen or (turn % 2 and (self.cheap or unsloped)):
            self._by_evaluation(turn)

    def push_front(self, turn: int) -> None:
        space, rng, archive = self.space, self.rng, self.space.archive
        if self.slopes and turn & (turn + 1) == 0:  # At ever longer intervals.
            cheapest = self.pool[0].genes
            wider = economic_designs(space, self.mains, cheapest, rng)
            space.evaluate(self.slopes.mended(np.maximum(wider, cheapest)))
        for weights in random_weights(space, _POLISHES, rng):
            slot = archive.slots[best_places(space, weights[None])[0]]
            self.polisher.polish(archive.store[slot].copy(), weights)
        walks = int(np.clip(space.affordable() / 1600, 4, _WALKS))
        effort = min(space.affordable() / (400 * _CHEAP), 1.0) if self.slopes else 1.0
        anneal_walks(space, walks, _WIDTH, max(int(effort * _STEPS), 8), rng)
        for _ in range(max(int(effort * _BROODS), 4)):
            space.evaluate(children_of_archive(space, 16 * walks, rng))

    def _by_slopes(self, turn: int, slopes: SlopeSearch) -> bool:
        """Return whether slopes seem to see all the limits that matter."""
        mains, rng, best, workers = self.mains, self.rng, self.pool[0], len(slopes.workers)
        falls = slopes.falls
        if best.violation or turn * workers < _POOL // 2 or rng.random() < _FRESH_SHARE:
            if self.trees and (self.cheap or turn):
                starts = list(self.trees.draw(workers, 2.0 ** min(turn - 2, 0), rng))
            else:
                unsized = mains.optional.any() or (best.genes == mains.counts - 1).all()
                first = [mains.present, best.genes][:: 1 if unsized else -1]
                usual = [*first, mains.present, mains.counts - 1]
                starts = [usual[(turn * workers + k) % len(usual)] for k in range(workers)]
            designs = slopes.from_starts(starts, None if best.violation else best.genes)
        else:
            most = _NEAR_BEST * mains.cost_of(best.genes)
            held = [point.genes for point in self.pool if not point.violation]
            designs = slopes.from_pool([genes for genes in held if mains.cost_of(genes) <= most])
        if not designs:
            return True
        known, found = self._binding(), self.space.evaluate(np.array(designs))
        for row in found.ranking():
            self._admit(Point.best_of(found[row : row + 1], self.aim))
        if slopes.falls > falls and self.affordable:
            self._polish(self.pool[0].genes)
        if found.feasible[0] or known != self._binding():  # The workers will hear of new members.
            return True
        self._polish(designs[0])
        return False

    def _binding(self) -> int:
        return sum(map(len, self.referee.binding.values()))

    def _by_evaluation(self, turn: int) -> None:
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
            self._polish(start)

    def _polish(self, start: Ints) -> None:
        point = self.polisher.descend(start, self.aim)
        if self._admit(point) and self.splitter:
            self.splitter.descend(self.mains.genes(point.genes), self.aim)

    def _islands(self, turn: int) -> int:
        """More as the search goes on, but only as many as the budget leaves room for."""
        each = _ISLAND * _GENERATIONS * len(self.mains.counts)
        return int(min(turn, _MOST_ISLANDS, 3 * self.space.affordable() / each))

    def _fresh_starts(self, effort: float) -> Ints:
        if self.trees:
            return self.trees.draw(2, effort, self.rng)
        random = self.space.sample(1, self.rng)[0]
        return settle(self.space, self.mains, random, self.aim, self.rng).genes[None]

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
