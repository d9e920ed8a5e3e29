"""`auto` for a problem that offers its `drainage`."""

from contextlib import suppress
from itertools import count
from typing import Protocol, cast

import numpy as np

from pipefront.arrays import Floats
from pipefront.evaluators.compiled.threads import thread_count
from pipefront.problems.problem import Problem
from pipefront.problems.sewers.upgrade.drainage import Drainage, Trial
from pipefront.solvers.archive import front
from pipefront.solvers.auto.sewers.upgrade.least_cost import LeastCost
from pipefront.solvers.auto.sewers.upgrade.relief import Relief
from pipefront.solvers.auto.sewers.upgrade.sweeps import OutOfTime, Sweeps
from pipefront.solvers.auto.sewers.upgrade.trials import Trials
from pipefront.solvers.referee import Referee
from pipefront.solvers.solver import Solver

_PATIENCE = 400
"""The trials without a gain after which a search for the least cost changes its way, or ends."""
_EXPLORED = 20
_FEWEST_DESIGNS, _MOST_DESIGNS = 10, 60
"""How many designs of a front are run whole, as the budget allows."""


class HasDrainage(Protocol):
    def drainage(self) -> Drainage: ...


class UpgradeSearch(Solver):
    """Proposals from each run's water levels, tried in drafts and confirmed by whole runs."""

    def patience(self, problem: Problem) -> int:
        return 10**9  # The referee sees only the whole runs, so the search judges this itself.

    def solve(self, referee: Referee, rng: np.random.Generator) -> None:
        drainage = cast(HasDrainage, referee.problem).drainage()
        trials = Trials(referee, drainage)
        if not trials.given.surveys or not (trials.given.violation or drainage.harms.any()):
            return
        trials.choose_draft()
        relief = Relief(drainage, trials.given)
        if drainage.harms.any():
            _trace_front(trials, relief, rng)
        else:
            _least_cost(trials, relief, rng)


def _least_cost(trials: Trials, relief: Relief, rng: np.random.Generator) -> None:
    """Where some flooding may stay, or must, sweeps find which is the dearest to stop."""
    search, sweeps = LeastCost(trials, relief, rng), Sweeps(trials, relief, reserve=2)
    nearest = search.relieve()
    graded = nearest.shortfall > 0 or trials.drainage.tolerated_flooding > 0
    for cycle in count():
        before = search.ranked()[0]
        if graded:
            search.improve(trials.width)
            with suppress(OutOfTime):
                _sweep(sweeps, cycle + 1, trials.width)
        more = search.improve(_PATIENCE)
        stalled = search.ranked()[0].design is before.design
        if stalled and (trials.referee.budget.open or not more):
            return


def _trace_front(trials: Trials, relief: Relief, rng: np.random.Generator) -> None:
    several = len(trials.drainage.harms) > 1
    sweeps = Sweeps(trials, relief, _reserve(trials) if several else 2)
    trials.run([sweeps.generous()])
    with suppress(OutOfTime):
        sweeps.add(_FEWEST_DESIGNS, probes=0)
        if not trials.closing(sweeps.reserve):
            LeastCost(trials, relief, rng).relieve(rounds=4)
        for cycle in count(1):
            before = [id(trial) for trial in _front(trials)]
            _sweep(sweeps, cycle, trials.width)
            for _ in range(_EXPLORED * cycle**2 // trials.width):
                if not sweeps.explore(_front(trials), rng):
                    break
            if cycle > 2 and before == [id(trial) for trial in _front(trials)]:
                break
            sweeps.weights = rng.dirichlet(np.ones(len(sweeps.weights))) * len(sweeps.weights)
    while waiting := _furthest_from_confirmed(trials, trials.width // 2):
        trials.confirm([trial.design for trial in waiting])


def _sweep(sweeps: Sweeps, cycle: int, width: int) -> None:
    """Each cycle takes shorter steps, and measures more, than the last."""
    steps, probes = 15 * min(cycle, 4), width * -(-6 * min(cycle, 4) // width)
    sweeps.add(steps, probes)
    sweeps.remove(steps, probes)


def _reserve(trials: Trials) -> int:
    """How many whole runs to save for: 40% of the budget, or up to 80% for the fewest."""
    referee = trials.referee
    in_time = referee.seconds_left / max(trials.whole_seconds, 1e-3) * thread_count()
    affordable = min(in_time, referee.evaluations_left)
    return int(min(max(0.4 * affordable, min(0.8 * affordable, _FEWEST_DESIGNS)), _MOST_DESIGNS))


def _front(trials: Trials) -> list[Trial]:
    """The feasible trials that none dominates, or else the nearest to feasible."""
    known = list(trials.known.values())
    if not (feasible := [trial for trial in known if not trial.violation]):
        return [min(known, key=lambda trial: trial.violation)]
    return [feasible[row] for row in front(np.array([trial.objectives for trial in feasible]))]


def _furthest_from_confirmed(trials: Trials, most: int) -> list[Trial]:
    members = _front(trials)
    values: Floats = np.array([trial.objectives for trial in members])
    values = values / np.maximum(np.ptp(values, axis=0), 1e-300)
    done = [k for k, trial in enumerate(members) if trial.design.tobytes() in trials.confirmed]
    picked: list[int] = []
    while len(picked) < most and len(done) + len(picked) < len(members):
        apart = np.linalg.norm(values[:, None] - values[done + picked], axis=2)
        picked.append(int(apart.min(axis=1, initial=np.inf).argmax()))
    return [members[k] for k in picked]
