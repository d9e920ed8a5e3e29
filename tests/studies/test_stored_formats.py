"""Folders as earlier versions wrote them. Add one for each new format, and never rewrite one."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import pipefront

STORED = sorted(Path(__file__).with_name("stored").glob("format-*/*"))
KINDS = {
    "pipe-sizing",
    "tank-design",
    "water-system",
    "sewer-sizing",
    "sewer-layout",
    "sewer-upgrade",
}


def test_every_kind_is_stored():
    assert {path.name for path in STORED if path.parent.name == "format-2"} >= KINDS


@pytest.mark.parametrize("stored", STORED, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_a_stored_folder_opens_whole(stored, tmp_path):
    folder = shutil.copytree(stored, tmp_path / "moved")
    results, then = (
        pipefront.open_results(folder),
        json.loads((folder / "summary.json").read_text()),
    )
    assert results.summary["runs"] == then["runs"]
    assert results.best.feasible
    for name, value in then["best"]["metrics"].items():
        assert results.best.metrics[name] == pytest.approx(value, rel=1e-6, abs=1e-9)
    if (folder / "front.csv").exists():
        front = pd.read_csv(folder / "front.csv")
        assert results.front[front.columns].to_numpy() == pytest.approx(front.to_numpy())
        assert results.export(tmp_path / "first.csv", design=1).feasible
