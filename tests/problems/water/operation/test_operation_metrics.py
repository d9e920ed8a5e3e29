"""The metrics of a system's operation, by hand and from a plain run."""

import numpy as np
import pytest
from small_systems import ROOMY, run_of, system

DAY = np.array([1, 1, 0, 0, 1, 1, 1, 1, 0, 0, 0, 1], float)  # From 6:00, by two hours.


def scheduled(folder, network=ROOMY, **keys):
    return system(folder, network, pumps={"P": {"schedule": "2 h"}}, **keys).problem


def test_starts_and_runs_are_counted_around_the_clock(tmp_path):
    days = np.array([DAY, np.ones(12), np.r_[np.ones(11), 0], np.arange(12) % 2])
    batch = scheduled(tmp_path).batch(days)
    assert batch["pump_starts"].tolist() == [2, 0, 1, 6]
    assert (batch["run_time"][:, 0] / 3600).tolist() == [14, 24, 22, 12]
    assert (batch["shortest_run"][:, 0] / 3600).tolist() == [6, 24, 22, 2]
    assert scheduled(tmp_path, duration="48 h").batch(DAY[None])["starts"].tolist() == [[2]]


def test_money_carbon_and_leakage(tmp_path):
    keys = {"discount_rate": 0.12, "life": 20, "carbon_intensity": {"0:00": 0.2, "12:00": 0.5}}
    problem = scheduled(tmp_path, demand_charge=0.3, **keys)
    batch, run = problem.batch(DAY[None]), run_of(problem, DAY)
    energy_cost = run.energy_cost + 0.3 * run.kw[:-1].max()
    intensity = np.where((run.time / 3600 + 6) % 24 < 12, 0.2, 0.5)
    emitted = 0.3e-3 * run.pressure[:, run.nodes.index("vale")] ** 0.5
    assert batch["energy_cost"][0] == pytest.approx(energy_cost, rel=1e-3)
    assert batch["present_worth"][0] == pytest.approx(365 * 7.4694 * energy_cost, rel=1e-3)
    assert batch["carbon"][0] == pytest.approx(run.kw * run.hours @ intensity, rel=1e-3)
    assert batch["leakage"][0] == pytest.approx(3600 * run.hours @ emitted, rel=1e-3)
    assert {"carbon", "present_worth", "pump_starts"} <= problem.assess(DAY).metrics.keys()


def test_a_price_may_change_within_a_hydraulic_step(tmp_path):
    problem = scheduled(tmp_path, tariff={"6:15": 1.0, "6:45 AM": 0.0})
    cost = problem.batch(DAY[None])["energy_cost"][0]
    assert cost == pytest.approx(run_of(problem, DAY).kw[0] / 2, rel=1e-3)


def test_a_pump_that_cannot_lift_its_water_is_infeasible(tmp_path):
    problem = system(tmp_path, ROOMY, pumps={"P": {"schedule": "2 h", "speeds": [0.5, 1]}}).problem
    found = problem.assess(np.r_[0.5, np.ones(11)])
    assert [(m.constraint, m.value) for m in found.violations] == [
        ("pump P delivers whenever it is on", pytest.approx(7201))
    ]


def test_the_limits_also_judge_the_network_as_given(tmp_path):
    study = system(tmp_path, ROOMY, pumps={"P": {"schedule": "1 h", "max_starts": 2}})
    assert [(m.constraint, m.value) for m in study.evaluate().violations] == [
        ("max_starts of pump P", 4)
    ]
