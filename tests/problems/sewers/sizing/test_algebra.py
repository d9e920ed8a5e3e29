import numpy as np
import pyomo.environ as pyo
import pytest
from sewers import STORM, example, study

from pipefront import InputError

GOALS = {
    "objectives": [
        {"minimize": "cost"},
        {"maximize": "reliability"},
        {"maximize": "velocity_index"},
        {"minimize": "max(depth) + sum(drop)"},
    ]
}


def worst_miss(model):
    rows = model.component_data_objects(pyo.Constraint, active=True)
    return max(-row.slack() for row in rows)


@pytest.mark.parametrize("cost", ["mansouri-1999", "meredith-1972", "li-matthew-1990"])
def test_the_model_and_the_evaluator_agree(cost):
    problem = example("kerman", GOALS, cost=cost).problem
    form = problem.algebraic_form()
    for design in (problem.pipe_tree().fallback(), *problem.decode(problem.sample(2, 0))):
        form.start(design)
        values = [pyo.value(form.model.objective[o.name]) * o.sign for o in problem.objectives]
        assert values == pytest.approx(problem.evaluate_designs(design).objectives[0], rel=1e-8)
        assert worst_miss(form.model) < 1e-4


def test_a_broken_rule_shows_in_the_model():
    problem = example("kerman").problem
    form, design = problem.algebraic_form(), problem.pipe_tree().fallback()
    design[20] += 0.1
    form.start(design)
    assert worst_miss(form.model) == pytest.approx(0.1)


def test_an_outfall_is_modelled_as_it_is_evaluated(tmp_path):
    problem = study(tmp_path, STORM, "storm.inp").problem
    form, design = problem.algebraic_form(), problem.pipe_tree().fallback()
    form.start(design)
    assert pyo.value(form.model.objective["cost"]) == pytest.approx(
        problem.assess(design).metrics["cost"]
    )
    assert np.isclose(worst_miss(form.model), 0, atol=1e-6)


def test_ipopt_comes_near_the_exact_optimum():
    kerman = example("kerman")
    optimum = kerman.run(solvers=["dp"]).best.metrics["cost"]
    found = kerman.run(solvers=[{"name": "ipopt", "starts": 1}]).best
    assert found.feasible
    assert optimum - 1e-3 <= found.metrics["cost"] < 1.02 * optimum


def test_what_has_no_form_is_named(tmp_path):
    with pytest.raises(InputError, match="drops and pumps"):
        study(tmp_path, pumps={"cost": "1000"}).problem.to_pyomo()
    with pytest.raises(InputError, match="routing: swmm"):
        study(tmp_path, STORM, "storm.inp", routing="swmm").problem.to_pyomo()


def test_stepped_rules_are_crossed_in_a_smooth_draft(tmp_path):
    rules = {"min_cover": "1 m", "max_filling": "where(diameter <= 250 mm, 0.5, 0.75)"}
    fork = study(tmp_path, rules=rules)
    assert fork.problem.algebraic_form().draft() is not None
    optimum = fork.run(solvers=["dp"]).best.metrics["cost"]
    found = fork.run(solvers=[{"name": "ipopt", "starts": 1}]).best
    assert found.feasible
    assert found.metrics["cost"] == pytest.approx(optimum, rel=0.02)
