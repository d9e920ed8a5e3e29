from itertools import product

import numpy as np
import pytest
from swmm_models import CATALOGUE, NARROW, changed, run_of, upgrade

from pipefront.evaluators.compiled.threads import set_threads
from pipefront.solvers.archive import front

FEW = CATALOGUE[2:5]
BOTH = {"objectives": [{"minimize": "cost"}, {"minimize": "flood_volume"}]}


def enumerated(problem):
    found = problem.evaluate(list(product(*map(range, problem.options))))
    return found.objectives[found.feasible]


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        (NARROW, "flood_volume <= 0 m3"),
        (NARROW, "flood_volume <= 40 m3"),
        (NARROW, "surcharge <= 0 m"),
        (changed(NARROW, "DYNWAVE", "KINWAVE"), "flooded_nodes <= 0"),
    ],
    ids=["dry", "some flooding", "no surcharge", "kinematic"],
)
def test_the_least_cost_is_that_of_all_designs(text, limit, tmp_path):
    study = upgrade(tmp_path, text, {"constraints": [limit]}, catalogue=FEW)
    results = study.run(evaluations=60)
    assert results.best.metrics["cost"] == enumerated(study.problem).min()


TANK = {"nodes": ["B"], "volumes": ["50 m3", "150 m3"], "cost": "300 * volume"}


@pytest.mark.parametrize(
    "top",
    [
        {"constraints": ['diameter["a"] == 500 mm']},
        {"constraints": ['diameter["a"] >= diameter["c"]']},
        {"constraints": ['outfall_peak["sea"] <= 150 L/s']},
        {"constraints": ["max(velocity) <= 1.75 m/s"]},
        {"objectives": [{"minimize": "cost + 800 * flood_volume"}]},
        {"objectives": [{"minimize": "flood_volume"}], "constraints": ["works <= 2"]},
        {"objectives": [{"maximize": "min(freeboard)"}], "constraints": ["cost <= 170000"]},
    ],
    ids=["held", "coupled", "outfall", "velocity", "damages", "few works", "freeboard"],
)
def test_any_limit_or_objective_is_followed(top, tmp_path):
    study = upgrade(tmp_path, top=top, catalogue=FEW[::2], storage=TANK)
    best = enumerated(study.problem).min()
    (found,) = study.run(evaluations=40).best.objectives.values()
    assert abs(found) == pytest.approx(abs(best), rel=0.02, abs=1e-9)


@pytest.mark.parametrize(
    ("top", "problem"),
    [
        ({"constraints": ["outfall_volume <= 1e9 m3", "works <= 99"]}, {}),
        (
            {
                "objectives": [{"minimize": "cost + 0 * flood_volume"}],
                "constraints": ["flooded_nodes < 1"],
            },
            {},
        ),
        ({}, {"storage": TANK | {"nodes": "*", "cost": "1e9"}}),
    ],
    ids=["idle limits", "an expression", "a useless option"],
)
def test_the_wording_does_not_change_the_cost(top, problem, tmp_path):
    plain = upgrade(tmp_path).run(evaluations=40).best.metrics["cost"]
    worded = upgrade(tmp_path, top=top, **problem).run(evaluations=40).best
    assert worded.feasible
    assert worded.metrics["cost"] == pytest.approx(plain, rel=0.02)


def test_storage_is_built_where_no_pipe_may_pass_more(tmp_path):
    tanks = {"nodes": "*", "volumes": ["50 m3", "100 m3", "200 m3"], "cost": "900 * volume"}
    limits = {"constraints": ["outfall_peak <= 75 L/s"]}
    results = upgrade(tmp_path, top=limits, catalogue=FEW, storage=tanks).run(evaluations=100)
    assert results.best.feasible
    assert "storage" in set(results.design["work"])
    assert not run_of(results, tmp_path).floods


def test_the_front_is_near_that_of_all_designs(tmp_path):
    study = upgrade(tmp_path, top=BOTH, catalogue=FEW)
    found = study.run(evaluations=100).front[["cost", "flood_volume"]].to_numpy()
    values = enumerated(study.problem)
    best = values[front(values)]
    assert found[0, 0] == found[-1, 1] == 0
    gaps = [found[found[:, 0] <= 1.05 * cost, 1].min() - flood for cost, flood in best]
    assert max(gaps) <= 0.1 * best[0, 1]


def test_the_least_flooding_for_a_sum_of_money(tmp_path):
    top = {"objectives": [{"minimize": "flood_volume"}], "constraints": ["cost <= 100000"]}
    study = upgrade(tmp_path, top=top, catalogue=FEW)
    found = study.run(evaluations=80).best.metrics["flood_volume"]
    assert found == pytest.approx(enumerated(study.problem).min(), abs=5)


def test_a_seed_gives_the_same_run_on_any_number_of_cores(tmp_path):
    study, found = upgrade(tmp_path, parallel=True), []
    for threads in (1, 3):
        set_threads(threads)
        try:
            found.append(study.run(evaluations=40).design["cost"].to_numpy())
        finally:
            set_threads(None)
    assert np.array_equal(*found)


def test_a_metaheuristic_runs_too(tmp_path):
    results = upgrade(tmp_path, catalogue=FEW).run(solvers=["ga"], evaluations=30)
    assert results.summary["best"]["verified"]
