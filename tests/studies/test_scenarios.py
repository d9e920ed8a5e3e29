import json

import pytest
from small_studies import FRONT, Guess, saved, two_loop

import pipefront


def study_file(tmp_path, scenarios):
    path = saved(two_loop(constraints=["velocity <= 9 m/s"]), tmp_path / "study.yaml")
    path.write_text(f"{path.read_text()}scenarios:\n{scenarios}")
    return path


def test_mappings_merge_lists_replace_and_a_blank_key_is_reset(tmp_path):
    scenarios = """\
  as is:
  high: {problem: {min_pressure: 40 m}, constraints: [velocity <= 2 m/s]}
  free:
    constraints:
"""
    studies = pipefront.load(study_file(tmp_path, scenarios)).scenarios
    assert {name: [c.text for c in s.problem.constraints] for name, s in studies.items()} == {
        "as is": ["pressure >= 30 m", "velocity <= 9 m/s"],
        "high": ["pressure >= 40 m", "velocity <= 2 m/s"],
        "free": ["pressure >= 30 m"],
    }


@pytest.mark.parametrize(
    ("scenarios", "message"),
    [
        ("  a:\n    problem:\n      min_presure: 3 m\n", "in scenario 'a', unknown key"),
        ("  a:\n    constraints:\n      - speed < 1\n", "in scenario 'a', .*speed"),
        ("  a b: {}\n  A/B: {}\n", "would share a folder"),
        ("  a: {scenarios: {b: {}}}\n", "cannot have scenarios"),
        ("  a: 3\n", "key: value"),
    ],
)
def test_an_error_in_a_scenario_names_its_own_line(tmp_path, scenarios, message):
    path = study_file(tmp_path, scenarios)
    with pytest.raises(pipefront.InputError, match=message) as caught:
        pipefront.load(path)
    assert caught.value.line == len(path.read_text().splitlines())


def test_each_scenario_has_a_whole_folder_and_equals_a_study_of_its_own(tmp_path):
    changes = {"../high": {"problem": {"min_pressure": "35 m"}}, "front": {"objectives": FRONT}}
    out = tmp_path / "out"
    results = pipefront.load(two_loop(scenarios=changes)).run(out, solvers=[Guess()])
    alone = pipefront.load(two_loop({"min_pressure": "35 m"})).run(solvers=[Guess()])
    assert results["../high"].best == alone.best
    assert results.table.scenario.tolist() == list(changes)
    assert results.table.cost[0] == alone.best.metrics["cost"]
    assert json.loads((out / "summary.json").read_text()) == results.summary
    assert {"scenarios.csv", "report.html", "high", "front"} < {p.name for p in out.iterdir()}
    assert pipefront.open_results(out).table.equals(results.table)
    moved = (out / "front").rename(tmp_path / "moved")
    assert (moved / "report.html").exists()
    assert pipefront.open_results(moved).front.equals(results["front"].front)

    changes["../high"]["problem"]["min_pressure"] = "36 m"
    with pytest.raises(pipefront.InputError, match=r"high: .* different study"):
        pipefront.load(two_loop(scenarios=changes)).run(out)
