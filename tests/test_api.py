import itertools

import numpy as np
import pytest
from small_studies import BEAMS, FRONT, Beams, Guess, files_in, two_loop

import pipefront
from pipefront.problems.kinds import KINDS
from pipefront.solvers.registry import SOLVERS


@pytest.fixture(autouse=True)
def own_registries(monkeypatch):
    kind = KINDS["pipe-sizing"]
    monkeypatch.setattr(kind, "metrics", pipefront.Metrics(kind.metrics))
    monkeypatch.setattr(KINDS, "added", {})
    monkeypatch.setattr(SOLVERS, "added", {})


def test_every_public_name_exists():
    assert [getattr(pipefront, name).__name__ for name in pipefront.__all__] == pipefront.__all__


def test_tables_are_data_frames_that_match_the_files(tmp_path):
    import pandas as pd

    study = pipefront.load(two_loop(objectives=FRONT))
    results = study.run(tmp_path, solvers=["auto", Guess()], seeds=np.arange(3, 5))
    assert results.runs.seed.tolist() == [3, 4, 3, 4]
    for name in ("runs", "front", "statistics", "tests"):
        stored = pd.read_csv(tmp_path / f"{name}.csv", keep_default_na=False)
        pd.testing.assert_frame_equal(stored, getattr(results, name), check_dtype=False)
    assert len(results.design) == 8
    assert study.evaluate(tmp_path / "design.inp") == results.best
    assert {type(figure).__name__ for figure in results.figures().values()} == {"Figure"}


def test_a_pymoo_algorithm_is_a_solver_and_its_options_tell_runs_apart(tmp_path):
    from pymoo.algorithms.soo.nonconvex.ga import GA

    study = pipefront.load(two_loop())
    for size in (20, 30, 20):
        runs = study.run(tmp_path, solvers=[GA(pop_size=size)], evaluations=70).runs
        assert (runs.solver[0], runs.evaluations[0]) == ("ga", 70)
    assert len(files_in(tmp_path / "runs")) == 2


def test_a_registered_kind_and_solver_find_what_enumeration_does(tmp_path):
    pipefront.register_problem("beams", Beams)
    pipefront.register_solver("guess", Guess)
    study = pipefront.load(BEAMS | {"solvers": [{"name": "guess", "batch": 500}]})
    depths = np.array(list(itertools.product(range(1, 7), repeat=3)))
    least = depths[(depths**2).sum(axis=1) >= 50].sum(axis=1).min()
    assert study.run(tmp_path, evaluations=2000).best.metrics["cost"] == least

    SOLVERS.added.clear()
    assert pipefront.open_results(tmp_path).best.metrics["cost"] == least
    KINDS.added.clear()
    with pytest.raises(pipefront.InputError, match="register that in Python"):
        pipefront.open_results(tmp_path)


def test_a_metric_that_is_defined_anew_makes_a_different_study(tmp_path):
    def study(rate):
        pipefront.register_metric("carbon", lambda batch: rate * batch["diameter"].sum(axis=-1))
        return pipefront.load(two_loop(objectives=[{"minimize": "carbon"}]))

    assert study(2).run(tmp_path).summary == study(2).run(tmp_path).summary
    with pytest.raises(pipefront.InputError, match="different study"):
        study(3).run(tmp_path)


def test_the_files_that_a_design_needs_go_with_it(tmp_path):
    study = pipefront.load(two_loop())
    study.problem.companions = {"rain.dat": b"wet"}
    results = study.run(tmp_path / "out", solvers=[Guess()])
    results.export(tmp_path / "new/town.inp")
    assert [(tmp_path / f / "rain.dat").read_bytes() for f in ("out", "new")] == [b"wet"] * 2
    (tmp_path / "rain.dat").write_bytes(b"the user's")
    with pytest.raises(pipefront.InputError, match="another folder"):
        results.export(tmp_path / "town.inp")
    assert not (tmp_path / "town.inp").exists()


def test_a_wntr_model_goes_in_and_comes_out(tmp_path):
    import wntr

    model = wntr.network.WaterNetworkModel(two_loop()["problem"]["network"])
    study = pipefront.load(two_loop({"network": model}))
    assert b"Created" not in study._plan.inputs.files["network.inp"]
    results = study.run()
    designed = results.to_wntr()
    heads = wntr.sim.EpanetSimulator(designed).run_sim(str(tmp_path / "wntr")).node["pressure"]
    least = heads[designed.junction_name_list].min(axis=None)
    assert least == pytest.approx(results.best.tightest[0].value, abs=0.01)


def sweep(count):
    return {"name": Guess, "batch": {"each": list(range(1, count + 1))}}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.run(workers=0), "whole number from 1 to 256"),
        (lambda s: s.run(seeds=0), "seeds: .*greater than or equal to 1"),
        (lambda s: s.run(solvers=["gaa"]), "Did you mean 'ga'"),
        (lambda s: s.run(solvers=[Guess(), Guess()]), "two solvers are labelled"),
        (lambda s: s.run(solvers=[print]), "not a pymoo algorithm"),
        (lambda s: pipefront.load(two_loop(solvers=[Guess()])), "Pass this one to"),
        (lambda s: s.run(seeds=10**9), "10,000 seeds"),
        (lambda s: s.run(seeds=range(10**12)), "10,000 seeds"),
        (lambda s: s.run(seeds=[10**400]), "less than"),
        (lambda s: pipefront.load(two_loop(seeds="1e9")), "seeds: .*10,000 seeds"),
        (lambda s: pipefront.load(two_loop(seeds=range(10**12))), "Shorten 'seeds'"),
        (lambda s: pipefront.load(two_loop(scenarios={k: {} for k in range(201)})), "200 scen"),
        (lambda s: s.run(solvers=[sweep(101)], seeds=1000), "101,000 runs"),
        (lambda s: s.run(solvers=[sweep(600), sweep(600) | {"label": "b"}]), "1,000 solvers"),
        (lambda s: pipefront.register_solver("ga", Guess), "built-in"),
        (lambda s: pipefront.register_solver("mine", Guess()), "a subclass"),
    ],
)
def test_a_wrong_argument_says_what_to_do(call, message):
    with pytest.raises(pipefront.InputError, match=message):
        call(pipefront.load(two_loop()))
