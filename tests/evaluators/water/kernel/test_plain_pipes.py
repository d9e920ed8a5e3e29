import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from water import FLOW_UNITS, ROUGHNESS, epanet_heads, random_network, study_of, two_loop

from pipefront.evaluators.compiled.threads import set_threads
from pipefront.problems.problem import FAILED

NETWORKS = st.builds(
    random_network,
    seed=st.integers(0, 10**6),
    junctions=st.integers(1, 40),
    loops=st.integers(0, 25),
    sources=st.integers(1, 3),
    formula=st.sampled_from(list(ROUGHNESS)),
    units=st.sampled_from(list(FLOW_UNITS)),
    minor=st.booleans(),
)


def assert_heads_match_epanet(folder, problem, count=3):
    designs = problem.decode(problem.sample(50, seed=0))
    batch = problem.batch(designs)
    assert problem.engine == "compiled kernel"
    assert batch.states.converged.all()
    nearest = np.abs(batch["pressure"][0].min(axis=1) - 20).argsort()[:count]
    for row in nearest:
        heads = epanet_heads(folder, problem.write(designs[row], ".inp"))
        expected = [heads[junction] for junction in problem.elements["junction"]]
        assert batch["head"][0, row] == pytest.approx(expected, abs=1e-3)


@settings(max_examples=80)
@given(NETWORKS, st.sampled_from(["replace", "duplicate"]), st.booleans())
def test_heads_are_within_a_millimetre_of_epanet(tmp_path, text, action, split):
    problem = study_of(tmp_path, text, action=action, split=split).problem
    assert_heads_match_epanet(tmp_path, problem)


def test_a_thousand_pipes_stay_exact(tmp_path):
    # With hundreds of stagnant dead ends, EPANET's own rounding gains 0.002% of the water.
    text = random_network(1, junctions=960, loops=40, sources=2, busy=1)
    problem = study_of(tmp_path, text).problem
    assert_heads_match_epanet(tmp_path, problem, count=1)


@pytest.mark.parametrize("demand", [0.002, 0.012, 0.016, 0.02, 0.03])
def test_laminar_and_transitional_flow_match_epanet(tmp_path, demand):
    text = f"""[JUNCTIONS]\nJ 0 {demand}\n[RESERVOIRS]\nR 90\n[PIPES]\nP R J 900 6 0.05
        [OPTIONS]\nUnits LPS\nHeadloss D-W\n"""
    problem = study_of(tmp_path, text, catalogue=[{"diameter": "6.5 mm", "cost": 1}]).problem
    assert_heads_match_epanet(tmp_path, problem, count=1)


@settings(max_examples=15)
@given(NETWORKS)
def test_both_engines_give_the_same_metrics(tmp_path, text):
    kernel, reference = (study_of(tmp_path, text, engine=e).problem for e in ("auto", "epanet"))
    designs = np.maximum(kernel.sample(4, seed=0), 1)
    ours, theirs = kernel.batch(designs), reference.batch(designs)
    for name in ("velocity", "flow", "headloss", "demand", "todini", "network_resilience"):
        assert ours[name] == pytest.approx(theirs[name], abs=2e-3, rel=1e-4), name


@pytest.mark.parametrize("engine", ["auto", "epanet"])
def test_a_result_does_not_depend_on_its_batch_or_the_threads(tmp_path, engine):
    text = random_network(3, junctions=30, loops=12, sources=2, formula="D-W", minor=True)
    goals = [{"minimize": "cost"}, {"maximize": "network_resilience"}]
    problem = study_of(tmp_path, text, goals, engine=engine, action="duplicate").problem
    genes = problem.sample(1500, seed=0)
    try:
        set_threads(3)
        together = problem.evaluate(genes)
    finally:
        set_threads(None)
    for row in (1499, 0, 750, 17):
        alone = problem.evaluate(genes[row])
        assert (alone.objectives == together.objectives[row]).all()
        assert alone.violation == together.violation[row]


def test_patterns_of_demand_and_head_are_followed_step_by_step(tmp_path):
    more = "[PATTERNS]\n1 0.4 1.2 0.9\n[TIMES]\nDuration 2\n"
    kernel, reference = (two_loop(tmp_path, more, engine=e).problem for e in ("auto", "epanet"))
    designs = np.maximum(kernel.sample(5, seed=0), 7)
    assert kernel.batch(designs)["pressure"].shape == (3, 5, 6)
    expected = reference.batch(designs)["pressure"]
    assert kernel.batch(designs)["pressure"] == pytest.approx(expected, abs=1e-3)


def test_a_design_that_does_not_converge_is_infeasible_and_leaves_no_trace(tmp_path):
    more = "[TIMES]\nDuration 1\n[OPTIONS]\nTrials 5\nUnbalanced Continue\n[EMITTERS]\n5 0.1\n"
    problem = two_loop(tmp_path, more, engine="epanet").problem
    genes = problem.sample(200, seed=0)
    found = problem.evaluate(genes)
    failed = found.violation == FAILED
    assert 0 < failed.sum() < 200
    assert (problem.evaluate(genes[::-1]).violation[::-1] == found.violation).all()
    assert "did not converge" in problem.assess(genes[failed][0]).failure
