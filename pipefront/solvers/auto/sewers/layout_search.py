"""Search over a sewer's layouts, with the exact sizing inside.

Annealing finds the cheapest layout. Where the study wants more than that, evolution goes on from
there, over layouts and targets for their pipes.
"""

from dataclasses import dataclass
from typing import Protocol, cast

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.errors import InputError
from pipefront.evaluators.compiled.threads import map_threads, thread_count
from pipefront.problems.problem import Evaluation, Problem
from pipefront.problems.sewers.layout.choice import LayoutChoice
from pipefront.solvers.archive import front, spread_out
from pipefront.solvers.auto.sewers.layouts import Layouts
from pipefront.solvers.referee import Referee
from pipefront.solvers.solver import Solver

_SWEEPS = (10, 40, 160, 640, 2000)
"""Moves per loop in successive coolings. The last is repeated."""
_HOTTEST, _COLDEST = 2.5, 0.01
"""Temperatures, in mean costs of a pipe."""
_STRIDE, _STRIDE_PIPES = 500, 400_000
"""The most moves between two looks at the budget, and the most moves × pipes."""
_IDLE_COOLINGS, _IDLE_EVALUATIONS = 2, 20_000
_POPULATION, _RUNNERS = 300, 8
_FAMILIES, _CHILDREN = 16, 16


class _HasLayouts(Protocol):
    def layouts(self) -> LayoutChoice: ...


class LayoutSearch(Solver):
    """Annealing over layouts with the exact sizing inside, then evolution for any other goals."""

    def check(self, problem: Problem) -> None:
        if not hasattr(problem, "layouts"):
            raise InputError("it needs a problem whose layout is open.")

    def patience(self, problem: Problem) -> int:
        return 10**9  # Both stages tell for themselves when they have stalled.

    def solve(self, referee: Referee, rng: np.random.Generator) -> None:
        choice = cast(_HasLayouts, referee.problem).layouts()
        workers = [Layouts(choice) for _ in range(thread_count() if _timed(referee) else 2)]
        exact, single = choice.exact, len(referee.problem.objectives) == 1
        annealing = _Annealing(referee, workers, 1.0 if exact else 0.4 if single else 0.2)
        annealing.run(rng)
        if not exact:
            _evolve(referee, workers, workers[0].plan(annealing.best), rng)


def _timed(referee: Referee) -> bool:
    """Only where time alone is limited may the search depend on the number of threads."""
    return bool(referee.budget.seconds and not referee.budget.evaluations)


class _Annealing:
    """Ever longer coolings from the best layout so far, within a share of the budget."""

    def __init__(self, referee: Referee, workers: list[Layouts], share: float) -> None:
        self.referee, self.workers, self.share = referee, workers, share
        self.best = workers[0].start()
        self.least = workers[0].anneal(self.best, 0, 0.0, np.random.default_rng(0))[1]
        self._offer()

    def run(self, rng: np.random.Generator) -> None:
        lengths, idle = list(_SWEEPS), 0
        while self.workers[0].loops and self.referee.progress < self.share:
            before, sweeps = self.least, lengths.pop(0) if lengths else _SWEEPS[-1]
            self._cool(sweeps, rng)
            idle = idle + 1 if self.least == before and not lengths else 0
            if idle >= _IDLE_COOLINGS and (self.referee.budget.open or self.share < 1):
                return

    def _cool(self, sweeps: int, rng: np.random.Generator) -> None:
        """A short cooling starts mild, as it has no time to rebuild what heat would undo."""
        referee = self.referee
        # Where evaluations are scarce, one long chain makes more of them than several short ones.
        alone = sweeps < _SWEEPS[-1] and not _timed(referee)
        chains = [self.best] * (1 if alone else len(self.workers))
        planned, began, done = sweeps * self.workers[0].loops, referee.progress, 0
        hottest = _HOTTEST * (sweeps / _SWEEPS[-1]) ** 0.8
        stride = max(min(planned // 20, _STRIDE_PIPES // len(self.best), _STRIDE), 10)
        while (through := max(done / planned, self._spent_since(began))) < 1:
            moves = int(min(stride, (referee.evaluations_left - 1) / len(chains)))
            if moves < 1:
                self.share = 0.0
                return
            referee.charge(moves * len(chains))
            heat = hottest * (_COLDEST / hottest) ** through * abs(self.least) / len(self.best)
            chains = self._walk(chains, moves, heat, rng)
            done += moves

    def _spent_since(self, began: float) -> float:
        """Of what was left then. A little is held back to size the last layout."""
        return (self.referee.progress - began) / max(0.995 * self.share - began, 1e-9)

    def _walk(
        self, chains: list[Ints], moves: int, heat: float, rng: np.random.Generator
    ) -> list[Ints]:
        jobs = list(zip(self.workers, chains, rng.spawn(len(chains))))
        walks = map_threads(lambda job: job[0].anneal(job[1], moves, heat, job[2]), jobs)
        _, _, best, least = min(walks, key=lambda walk: walk[3])
        if least < self.least - 1e-9 * abs(self.least):
            self.best, self.least = best, least
            self._offer()
        return [walk[0] for walk in walks]

    def _offer(self) -> None:
        layouts = self.workers[0]
        self.referee.evaluate_designs(layouts.designs(layouts.plan(self.best)[None], fine=True))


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
        return np.unique(scores, axis=0, return_index=True)[1][:_RUNNERS]
    rows = np.flatnonzero(found.feasible)
    rows = rows[front(found.objectives[rows])]
    # The root spreads out each objective's good end, where a front bends most.
    regret = found.objectives[rows] - found.objectives[rows].min(axis=0)
    return rows[spread_out(np.sqrt(regret), _POPULATION)]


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
