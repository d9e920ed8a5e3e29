import numpy as np
import pytest
from fire_studies import FIRE, REPAIR, hillside
from hypothesis import given, settings
from hypothesis import strategies as st

from pipefront.solvers import referee as refereeing
from pipefront.solvers.archive import Archive
from pipefront.solvers.referee import Budget, Referee

UNCERTAIN = {"name": "peak", "demand_spread": 0.5, "confidence": 0.8, "demand_multiplier": 9}
FRONT = [{"minimize": "cost"}, {"maximize": "todini", "case": "repair"}]
STUDIES = {
    "fires": lambda folder: hillside(folder, FIRE),
    "both": lambda folder: hillside(folder, FIRE, REPAIR),
    "most": lambda folder: hillside(folder, FIRE | {"confidence": 0.9}),
    "front": lambda folder: hillside(folder, FIRE, REPAIR, objectives=FRONT),
}


@pytest.fixture(scope="module")
def problems(tmp_path_factory):
    return {name: make(tmp_path_factory.mktemp(name)).problem for name, make in STUDIES.items()}


def batches(problem, seed):
    """From mostly infeasible designs to mostly feasible ones, and back."""
    rng = np.random.default_rng(seed)
    shape = 15, len(problem.options)
    return [problem.sample(15, rng) * (rng.random(shape) < share) for share in (0.2, 0.5, 1, 0.8)]


@pytest.mark.parametrize("name", STUDIES)
@settings(max_examples=2)
@given(seed=st.integers(0, 1000))
def test_the_archive_is_that_of_exact_scores(problems, name, seed):
    problem, truth = problems[name], Archive()
    referee = Referee(problem, Budget(evaluations=1000))
    for genes in batches(problem, seed):
        (seen, excess), exact = referee.probe(genes), problem.evaluate(genes)
        truth.add(exact)
        assert (seen.violation <= exact.violation * (1 + 1e-9)).all()
        assert ((excess > 1e-9).any(axis=1) == ~seen.feasible).all()
        assert not truth.gains(seen).any()
        kept, count = referee.best, 1 if len(problem.objectives) == 1 else None
        assert kept.objectives[:count].tolist() == truth.kept.objectives[:count].tolist()
        assert kept.violation.tolist() == problem.evaluate_designs(kept.designs).violation.tolist()
        assert kept.violation[0] == truth.violation


def test_few_fires_bind_and_few_designs_are_swept(tmp_path):
    results = hillside(tmp_path, FIRE).run(solvers=["ga"], evaluations=1500)
    notes = results._outcome.runs[0].notes
    assert results.best.feasible
    assert notes["binding load cases"] < 20
    assert notes["sweeps of all load cases"] < 100


def test_uncertain_demand_is_kept_only_on_all_its_draws(tmp_path):
    problem = hillside(tmp_path, UNCERTAIN | {"draws": 1000}, min_pressure="30 m").problem
    referee = Referee(problem, Budget(evaluations=1000))
    for genes in batches(problem, 0)[1:3]:
        referee.evaluate(genes[:6])
        exact = problem.evaluate_designs(referee.best.designs)
        assert exact.violation.tolist() == referee.best.violation.tolist()
    assert len(referee.binding["peak"]) == 256


def test_no_result_depends_on_where_the_slices_fall(problems, monkeypatch):
    def scores(seconds):
        monkeypatch.setattr(refereeing, "_SLICE_SECONDS", seconds)
        referee = Referee(problems["both"], Budget(evaluations=1000))
        found = [referee.evaluate(genes).violation for genes in batches(problems["both"], 0)]
        return np.concatenate(found).tolist(), referee.notes

    assert scores(1e-9) == scores(100)
