"""Searches on schedules, against enumeration."""

from contextlib import suppress
from itertools import product

import numpy as np
import pytest
from small_systems import KEPT_FULL, NEW_TANKS, ROOMY, system

from pipefront.solvers.auto.water.operation import scorer as scoring
from pipefront.solvers.auto.water.operation.moves import Moves
from pipefront.solvers.auto.water.operation.search import OperationSearch
from pipefront.solvers.referee import Budget, BudgetSpent, Referee
from pipefront.solvers.registry import SOLVERS

PUMP = {"P": {"schedule": "3 h", "max_starts": 3}}


def searched(problem, evaluations, seed=0):
    referee = Referee(problem, Budget(evaluations))
    with suppress(BudgetSpent):
        OperationSearch().solve(referee, np.random.default_rng(seed))
    return referee.best


@pytest.fixture(scope="module")
def front(tmp_path_factory):
    goals = "energy_cost", "pump_starts"
    problem = system(tmp_path_factory.mktemp("front"), ROOMY, goals, KEPT_FULL, pumps=PUMP).problem
    every = problem.evaluate_designs(np.array(list(product([0.0, 1.0], repeat=8))))
    return problem, every.objectives[every.feasible]


def test_it_finds_the_cheapest_of_all_days(front, tmp_path):
    problem = system(tmp_path, ROOMY, constraints=KEPT_FULL, pumps=PUMP).problem
    best = searched(problem, 300)
    assert best.objectives[0, 0] == pytest.approx(front[1][:, 0].min())
    assert np.array_equal(searched(problem, 300).designs, best.designs)


def test_it_finds_the_cheapest_day_for_each_number_of_starts(front):
    problem, every = front
    found = searched(problem, 500).objectives
    for most in range(4):
        least = [values[values[:, 1] <= most, 0].min(initial=np.inf) for values in (found, every)]
        assert least[0] == pytest.approx(least[1])


def test_moves_keep_each_pumps_limits_and_each_range(tmp_path):
    pumps = {"P": {"schedule": "30 min", "max_starts": 2, "min_run": "2 h", "speeds": [0.9, 1]}}
    operation = system(tmp_path, pumps=pumps, new_tanks=NEW_TANKS).problem.operation()
    moves, points = Moves(operation, np.random.default_rng(0)), np.tile(operation.start(), (20, 1))
    for _ in range(50):
        points = moves.children(points)
        assert ((points >= 0) & (points < operation.counts)).all()
        assert np.array_equal(operation.mended(points), points)
    assert len(np.unique(points, axis=0)) == 20


@pytest.mark.parametrize("solver", ["ga", "de", "pso", "gwo", "aco", "deap-ga"])
def test_a_metaheuristic_never_spells_too_many_starts(solver, tmp_path, monkeypatch):
    problem = system(tmp_path, ROOMY, pumps={"P": {"schedule": "1 h", "max_starts": 2}}).problem
    seen, batch = [], problem.batch
    monkeypatch.setattr(problem, "batch", lambda designs: seen.append(designs) or batch(designs))
    with pytest.raises(BudgetSpent):
        SOLVERS[solver]().solve(Referee(problem, Budget(250)), np.random.default_rng(0))
    on = np.vstack(seen) > 0
    assert (on & ~np.roll(on, 1, axis=1)).sum(axis=1).max() == 2


def test_moves_are_measured_although_the_first_designs_take_too_many_steps(tmp_path, monkeypatch):
    study, measured = system(tmp_path, ROOMY, pumps={"P": {"schedule": "1 h"}}), []
    measure = scoring.Scorer.measure

    def noted(scorer, parents, children):
        measure(scorer, parents, children)
        costs = scorer.raw(children)[:, 0] - scorer.raw(parents)[:, 0]
        measured.extend([scorer.typical[0], np.median(np.abs(costs[np.abs(costs) > 1e-4]))])

    monkeypatch.setattr(scoring, "_PATIENCE", 0.1)
    monkeypatch.setattr(scoring.Scorer, "measure", noted)
    study.run(evaluations=300)
    assert measured[0] == pytest.approx(measured[1], rel=0.05)
