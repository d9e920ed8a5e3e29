"""Every bundled example runs from a copy, on a small budget."""

import math

import pytest

import pipefront
from pipefront.examples import description, examples
from pipefront.starters.study import write_study


@pytest.mark.parametrize("name", examples())
def test_a_copy_of_the_example_runs(name, tmp_path):
    path = write_study(name, tmp_path / "copy é" / "study.yaml")
    assert description(path) == description(examples()[name])
    study = pipefront.load(path)
    for scenario in study.scenarios.values() or [study]:
        results = scenario.run(seeds=1, evaluations=30)
        assert math.isfinite(results.summary["best"]["metrics"]["cost"])
