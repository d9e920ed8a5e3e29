"""A user's metrics and solvers can neither corrupt a study nor flatter themselves."""

import threading

import numpy as np
import pandas as pd
import pytest
import yaml
from small_studies import FRONT, Guess, two_loop

import pipefront
from pipefront.examples import HOME
from pipefront.problems.kinds import KINDS
from pipefront.studies.fingerprints import fingerprint, is_certain


@pytest.fixture(autouse=True)
def forget_metrics():
    metrics = KINDS["pipe-sizing"].metrics
    before = dict(metrics)
    yield
    metrics.clear()
    metrics.update(before)


def limited(metric, limit="own >= 0", **options):
    pipefront.register_metric("own", metric, **options)
    return pipefront.load(two_loop(constraints=[limit]))


def test_a_metric_that_edits_what_it_is_given_changes_nothing_else():
    def vandal(batch):
        for array in (batch["diameter"], batch["pressure"], batch["length"], batch.designs):
            array *= 1000
        batch.states.pressure[:] = 99
        return batch["diameter"].max(axis=-1)

    problem, plain = limited(vandal).problem, pipefront.load(two_loop()).problem
    problem.constraints.reverse()  # So that it comes before the limit on pressure.
    genes = plain.sample(40, seed=0)
    found, expected = problem.evaluate(genes.copy()), plain.evaluate(genes)
    assert not expected.feasible.all()
    assert found.violation.tolist() == expected.violation.tolist()
    assert found.objectives.tolist() == expected.objectives.tolist()
    assert found.designs.tolist() == genes.tolist()


def test_an_edit_of_a_batch_does_not_reach_the_next():
    problem = pipefront.load(two_loop()).problem
    problem.batch(problem.sample(2, 0))["length"][:] = 0
    assert problem.batch(problem.sample(2, 0))["length"].tolist() == [1000] * 8


@pytest.mark.parametrize(
    ("metric", "per"),
    [
        (lambda batch: batch["diameter"].sum(), None),
        (lambda batch: batch["diameter"].sum(axis=0), None),
        (lambda batch: batch["diameter"], None),
        (lambda batch: batch["diameter"].sum(axis=-1), "pipe"),
        (lambda batch: batch["diameter"].max(axis=0), "pipe"),
        (lambda batch: batch["pressure"], "pipe"),
        (lambda batch: None, None),
    ],
)
def test_a_metric_of_the_wrong_shape_is_named_on_load(metric, per):
    with pytest.raises(pipefront.InputError, match="the metric 'own' gives"):
        limited(metric, per=per)


def test_a_metric_may_be_the_same_for_every_design():
    study = limited(lambda batch: batch["length"].sum())
    assert study.run(evaluations=50).best.metrics["own"] == 8000


def test_runs_are_done_again_once_a_frame_that_a_metric_reads_is_edited(tmp_path):
    rates = pd.DataFrame({"carbon": np.ones(8)})
    study = limited(lambda batch: sum([batch["diameter"] @ rates[name].values for name in rates]))
    first = study.run(tmp_path, solvers=["ga"]).best.metrics["own"]
    study.run(tmp_path, solvers=["ga"])
    assert len(list(tmp_path.glob("runs/*"))) == 1
    rates.loc[:, "carbon"] = 2.0
    assert study.run(tmp_path, solvers=["ga"]).best.metrics["own"] == pytest.approx(2 * first)
    assert len(list(tmp_path.glob("runs/*"))) == 2


def test_runs_are_never_reused_where_a_value_cannot_be_fingerprinted(tmp_path):
    lock = threading.Lock()
    study = limited(lambda batch: batch["cost"] * (not lock.locked()))
    for _ in range(2):
        with pytest.warns(pipefront.InputWarning, match="never reused"):
            study.run(tmp_path, solvers=["ga"], evaluations=50)
    assert len(list(tmp_path.glob("runs/*"))) == 2


class Holder:
    __slots__ = ("value",)

    def __init__(self, value):
        self.value = value


@pytest.mark.parametrize(
    "make",
    [
        lambda v: pd.Series([1.0, v]),
        lambda v: pd.DataFrame({"a": [1]}, index=[v]),
        lambda v: pd.DataFrame({f"a{v}": [1]}),
        lambda v: {frozenset([v])},
        lambda v: bytearray([v]),
        lambda v: np.poly1d([1, v]),
        lambda v: type("Rates", (), {"rate": v, "__module__": "__main__"}),
        Holder,
    ],
)
def test_a_fingerprint_follows_whatever_a_function_names(make):
    def reader(value):
        return lambda: [value for _ in range(2)]

    assert is_certain(reader(make(1)))
    assert fingerprint(reader(make(1))) == fingerprint(reader(make(1)))
    assert fingerprint(reader(make(1))) != fingerprint(reader(make(2)))


class Bypass(pipefront.Solver):
    def solve(self, referee, rng):
        genes = referee.problem.sample(1000, rng)
        referee.evaluate(genes[referee.problem.evaluate(genes).ranking()[0]])


class Batches(pipefront.Solver):
    def solve(self, referee, rng):
        while True:
            referee.problem.batch(referee.problem.sample(100, rng))["pressure"]


def test_a_solver_that_bypasses_the_referee_is_counted_or_refused():
    study = pipefront.load(two_loop())
    with pytest.warns(pipefront.InputWarning, match="outside the referee"):
        runs = study.run(solvers=[Bypass(), Batches(), Guess()], evaluations=5000).runs
    assert runs.evaluations[0] == 1001
    assert runs.status.tolist() == ["finished", "failed", "finished"]
    assert runs.evaluations[2] == 5000
    assert study.run(solvers=[Bypass()], evaluations=200).runs.evaluations[0] == 200


@pytest.mark.parametrize("names", [["Total price", "min(pressure)"], ["max(cost)", "max(todini)"]])
def test_our_own_front_serves_as_a_reference_whatever_its_names(names, tmp_path):
    objectives = [goal | {"name": name} for goal, name in zip(FRONT, names)]
    pipefront.load(two_loop(objectives=objectives)).run(tmp_path, solvers=["nsga2"])
    again = two_loop(objectives=objectives, reference_front=str(tmp_path / "front.csv"))
    assert pipefront.load(again).run(solvers=["nsga2"]).runs.hypervolume[0] == pytest.approx(1)


def test_no_run_profits_from_the_designs_that_another_has_simulated():
    study, known = pipefront.load("anytown"), []

    class Looks(Guess):
        def solve(self, referee, rng):
            known.append(len(referee.problem.memory))
            super().solve(referee, rng)

    study.run(solvers=[Looks()], seeds=2, evaluations=20)
    assert known == [0, 0]


def test_a_built_in_name_yields_to_the_users_own_but_its_rule_stands():
    pipefront.register_metric("customers_cut_off", lambda batch: 0 * batch["cost"] + 7)
    pipefront.register_metric("twice", lambda batch: 2 * batch["delivered"], per="junction")
    nodes = pd.DataFrame({"node": list("234567"), "delivered": 3.0})
    limits = ["customers_cut_off >= 7", "twice >= 2 * delivered"]
    results = pipefront.load(two_loop({"node_data": nodes}, constraints=limits)).run(solvers=["ga"])
    assert results.best.feasible
    assert results.best.metrics["customers_cut_off"] == 7


def test_a_sewers_column_may_have_a_newer_metrics_name():
    study = yaml.safe_load((HOME / "sewer/kerman.yaml").read_text("utf-8"))
    pipes = pd.read_csv(HOME / "sewer/kerman-pipes.csv", comment="#")
    data = pipes[["pipe"]].assign(joined=0.3, least_price=-1, freeboard=1)
    study["problem"] |= {"network": pipes, "pipe_data": data}
    study["constraints"] = ["diameter >= joined * 1 m"]
    assert pipefront.load(study).run(solvers=["dp"], seeds=1).design.diameter_m.min() == 0.3
