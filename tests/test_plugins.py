import json

import pytest
from small_studies import saved, two_loop

from pipefront import InputError, InputWarning, plugins
from pipefront.solvers.registry import SOLVERS

PLUGIN = """
import pipefront

class Once(pipefront.Solver):
    def solve(self, referee, rng):
        referee.evaluate(referee.problem.options - 1)

def register():
    pipefront.register_solver("once", Once)
"""
METRIC = """
register()
pipefront.register_metric("bore", lambda batch: batch["diameter"].sum(axis=-1), unit="m")
"""


def test_a_plugin_serves_the_commands_and_their_workers(cli, tmp_path):
    (tmp_path / "mine.py").write_text(PLUGIN + METRIC)
    saved(two_loop(solvers=["once"], seeds=2, constraints=["bore <= 5 m"]), tmp_path / "s.yaml")
    done = cli("run", "s.yaml", "--plugin", "mine.py", "--workers", 2)
    assert done.returncode == 0, done.stderr
    best = json.loads((tmp_path / "s-results/summary.json").read_text())["best"]
    assert best["metrics"]["bore"] == pytest.approx(8 * 0.6096)
    assert cli("export", "s-results", "-o", "again.inp", "--plugin", "mine").returncode == 0


@pytest.mark.parametrize(("code", "fault"), [("\n1 / 0", "line 2: .*Zero"), ("\n\n(", "line 3")])
def test_a_faulty_plugin_is_named_with_its_line(code, fault, tmp_path):
    (tmp_path / "faulty.py").write_text(code)
    with pytest.raises(InputError, match=rf"faulty\.py, {fault}"):
        plugins.load_plugin(str(tmp_path / "faulty.py"))


def test_installed_packages_are_loaded_by_their_entry_points(tmp_path, monkeypatch):
    (tmp_path / "sample_solvers.py").write_text(PLUGIN)
    (tmp_path / "sample-1.dist-info").mkdir()
    (tmp_path / "sample-1.dist-info/METADATA").write_text("Name: sample\nVersion: 1\n")
    points = "[pipefront.plugins]\nbroken = no_such_module\nsound = sample_solvers:register\n"
    (tmp_path / "sample-1.dist-info/entry_points.txt").write_text(points)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(SOLVERS, "added", {})
    with pytest.warns(InputWarning, match="'broken' is left out"):
        plugins.load_installed_plugins.__wrapped__()
    assert list(SOLVERS.added) == ["once"]
