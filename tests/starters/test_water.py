import re

import pytest
from towns import TOWN, edited

import pipefront
from pipefront.errors import InputWarning
from pipefront.starters.study import write_study


def started(network, folder):
    (folder / "town.inp").write_text(network)
    return write_study(str(folder / "town.inp"), folder / "town.yaml")


def test_the_commented_rules_and_fires_run_and_shrink_no_pipe(tmp_path):
    path = started(TOWN, tmp_path)
    assert pipefront.load(path).evaluate().feasible
    entries = r"load_cases:|  - name|    \w|min_diameter"
    path.write_text(re.sub(rf"(?m)^  # (?={entries})", "  ", path.read_text("utf-8")), "utf-8")
    results = pipefront.load(path).run(evaluations=60)
    best = results.summary["best"]
    assert best["verified"] and best["families"][0]["cases"] == 4
    assert (results.design["diameter_m"] >= [0.2, 0.15, 0.15, 0.2, 0.08]).all()


def test_a_pump_that_the_model_runs_past_its_curve_is_named_and_allowed(tmp_path):
    path = started(edited("R 20", "R 90", "c 30 42", "c 4 10"), tmp_path)
    assert "Pump pu runs past" in path.read_text("utf-8")
    assert pipefront.load(path).evaluate().feasible


def test_a_customer_whom_the_model_leaves_dry_is_named_and_set_aside(tmp_path):
    junctions = "".join(f"\nS{k} 5 0.1" for k in range(20))
    pipes = "".join(f"\ns{k} A S{k} 50 80 120 0 {'Open' if k else 'Closed'}" for k in range(20))
    network = edited("D 5 3 day", f"D 5 3 day{junctions}", "[PIPES]", f"[PIPES]{pipes}")
    with pytest.warns(InputWarning, match="no water reaches junction S0,"):
        path = started(network, tmp_path)
    found = pipefront.load(path).evaluate()
    assert found.feasible and "cut off: junction S0" in " ".join(found.audit.warnings)
