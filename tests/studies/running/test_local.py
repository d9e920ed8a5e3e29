import os
import threading

import psutil
import pytest
from small_studies import BEAMS, Beams, Guess, Interrupts, KillsItsProcess, runs_of, two_loop

import pipefront
from pipefront.evaluators.compiled.threads import thread_count
from pipefront.problems.kinds import KINDS


class Chatty(Guess):
    def after_batch(self, referee):
        print("this must not be taken for an answer", flush=True)
        referee.notes |= {"pid": os.getpid(), "threads": thread_count()}


def test_workers_give_the_same_runs_with_the_users_own_code(monkeypatch):
    kind = KINDS["pipe-sizing"]
    monkeypatch.setattr(kind, "metrics", pipefront.Metrics(kind.metrics))
    pipefront.register_metric("widest", lambda batch: batch["diameter"].max(axis=-1), unit="mm")
    scenarios = {"cost": {}, "narrow": {"objectives": [{"minimize": "widest"}]}}
    study = pipefront.load(two_loop(scenarios=scenarios))
    terms = {"solvers": ["auto", Chatty()], "seeds": 2}
    here, shared = study.run(**terms), study.run(**terms, workers=2)
    assert [runs_of(r) for r in shared.values()] == [runs_of(r) for r in here.values()]
    notes = shared["cost"].summary["runs"][-1]["notes"]
    assert notes["pid"] != os.getpid() and not psutil.pid_exists(notes["pid"])
    assert notes["threads"] == max(1, thread_count() // 2)


@pytest.fixture
def beams(monkeypatch):
    monkeypatch.setitem(KINDS.added, "beams", Beams)
    return pipefront.load(BEAMS | {"budget": {"evaluations": 300}})


def test_a_run_that_kills_its_worker_is_recorded_as_failed(beams):
    with pytest.warns(pipefront.InputWarning, match="worker process died"):
        results = beams.run(solvers=[KillsItsProcess(), Guess()], workers=2)
    assert results.runs.status.tolist() == ["failed", "finished"]
    assert results.best.metrics["cost"] == 11


def test_ctrl_c_gathers_the_workers_best_designs(beams, tmp_path):
    solver = Interrupts(flag=str(tmp_path / "flag"), pid=os.getpid())
    with pytest.warns(pipefront.InputWarning, match="interrupted"):
        results = beams.run(solvers=[solver], seeds=4, evaluations=10**12, workers=2)
    assert results.runs.status.tolist() == ["interrupted"] * 2
    assert results.best.feasible


def test_code_that_cannot_travel_is_refused_with_the_remedy(beams):
    lock = threading.Lock()

    class Locked(Guess):
        def after_batch(self, referee):
            lock.locked()

    with pytest.raises(pipefront.InputError, match="cannot be sent to workers"):
        beams.run(solvers=[Locked()], seeds=2, workers=2)
