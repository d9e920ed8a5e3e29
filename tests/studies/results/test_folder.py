"""A stored folder is trusted only as far as it is whole."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from small_studies import FRONT, saved, two_loop

import pipefront
from pipefront import InputError, InputWarning

FORMAT_1 = Path(__file__).parents[1] / "stored/format-1/pipe-sizing"


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    pipefront.load(two_loop(objectives=FRONT, solvers=["nsga2"], seeds=3)).run(folder)
    return folder


@pytest.fixture
def folder(stored, tmp_path):
    return shutil.copytree(stored, tmp_path / "moved")


def costs(results, ids):
    return results.metrics("cost", ids).cost.tolist()


def test_ids_hold_when_a_run_is_missing(folder):
    front = pd.read_csv(folder / "front.csv")
    next(folder.glob("runs/*")).unlink()
    with pytest.warns(InputWarning, match=r"runs/nsga2-.*npz is missing"):
        results = pipefront.open_results(folder)
    assert costs(results, front.design) == front.cost.tolist()
    assert not results.summary["complete"]


def test_ids_hold_when_runs_are_added(folder):
    before = pd.read_csv(folder / "front.csv")
    pipefront.load(folder / "study.yaml").run(folder, seeds=6)
    results, after = pipefront.open_results(folder), pd.read_csv(folder / "front.csv")
    assert set(before.design) - set(after.design)
    for front in (before, after):
        assert costs(results, front.design) == front.cost.tolist()


@pytest.mark.parametrize("missing", range(4))
def test_format_1_keeps_its_ids_or_says_that_a_design_is_lost(missing, tmp_path):
    folder = shutil.copytree(FORMAT_1, tmp_path / "old")
    sorted(folder.glob("runs/*"))[missing].unlink()
    with pytest.warns(InputWarning, match="is missing"):
        results = pipefront.open_results(folder)
    for row in pd.read_csv(folder / "front.csv").itertuples():
        try:
            assert costs(results, [row.design]) == [row.cost]
        except InputError as error:
            assert "is lost" in str(error)


def test_format_1_takes_further_runs_and_keeps_its_ids(tmp_path):
    folder = shutil.copytree(FORMAT_1, tmp_path / "old")
    front = pd.read_csv(folder / "front.csv")
    results = pipefront.load(folder / "study.yaml").run(folder, seeds=3)
    assert costs(results, front.design) == front.cost.tolist()


def test_an_edited_input_is_named(folder):
    network = next(folder.glob("inputs/*.inp"))
    network.write_bytes(network.read_bytes().replace(b"1000", b"900", 1))
    with pytest.raises(InputError, match=f"inputs/{network.name} has been edited"):
        pipefront.open_results(folder)
    with pytest.warns(InputWarning, match=f"inputs/{network.name} has been edited"):
        pipefront.load(folder / "study.yaml")


def test_an_edited_input_of_format_1_is_noticed(tmp_path):
    folder = shutil.copytree(FORMAT_1, tmp_path / "old")
    network = next(folder.glob("inputs/*.inp"))
    network.write_bytes(network.read_bytes().replace(b"1000", b"900", 1))
    with pytest.warns(InputWarning, match="has been edited"):
        pipefront.open_results(folder)


def test_a_truncated_manifest_is_named(folder):
    (folder / "manifest.json").write_bytes((folder / "manifest.json").read_bytes()[:100])
    with pytest.raises(InputError, match=r"manifest\.json is damaged"):
        pipefront.open_results(folder)
    with pytest.raises(InputError, match=r"manifest\.json is damaged"):
        pipefront.load(two_loop()).run(folder)


@pytest.mark.parametrize("inner", ["", "high"])
def test_a_moved_folders_study_runs_without_the_original_files(inner, tmp_path):
    home, study = tmp_path / "home", two_loop(solvers=["ga"])
    home.mkdir()
    for key, name in (("network", "town.inp"), ("catalogue", "a.csv"), ("catalogue", "b.csv")):
        shutil.copy(study["problem"][key], home / name)
    study["problem"] |= {"network": "town.inp", "catalogue": "a.csv"}
    study["scenarios"] = {"low": {}, "high": {"problem": {"catalogue": "b.csv"}}}
    first = pipefront.load(saved(study, home / "town.yaml")).run(home / "out")
    moved = (home / "out").rename(tmp_path / "moved")
    shutil.rmtree(home)
    assert pipefront.load(moved / inner / "study.yaml").run().table.equals(first.table)
