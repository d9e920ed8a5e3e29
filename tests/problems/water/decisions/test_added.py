"""A user's own sort of decision."""

import numpy as np
import pytest
from small_systems import ROOMY, run_of, system

import pipefront
from pipefront.errors import InputError
from pipefront.problems.water.system import WaterSystem


class RepairSettings(pipefront.Settings):
    price: float


class Repairs(pipefront.Decision):
    settings_type = RepairSettings

    def __init__(self, settings, inp):
        self.price = settings.price
        self.variables = [row.fields[0] for row in inp.rows("EMITTERS")]
        self.options = [2] * len(self.variables)

    def write(self, inp, design):
        for row, repaired in zip(list(inp.rows("EMITTERS")), design):
            if repaired:
                inp.set_field(row, 1, 0)

    def read(self, inp):
        return [float(row.fields[1]) == 0 for row in inp.rows("EMITTERS")]

    def cost(self, design):
        return self.price * design.sum()


@pytest.fixture
def added(monkeypatch):
    monkeypatch.setattr(WaterSystem, "added", {"repairs": Repairs})
    return {"decisions": {"repairs": {"price": 5}}}


def test_it_mixes_with_the_others(added, tmp_path):
    keys = {"pumps": {"P": {"schedule": "6 h"}}, "age_duration": "24 h"}
    problem = system(tmp_path, ROOMY, **keys, **added).problem
    designs = np.array([[1, 0, 1, 0, 1], [1, 0, 1, 0, 0], [0, 1, 0, 1, 1]], float)
    batch = problem.batch(designs)
    assert batch["cost"].tolist() == [5, 0, 5]
    assert (batch["leakage"] > 1).tolist() == [False, True, False]
    for row, design in enumerate(designs):
        cost = run_of(problem, design).energy_cost
        assert batch["energy_cost"][row] == pytest.approx(cost, rel=1e-3)
        for suffix in problem.formats:
            again = problem.read(problem.write(design, suffix), f"design{suffix}")
            assert again.designs[0].tolist() == design.tolist()
        assert batch["water_age"][row] == pytest.approx(again["water_age"][0], rel=1e-3)


def test_a_search_takes_it_when_it_pays(added, tmp_path):
    results = system(tmp_path, ROOMY, objectives=["cost + leakage / 1 m3"], **added).run()
    assert results.design["option"].tolist() == [1]
    assert results.summary["best"]["verified"]


def test_it_may_not_add_a_link(added, tmp_path, monkeypatch):
    def write(self, inp, design):
        inp.add_rows("PIPES", [["5", "main", "hill", 100, 100, 100]])

    monkeypatch.setattr(Repairs, "write", write)
    with pytest.raises(InputError, match="may not add or remove a node or a link"):
        system(tmp_path, ROOMY, **added).problem.evaluate([0])
