"""No command writes over an input or a user's work, and a folder holds one design."""

import errno
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from small_studies import Guess, saved, two_loop

import pipefront
from pipefront import InputError, InputWarning
from pipefront.examples import HOME

STORED = Path(__file__).parents[1] / "stored"
pytestmark = pytest.mark.filterwarnings("error::pipefront.InputWarning")


class Always(pipefront.Solver):
    """Offers one design, with this size everywhere."""

    size: int

    def solve(self, referee, rng):
        referee.evaluate([[self.size] * len(referee.problem.options)])


@pytest.fixture(autouse=True)
def quick(monkeypatch, tmp_path):
    """The page and the drawings take longer than all the rest, and have tests of their own."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pipefront.reports.page.report_page", lambda o: b"%d" % o.choice.id)
    monkeypatch.setattr("pipefront.results.deliverables", drawn)


def drawn(outcome, design=None, names=("design.xlsx", "design.gpkg")):
    return dict.fromkeys(names, b"%d" % outcome.choice.id)


@pytest.fixture
def study():
    shutil.copy(HOME / "water/two-loop.inp", "town.inp")
    shutil.copy(HOME / "water/two-loop-catalogue.csv", "works.csv")
    problem = {"network": "town.inp", "catalogue": "works.csv", "keep": True}
    return pipefront.load(saved(two_loop(problem), Path("town.yaml")))


def run(study, size=-1):
    size %= int(study.problem.options.min())
    return study.run("out", solvers=[Always(size=size)])


def contents(folder="."):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def edit(name):
    with Path(name).open("ab") as file:
        file.write(b"\n; mine\n")
    return Path(name).read_bytes()


@pytest.mark.parametrize("moved", [None, "results", "project"])
def test_export_never_replaces_an_input_even_one_that_was_edited_since(study, moved, tmp_path):
    fresh, home, folder = run(study), Path(), Path("out")
    network = edit("town.inp")
    if moved == "results":
        Path("archive").mkdir()
        folder = folder.rename("archive/old")
    if moved == "project":
        home = shutil.copytree(tmp_path, tmp_path.with_name(f"{tmp_path.name}-copy"))
        folder = home / "out"
    Path("link.inp").symlink_to(home.resolve() / "town.inp")
    for results in [pipefront.open_results(folder)] + [fresh] * (not moved):
        for name in (home / "town.inp", home / "works.csv", "link.inp"):
            with pytest.raises(InputError, match="is an input"):
                results.export(name, force=True)
    assert (home / "town.inp").read_bytes() == network


def test_an_input_of_a_folder_of_format_2_is_known_by_its_name():
    results = pipefront.open_results(shutil.copytree(STORED / "format-2/pipe-sizing", "out"))
    Path("two-loop.inp").write_text("edited since")
    with pytest.raises(InputError, match="is an input"):
        results.export("two-loop.inp", force=True)


def test_export_replaces_only_its_own_unedited_file_unless_forced(study):
    Path("notes.csv").write_text("mine")
    with pytest.raises(InputError, match="--force"):
        run(study).export("notes.csv")
    assert Path("notes.csv").read_text() == "mine"
    run(study).export("notes.csv", force=True)
    run(study, -2).export("notes.csv")
    assert Path("notes.csv").read_bytes() == Path("out/design.csv").read_bytes()
    edit("notes.csv")
    with pytest.raises(InputError, match="has been edited"):
        run(study).export("notes.csv")


def test_export_leaves_the_names_of_any_results_alone(study):
    run(study)
    for name in ("design.csv", "tables/new.csv", "inputs/1-town.inp"):
        with pytest.raises(InputError, match="belongs to the results"):
            study.run(solvers=[Guess()]).export(f"out/{name}", force=True)


def test_a_rerun_and_a_report_set_edited_files_aside(study):
    run(study)
    edited = {
        name: edit(f"out/{name}") for name in ("design.csv", "study.yaml", "tables/works.csv")
    }
    Path("out/tables/notes.csv").write_text("mine")
    with pytest.warns(InputWarning, match=r"set-aside.*design\.csv.*works\.csv.*study\.yaml"):
        run(study, -2)
    assert contents("out/set-aside/1") == edited
    assert Path("out/tables/notes.csv").read_text() == "mine"
    book = edit("out/design.xlsx")
    with pytest.warns(InputWarning, match=r"set-aside.*: design\.xlsx\.$"):
        pipefront.open_results("out")._report()
    assert contents("out/set-aside/2") == {"design.xlsx": book}


def test_an_edited_copy_of_the_study_that_was_run_stays_the_users(study):
    run(study)
    Path("out/study.yaml").write_text(Path("town.yaml").read_text() + "target: 5000000\n")
    run(pipefront.load("out/study.yaml"))
    with pytest.warns(InputWarning, match="study.yaml"):
        run(study)
    assert "target" in Path("out/set-aside/1/study.yaml").read_text()


def test_what_cannot_be_made_again_is_not_deleted(study, monkeypatch):
    run(study)
    monkeypatch.setattr("pipefront.results.deliverables", lambda outcome: {})
    monkeypatch.setattr("pipefront.studies.results.folder.has_gis", lambda: False)
    before = contents("out")
    pipefront.open_results("out")._report()
    assert contents("out") == before
    with pytest.warns(InputWarning, match="design.gpkg"):
        run(study, -2)
    assert contents("out/set-aside/1") == {"design.gpkg": before["design.gpkg"]}
    assert not Path("out/design.xlsx").exists()


def test_a_design_without_works_leaves_no_table_of_works(study):
    run(study)
    assert Path("out/tables/works.csv").exists()
    assert study.run("out", evaluations=2000).best.metrics["cost"] == 0
    assert not Path("out/tables/works.csv").exists()


@pytest.mark.parametrize("step", ["fsync", "replace", "unlink"])
def test_a_folder_holds_one_design_wherever_a_rerun_stops(study, step, monkeypatch):
    def shown(folder):
        files = contents(folder)
        return {n: files[n] for n in files if n.startswith(("design.", "tables", "report", "summ"))}

    run(study, -2)
    run(study)
    first = shown(shutil.copytree("out", "first"))
    run(study, -2)
    second, real = shown("out"), getattr(os, step)
    for room in range(100):
        shutil.rmtree("out")
        shutil.copytree("first", "out")
        calls = iter(range(room))

        def failing(*arguments, calls=calls, **options):
            clears_up = step == "unlink" and ".part" in str(arguments)
            if not clears_up and next(calls, None) is None:
                raise OSError(errno.ENOSPC, "full") if step == "fsync" else KeyboardInterrupt
            return real(*arguments, **options)

        with monkeypatch.context() as patch:
            patch.setattr(os, step, failing)
            try:
                run(study, -2)
                break
            except (InputError, KeyboardInterrupt):
                left = shown("out").items()
        assert left <= first.items() or left <= second.items()
        run(study, -2)
        assert shown("out") == second
    assert room > 5


def test_the_scenarios_page_does_not_outlive_their_designs(study, monkeypatch):
    Path("town.yaml").write_text(Path("town.yaml").read_text() + "scenarios: {a: {}, b: {}}\n")
    monkeypatch.setattr("pipefront.reports.page.overview_page", lambda outcomes: b"page")
    both = pipefront.load("town.yaml")
    run(both)
    monkeypatch.setattr("pipefront.results.Results._report", lambda *_: os.kill(os.getpid(), 2))
    with pytest.raises(KeyboardInterrupt):
        run(both, -2)
    assert not list(Path("out").rglob("report.html"))
    stored = json.loads(Path("out/summary.json").read_text())["scenarios"]["a"]["best"]
    assert stored == json.loads(Path("out/a/summary.json").read_text())["best"]


def test_a_record_cannot_name_files_outside_its_folder(study):
    run(study)
    record = json.loads(Path("out/.pipefront.json").read_text())
    shutil.copy("out/design.csv", "mine.csv")
    Path("out/.pipefront.json").write_text(
        json.dumps(record | {"../mine.csv": record["design.csv"]})
    )
    run(study, -2)
    assert Path("mine.csv").exists()


@pytest.fixture
def verified(monkeypatch):
    """Counts the designs that go to the reference engine."""
    from pipefront.problems.water.system import WaterSystem

    calls = []
    for name in ("verify", "diagnose"):

        def counted(self, design, real=getattr(WaterSystem, name)):  # noqa: B008
            calls.append(design)
            return real(self, design)

        monkeypatch.setattr(WaterSystem, name, counted)
    return calls


def test_a_verdict_is_kept_but_only_for_its_release(study, verified, monkeypatch):
    fresh = run(study)
    stored = pipefront.open_results("out")
    stored._report()
    assert stored.export("mine.inp") == stored.best == fresh.best == run(study).best
    assert stored.tables["Works"].equals(fresh.tables["Works"])
    assert len(verified) == 2
    monkeypatch.setattr("pipefront.studies.results.outcome.installed_versions", lambda: {})
    pipefront.open_results("out")
    assert len(verified) == 3


def test_a_verdict_on_other_inputs_or_a_damaged_one_does_not_count(study):
    assert run(study).best.feasible
    stricter = two_loop(study._plan.settings.problem | {"min_pressure": "300 m"})
    with pytest.warns(InputWarning, match="even the largest"):
        pipefront.load(stricter).run(
            "other", solvers=[Always(size=study.problem.options.min() - 1)]
        )
    for path in Path("other/verdicts").iterdir():
        path.write_bytes(path.read_bytes()[:50])
    shutil.copytree("out/verdicts", "other/verdicts", dirs_exist_ok=True)
    assert not pipefront.open_results("other").best.feasible


def test_no_verdict_outlives_what_a_users_metric_reads(study):
    def risk(batch):
        return 0 * batch["cost"] + float(Path("risk.txt").read_text())

    Path("risk.txt").write_text("0")
    metrics = type(study.problem).metrics
    pipefront.register_metric("risk", risk)
    try:
        limited = two_loop(study._plan.settings.problem) | {"constraints": ["risk <= 1"]}
        assert run(pipefront.load(limited)).best.feasible
        Path("risk.txt").write_text("2")
        with pytest.warns(InputWarning, match="fails now"):
            assert not pipefront.open_results("out").best.feasible
    finally:
        del metrics["risk"]


@pytest.mark.parametrize("name", ["out/design.inp", "out/design.csv"])
def test_a_report_does_not_leave_an_edited_design_beside_its_verdict(study, name):
    run(study)
    ours, mine = Path(name).read_bytes(), edit(name)
    with pytest.warns(InputWarning, match="set-aside"):
        pipefront.open_results("out")._report()
    assert Path(name).read_bytes() == ours
    assert Path("out/set-aside/1", Path(name).name).read_bytes() == mine


def test_an_input_is_known_after_a_change_of_directory(study, monkeypatch):
    run(study)
    results, mine = pipefront.open_results("out"), edit("town.inp")
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    with pytest.raises(InputError, match="this is an input"):
        results.export("../town.inp", force=True)
    results.export("mine.inp")
    assert Path("../town.inp").read_bytes() == mine and not Path("out").exists()


def test_a_folder_keeps_no_path_of_a_failed_run_and_no_draft_of_a_killed_one(study):
    run(study)
    Path("out/.0123456789ab.part").write_text("half a workbook")
    with pytest.warns(InputWarning, match="failed"):
        study.run("out", solvers=[Guess, {"name": Always, "size": "99"}], evaluations=20)
    facts = [str(np.load(path)["facts"]) for path in Path("out/runs").iterdir()]
    assert any("test_nothing_is_lost.py" in text for text in facts)
    assert not any(Path(__file__).parent.name + os.sep in text for text in facts)
    assert not list(Path("out").glob("*.part"))
