"""Search over a sewer's layouts, with the exact sizing inside.

Annealing finds the cheapest layout. Where the study wants more than that, the exact solver sizes
that layout for it, and evolution goes on from there, over layouts and targets for their pipes.
"""

from dataclasses import dataclass
from typing import Protocol, cast

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.errors import InputError
from pipefront.evaluators.compiled.threads import map_threads, thread_count
from pipefront.problems.problem import Evaluation, Problem
from pipefront.problems.sewers.batch import SewerBatch
from pipefront.problems.sewers.layout.choice import LayoutChoice
from pipefront.solvers.archive import front, spread_out
from pipefront.solvers.auto.sewers.layouts import Layouts
from pipefront.solvers.exact.dp import Dp
from pipefront.solvers.referee import Referee
from pipefront.solvers.solver import Solver

_STRIDE, _STRIDE_PIPES = 500, 400_000
"""The most moves between two checks of the budget, and the most moves × pipes."""
_IDLE_COOLINGS = 2
_IDLE_EVALUATIONS = 20_000
"""With no budget, each stage ends after so long without a gain."""
_FAMILIES = 16
_CHILDREN = 16
"""Each generation has so many pairs of parents, with so many children each."""
_SURVIVORS_OF_FRONT = 300
_SURVIVORS = 8


class _HasLayouts(Protocol):
    def layouts(self) -> LayoutChoice: ...


class LayoutSearch(Solver):
    """Annealing over layouts with the exact sizing inside, then evolution for any other goals."""

    sweeps: tuple[int, ...] = (10, 40, 160, 640, 2000)
    """Moves per loop in successive coolings. The last is repeated."""
    hottest: float = 2.5
    coldest: float = 0.01
    """Temperatures, in mean costs of a pipe."""
    share: float = 0.4
    """Of the budget, for annealing, where the cheapest layout leaves other goals unmet."""
    share_of_front: float = 0.2
    dp: Dp | None = Dp()
    """Sizes the annealed layout for those goals."""
    evolve: bool = True

    def check(self, problem: Problem) -> None:
        if not hasattr(problem, "layouts"):
            raise InputError("it needs a problem whose layout is open.")

    def patience(self, problem: Problem) -> int:
        return 10**9  # Both stages tell for themselves when they have stalled.

    def solve(self, referee: Referee, rng: np.random.Generator) -> None:
        choice = cast(_HasLayouts, referee.problem).layouts()
        workers = [Layouts(choice) for _ in range(thread_count() if _timed(referee) else 2)]
        annealing = _Annealing(self, referee, choice, workers)
        annealing.run(rng)
        if annealing.suffices:
            return
        goals = choice.goals
        if self.dp and (
            goals.objective.terms or goals.limits or goals.floors or choice.costs.drop_term
        ):
            try:
                self.dp.design(referee, choice.tree(annealing.best))
            finally:
                referee.notes.clear()  # Its bounds hold for one layout only.
        if self.evolve:
            _evolve(referee, workers, workers[0].plan(annealing.best), rng)


def _minimises_cost(problem: Problem, choice: LayoutChoice) -> bool:
    """Whether the objective is the cost, or a sum over pipes that comes to a multiple of it."""
    if choice.goals.cost_only or len(problem.objectives) > 1 or not choice.goals.objective.terms:
        return choice.goals.cost_only
    batch = problem.batch(problem.decode(problem.sample(8, seed=0)))
    ratio = problem.objectives[0].minimised(batch) / batch["cost"]
    return bool(ratio[0] > 0 and np.allclose(ratio, ratio[0], rtol=1e-6, atol=0))


def _timed(referee: Referee) -> bool:
    """Only where time alone is limited may the search depend on the number of threads."""
    return bool(referee.budget.seconds and not referee.budget.evaluations)


class _Annealing:
    """Ever longer coolings from the best layout so far, within a share of the budget."""

    def __init__(
        self, search: LayoutSearch, referee: Referee, choice: LayoutChoice, workers: list[Layouts]
    ) -> None:
        self.search = search
        self.referee = referee
        self.workers = workers
        self._exact = choice.exact
        self._minimises_cost = _minimises_cost(referee.problem, choice)
        self.best = workers[0].start()
        self.least = workers[0].anneal(self.best, 0, 0.0, np.random.default_rng(0))[1]
        self.suffices = False
        """Whether the cheapest sizing of the best layout is all that the study wants."""
        self._offer()

    @property
    def share(self) -> float:
        several = len(self.referee.problem.objectives) > 1
        return (
            1.0 if self.suffices else self.search.share_of_front if several else self.search.share
        )

    def run(self, rng: np.random.Generator) -> None:
        referee, lengths, idle = self.referee, list(self.search.sweeps), 0
        while self.workers[0].loops and lengths and referee.progress < self.share:
            before, longest = self.least, len(lengths) == 1
            if not self._cool(lengths[0] if longest else lengths.pop(0), rng):
                return
            idle = idle + 1 if longest and self.least == before else 0
            if idle >= _IDLE_COOLINGS and (referee.budget.open or not self.suffices):
                return

    def _cool(self, sweeps: int, rng: np.random.Generator) -> bool:
        """False if the evaluations have run out."""
        referee, search = self.referee, self.search
        # Where evaluations are scarce, one long chain makes more of them than several short ones.
        alone = sweeps < search.sweeps[-1] and not _timed(referee)
        chains = [self.best] * (1 if alone else len(self.workers))
        planned, began, done = sweeps * self.workers[0].loops, referee.progress, 0
        # A short cooling starts cooler, since it has no time to rebuild what heat would undo.
        hottest = search.hottest * (sweeps / search.sweeps[-1]) ** 0.8
        stride = max(min(planned // 20, _STRIDE_PIPES // len(self.best), _STRIDE), 10)
        while (through := max(done / planned, self._spent_since(began))) < 1:
            moves = int(min(stride, (referee.evaluations_left - 1) / len(chains)))
            if moves < 1:
                return False
            referee.charge(moves * len(chains))
            heat = hottest * (search.coldest / hottest) ** through
            chains = self._advance(chains, moves, heat * abs(self.least) / len(self.best), rng)
            done += moves
        return True

    def _spent_since(self, began: float) -> float:
        """The share spent of what was left then. A little is held back to size the last layout."""
        return (self.referee.progress - began) / max(0.995 * self.share - began, 1e-9)

    def _advance(
        self, chains: list[Ints], moves: int, heat: float, rng: np.random.Generator
    ) -> list[Ints]:
        jobs = list(zip(self.workers, chains, rng.spawn(len(chains))))
        ends = map_threads(lambda job: job[0].anneal(job[1], moves, heat, job[2]), jobs)
        _, _, best, least = min(ends, key=lambda end: end[3])
        if least < self.least - 1e-9 * abs(self.least):
            self.best, self.least = best, least
            self._offer()
        return [end[0] for end in ends]

    def _offer(self) -> None:
        layouts = self.workers[0]
        designs = layouts.designs(layouts.plan(self.best)[None], fine=True)
        feasible = self.referee.evaluate_designs(designs).feasible[0]
        self.suffices = self._exact
        if feasible and self._minimises_cost and not self._exact:
            batch = cast(SewerBatch, self.referee.problem.batch(designs))
            self.suffices = not batch.cost_items["drops"].any()


@dataclass(frozen=True)
class _Population:
    plans: Floats
    found: Evaluation

    def __add__(self, other: "_Population") -> "_Population":
        """The survivors of both. Newcomers win ties, so that plans may drift."""
        found = Evaluation.join([other.found, self.found])
        rows = _survivors(found)
        return _Population(np.concatenate([other.plans, self.plans])[rows], found[rows])


def _survivors(found: Evaluation) -> Ints:
    if found.objectives.shape[1] == 1 or not found.feasible.any():
        scores = np.column_stack([found.violation, found.objectives])
        return np.unique(scores, axis=0, return_index=True)[1][:_SURVIVORS]
    rows = np.flatnonzero(found.feasible)
    rows = rows[front(found.objectives[rows])]
    # The root spreads out each objective's good end, where a front bends most.
    regret = found.objectives[rows] - found.objectives[rows].min(axis=0)
    return rows[spread_out(np.sqrt(regret), _SURVIVORS_OF_FRONT)]


def _parents(found: Evaluation, rng: np.random.Generator) -> list[tuple[int, int]]:
    """Pairs that are near each other in their objectives. Each objective's best always breeds."""
    parents = rng.integers(len(found), size=_FAMILIES)
    leaders = [found.ranking(k)[0] for k in range(min(found.objectives.shape[1], _FAMILIES // 2))]
    parents[: len(leaders)] = leaders
    scaled = found.objectives / np.maximum(np.ptp(found.objectives, axis=0), 1e-300)
    others = rng.integers(len(found), size=(_FAMILIES, 6))
    nearest = np.abs(scaled[others] - scaled[parents, None]).sum(axis=2).argmin(axis=1)
    return list(zip(parents.tolist(), others[np.arange(_FAMILIES), nearest].tolist()))


def _evolve(
    referee: Referee, workers: list[Layouts], plan: Floats, rng: np.random.Generator
) -> None:
    population = _Population(plan[None], referee.evaluate_designs(workers[0].designs(plan[None])))
    record, last_gain = population.found.objectives, referee.evaluations
    while not referee.budget.open or referee.evaluations - last_gain < _IDLE_EVALUATIONS:
        plans, designs = _breed(population, workers, rng)
        population += _Population(plans, referee.evaluate_designs(designs))
        if not np.array_equal(record, population.found.objectives):
            record, last_gain = population.found.objectives, referee.evaluations


def _breed(
    population: _Population, workers: list[Layouts], rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """New plans and their designs. Siblings are sized together, since they differ little."""
    plans, designs = population.plans, population.found.designs
    families = [
        workers[0].vary(plans[parent], designs[parent], plans[mate], _CHILDREN, rng)
        for parent, mate in _parents(population.found, rng)
    ]
    children = np.concatenate(families)
    jobs = list(zip(workers, np.array_split(children, min(len(workers), _FAMILIES))))
    return children, np.concatenate(map_threads(lambda job: job[0].designs(job[1]), jobs))
