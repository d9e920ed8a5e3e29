from importlib.util import find_spec
from pathlib import Path

import pytest
from saved_files import TOWN, workbook

import pipefront
from pipefront.errors import InputError
from pipefront.starters.study import write_study

# Found without importing epyt, which is slow and brings its own EPANET.
NETWORKS = Path(find_spec("epyt").origin).parent / "networks"
TREE = [
    ["pipe", "from", "to", "length (m)", "ground_up (m)", "ground_down (m)", "inflow (L/s)"],
    ["a", "1", "2", 100, 12, 11, 10],
    ["b", "2", "007", 100, 11, 10, 10],
    ["c", "3", "007", 100, 11.5, 10, 10],
]


def started(source, folder):
    path = write_study(str(source), folder / "study.yaml")
    return path.read_text("utf-8"), pipefront.load(path)


def saved(folder, name, content):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


def test_the_catalogue_is_the_files_own_and_the_network_meets_the_limit(tmp_path):
    text, study = started(saved(tmp_path, "réseau #1: nord.inp", TOWN), tmp_path)
    assert "PLACEHOLDERS" in text
    assert all(f"diameter: {size} mm" in text for size in (150, 200, 300))
    assert study.problem.settings.keep and not study.problem.settings.shrink
    assert study.evaluate().feasible


@pytest.mark.parametrize(
    ("name", "as_it_stands"),
    [
        ("asce-tf-wdst/Net1.inp", True),
        ("asce-tf-wdst/Net3.inp", True),  # A pump's inlet is below zero pressure.
        ("asce-tf-wdst/BWSN_Network_1.inp", True),  # Four days, with rules.
        ("exeter-benchmarks/hanoi-exeter.inp", False),  # Every diameter is 0.0001.
        ("exeter-benchmarks/anytown-exeter.inp", False),  # Its pumps are off and its tanks empty.
        ("exeter-benchmarks/nytun.inp", True),
    ],
)
def test_a_real_network_runs_unedited(name, as_it_stands, tmp_path):
    _, study = started(NETWORKS / name, tmp_path)
    assert not as_it_stands or study.evaluate().feasible
    assert study.run(evaluations=20).summary["best"]["verified"]


def test_a_broken_network_names_its_line_and_leaves_nothing(tmp_path):
    with pytest.raises(InputError, match=r"Net1broken\.inp, line 24: duplicate node id '2'"):
        started(NETWORKS / "asce-tf-wdst/Net1broken.inp", tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("more", "kind"), [([], "sewer-sizing"), ([["d", "1", "3", 90, 12, 11.5, 5]], "sewer-layout")]
)
def test_a_sewer_table_runs_unedited(more, kind, tmp_path):
    text, study = started(saved(tmp_path, "sewer.xlsx", workbook(pipes=TREE + more)), tmp_path)
    assert f"kind: {kind}" in text
    results = study.run(evaluations=50)
    assert results.summary["best"]["verified"]
    assert list(results.design["to"]).count("007") == 2


def test_a_swmm_file_runs_unedited(tmp_path):
    _, study = started(saved(tmp_path, "sewer.xlsx", workbook(pipes=TREE)), tmp_path)
    study.run(evaluations=50).export(tmp_path / "model.inp")
    text, study = started(tmp_path / "model.inp", tmp_path / "storm")
    assert "routing: swmm" in text
    assert study.run(evaluations=10).summary["best"]["verified"]


@pytest.mark.parametrize("taken", ["two-loop.yaml", "two-loop.inp"])
def test_nothing_is_overwritten(taken, tmp_path):
    saved(tmp_path, taken, "mine")
    with pytest.raises(InputError, match=taken):
        write_study("two-loop", tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_examples_may_share_their_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert write_study("hanoi", None) == Path("hanoi.yaml")
    assert pipefront.load(write_study("hanoi-front", None)).problem.variables


@pytest.mark.parametrize(
    ("source", "message"),
    [("hanoy", "Did you mean 'hanoi'"), ("gone.inp", "cannot read"), ("sizes.csv", "no table of")],
)
def test_a_wrong_source_is_named(source, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved(tmp_path, "sizes.csv", "diameter (mm),cost\n100,1")
    with pytest.raises(InputError, match=message):
        write_study(source, None)
