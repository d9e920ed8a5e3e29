import errno
import itertools
import os
import shutil

import pytest
from small_studies import FRONT, Guess, Interrupts, Raises, files_in, runs_of, two_loop

import pipefront
from pipefront.examples import HOME
from pipefront.results import Results
from pipefront.studies.results.folder import Folder


@pytest.fixture(autouse=True)
def no_page(monkeypatch):
    """The page takes longer than these runs, and has tests of its own."""
    monkeypatch.setattr(Results, "_report", lambda self: [])


@pytest.fixture
def study():
    return pipefront.load(two_loop())


def test_more_seeds_and_solvers_run_only_the_new_ones(study, tmp_path):
    study.run(tmp_path, solvers=[Guess()], seeds=2)
    before = files_in(tmp_path / "runs")
    results = study.run(tmp_path, solvers=["gwo", Guess()], seeds=3)
    after = files_in(tmp_path / "runs")
    assert len(after) == 6 and before.items() < after.items()
    assert runs_of(results) == runs_of(study.run(solvers=["gwo", Guess()], seeds=3))
    assert pipefront.open_results(tmp_path).summary == results.summary


@pytest.mark.parametrize("change", [{"evaluations": 100}, {"solvers": [Guess(batch=7)]}])
def test_other_terms_neither_reuse_nor_destroy_a_run(study, tmp_path, capsys, change):
    first = study.run(tmp_path, solvers=[Guess()]).summary
    study.run(tmp_path, **{"solvers": [Guess()]} | change, progress=True)
    assert "1 earlier run(s)" in capsys.readouterr().err
    both = files_in(tmp_path / "runs")
    assert len(both) == 2 and len(pipefront.open_results(tmp_path).runs) == 1
    assert study.run(tmp_path, solvers=[Guess()]).summary == first
    assert files_in(tmp_path / "runs") == both


def test_a_time_budget_resumes_too(study, tmp_path):
    first, again = (study.run(tmp_path, solvers=[Guess()], seconds=0.02) for _ in range(2))
    assert first.summary == again.summary


def test_a_solver_whose_code_changed_is_run_again(study, tmp_path):
    def solver(count):
        class Mine(pipefront.Solver):
            def solve(self, referee, rng):
                referee.evaluate(referee.problem.sample(count, rng))

        return Mine()

    done = [study.run(tmp_path, solvers=[solver(n)]).runs.evaluations[0] for n in (20, 30, 20)]
    assert done == [20, 30, 20] and len(files_in(tmp_path / "runs")) == 2


def test_a_different_study_never_overwrites_a_folder(tmp_path):
    network, out = tmp_path / "town.inp", tmp_path / "out"
    shutil.copy(HOME / "water/two-loop.inp", network)
    problem = {"network": network}
    pipefront.load(two_loop(problem)).run(out, solvers=[Guess()])
    before = files_in(out)
    others = [
        pipefront.load(two_loop(problem | {"min_pressure": "31 m"})),
        pipefront.load(two_loop(problem, objectives=FRONT)),
        pipefront.load(two_loop(problem, constraints=["velocity <= 2 m/s"])),
        pipefront.load(two_loop(problem, scenarios={"a": {}})),
    ]
    network.write_text(network.read_text().replace("1000", "1001"))
    for other in [*others, pipefront.load(two_loop(problem))]:
        with pytest.raises(pipefront.InputError, match="different study"):
            other.run(out)
    assert files_in(out) == before


def test_a_folder_of_other_files_or_in_use_is_left_alone(study, tmp_path):
    (tmp_path / "manifest.json").write_text("[]")
    with pytest.raises(pipefront.InputError, match="holds other files"):
        study.run(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["manifest.json"]
    with (
        Folder(tmp_path / "out").locked(),
        pytest.raises(pipefront.InputError, match="another pro"),
    ):
        study.run(tmp_path / "out")
    assert not files_in(tmp_path / "out")


def test_solvers_that_cannot_take_the_problem_are_named_before_anything_runs(study, tmp_path):
    class Fronts(Guess):
        single_objective = False

    with pytest.raises(pipefront.InputError, match=r"'fronts' cannot take .*\nAlso, solver 'b'"):
        study.run(tmp_path / "out", solvers=[Guess(), Fronts(), {"name": Fronts, "label": "b"}])
    assert not (tmp_path / "out").exists()


def test_a_failed_run_is_recorded_and_the_others_go_on(study, tmp_path):
    with pytest.warns(pipefront.InputWarning, match=r"raises, seed 0\): ZeroDivisionError"):
        study.run(tmp_path, solvers=[Raises(), Guess()])
    stored = pipefront.open_results(tmp_path)
    assert stored.runs.status.tolist() == ["failed", "finished"]
    assert stored.runs.error[0] == "ZeroDivisionError: no luck"
    assert stored.summary["best"]["verified"] and stored.summary["complete"]


def test_if_no_run_evaluates_anything_the_error_says_why(study):
    with pytest.raises(pipefront.InputError, match="'guess' failed: ValueError: negative"):
        study.run(solvers=[Guess(batch=-1)])


def test_ctrl_c_keeps_the_best_so_far_and_a_rerun_completes_the_study(study, tmp_path):
    solvers, out = [Interrupts(flag=str(tmp_path / "flag"), pid=os.getpid())], tmp_path / "out"
    with pytest.warns(pipefront.InputWarning, match="interrupted"):
        study.run(out, solvers=solvers, seeds=2)
    stored = pipefront.open_results(out)
    assert stored.runs.status.tolist() == ["interrupted"] and not stored.summary["complete"]
    assert stored.best == study.run(solvers=solvers, evaluations=100).best
    assert (out / "design.inp").exists()
    assert runs_of(study.run(out, solvers=solvers, seeds=2)) == runs_of(
        study.run(solvers=solvers, seeds=2)
    )
    assert len(files_in(out / "runs")) == 2


def test_a_disk_that_fills_at_any_write_loses_nothing_that_was_stored(study, tmp_path, monkeypatch):
    expected = runs_of(study.run(solvers=[Guess()], seeds=2))
    for room in itertools.count():
        out, writes = tmp_path / str(room), iter(range(room))

        def flush(descriptor, writes=writes):
            if next(writes, None) is None:
                raise OSError(errno.ENOSPC, "No space left on device")

        monkeypatch.setattr(os, "fsync", flush)
        try:
            study.run(out, solvers=[Guess()], seeds=2)
            break
        except pipefront.InputError as error:
            assert "disk is full" in str(error)
        assert not list(out.rglob("*.part"))
        stored = files_in(out / "runs")
        monkeypatch.setattr(os, "fsync", lambda descriptor: None)
        assert runs_of(study.run(out, solvers=[Guess()], seeds=2)) == expected
        assert stored.items() <= files_in(out / "runs").items()
    assert len(stored) == 2


def test_a_damaged_run_is_done_again(study, tmp_path):
    expected = runs_of(study.run(tmp_path, solvers=[Guess()]))
    (path,) = tmp_path.glob("runs/*")
    path.write_bytes(path.read_bytes()[:200])
    with pytest.warns(pipefront.InputWarning, match="damaged"):
        assert runs_of(study.run(tmp_path, solvers=[Guess()])) == expected
