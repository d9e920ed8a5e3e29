"""A user's own sort of decision."""

from itertools import product

import numpy as np
import pytest
from small_systems import PIPES, ROOMY, run_of, system

import pipefront
from pipefront import Variable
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


def test_an_edit_of_the_file_may_not_add_a_link(added, tmp_path, monkeypatch):
    def write(self, inp, design):
        inp.add_rows("PIPES", [["5", "main", "hill", 100, 100, 100]])

    monkeypatch.setattr(Repairs, "write", write)
    with pytest.raises(InputError, match="may not add or remove a node or a link"):
        system(tmp_path, ROOMY, **added).problem.evaluate([0])


class Well(pipefront.Decision):
    """A well with its pump and main, a tank on a riser, and a choice for an old valve and pipe."""

    def __init__(self, settings, inp):
        self.variables = [
            Variable("feed", "diameter", [0.1, 0.2], [100, 200], optional=True, name="main"),
            Variable("feed", "roughness", [130, 140], name="main"),
            Variable("lift", "curve", [[(0.01, 50)], [(0.02, 55)]], [10, 20]),
            Variable("riser", "diameter", [0.15], 1000, optional=True),
            Variable("tower", "tank_diameter", [5, 8], [3000, 4000]),
            Variable("V", "setting", [25], 7, optional=True),
        ]

    def add_candidates(self, inp):
        inp.add_rows("RESERVOIRS", [["well", 12]])
        inp.add_rows("JUNCTIONS", [["head", 12]])
        inp.add_rows("TANKS", [["tower", 54, 4, 0, 12, 5, 0]])
        inp.add_rows("PUMPS", [["lift", "well", "head", "POWER", 1]])
        inp.add_rows("PIPES", [["feed", "head", "hill", 200, 100, 100]])
        inp.add_rows("PIPES", [["riser", "main", "tower", 50, 100, 100]])
        inp.add_rows("COORDINATES", [["well", 9, 0], ["head", 8, 0]])
        inp.add_rows("CONTROLS", [["LINK", "lift", "CLOSED", "AT", "TIME", 20]])


def with_well(monkeypatch, folder, sort=Well, **keys):
    monkeypatch.setattr(WaterSystem, "added", {"well": sort})
    limits = {"min_pressure": "15 m", "allow_drawdown": True, "allow_runout": True}
    return system(folder, ROOMY, ["cost"], decisions={"well": {}}, **limits | keys)


@pytest.mark.parametrize("engine", ["auto", "epanet"])
def test_rows_add_nodes_and_links_and_agree_with_their_files(engine, monkeypatch, tmp_path):
    problem = with_well(monkeypatch, tmp_path, engine=engine).problem
    assert (problem.engine == "compiled kernel") == (engine == "auto")
    designs = np.array(list(product(*map(range, problem.options))))[::5]
    batch, found = problem.batch(designs), problem.evaluate(designs)
    for row, (main, pump, riser, tank, valve) in enumerate(designs):
        cost = 100 * main + (10 + 10 * pump) * (main > 0) + (4000 + 1000 * tank) * riser + 7 * valve
        verdict = problem.verify(designs[row])
        assert batch["cost"][row] == cost == verdict.metrics["cost"]
        assert verdict.feasible == found.feasible[row]
        run = run_of(problem, designs[row])
        assert ("head" in run.nodes, "tower" in run.nodes) == (main > 0, riser > 0)
        level = run.pressure[-1, run.nodes.index("T")]
        assert batch["final_level"][row, 0] == pytest.approx(level, abs=0.01)
        assert sum(problem.table(designs[row])["cost"]) == cost
        table = problem.write(designs[row], ".csv")
        assert problem.read(table, "design.csv").designs[0].tolist() == designs[row].tolist()
    assert found.feasible.any()


def test_what_is_not_built_leaves_no_trace_in_the_file(monkeypatch, tmp_path):
    class Bare(Well):
        def __init__(self, settings, inp):
            super().__init__(settings, inp)
            del self.variables[-1]

    problem = with_well(monkeypatch, tmp_path, Bare).problem
    assert problem.write(np.array([0, 1, 0, 1]), ".inp").decode() == ROOMY


def test_a_search_builds_a_users_candidates_beside_pipes(monkeypatch, tmp_path):
    outage = {"name": "dry river", "closed": ["P", "3"], "duration": "2 h"}
    keys = {"pipes": [4], "catalogue": PIPES, "keep": True, "load_cases": [outage]}
    results = with_well(monkeypatch, tmp_path, pressure_at="has:demand", **keys).run(
        tmp_path / "out"
    )
    assert results.summary["best"]["verified"] and results.best.metrics["cost"] > 0
    assert {"well", "tower"} & {*(tmp_path / "out" / "design.inp").read_text().split()}


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (Variable("1", "bore", [0.1]), "unknown attribute 'bore'"),
        (Variable("9", "diameter", [0.1]), "unknown pipe '9'"),
        (Variable("T", "head", [50]), "unknown reservoir 'T'"),
        (Variable("1", "diameter", [0.1, 0.2], [1, 2, 3]), "one for each option"),
        (Variable("1", "diameter", [0, 0.2]), "optional=True"),
        (Variable("V", "setting", [3], name="again"), "two variables choose the setting"),
        (Variable("riser", "roughness", [90]), "two variables choose the size"),
        (Variable("1", "diameter", []), "finite numbers"),
        (Variable("1", "diameter", [0.1], name="main"), "different counts"),
    ],
)
def test_a_faulty_row_is_named(row, message, monkeypatch, tmp_path):
    class Faulty(Well):
        def __init__(self, settings, inp):
            super().__init__(settings, inp)
            self.variables.append(row)

    with pytest.raises(InputError, match=message):
        with_well(monkeypatch, tmp_path, Faulty)


def test_a_network_without_pumps_or_tanks_may_stay_without(monkeypatch, tmp_path):
    gravity = "[RESERVOIRS]\n R 60\n[JUNCTIONS]\n main 10 1\n hill 10 1\n gate 10 0\n"
    gravity += "[PIPES]\n 1 R main 90 200 120\n 2 main hill 90 200 120\n"
    gravity += "[VALVES]\n V main gate 200 PRV 35\n[OPTIONS]\n Units LPS\n"
    monkeypatch.setattr(WaterSystem, "added", {"well": Well})
    keys = {"decisions": {"well": {}}, "energy_price": 0.1, "min_pressure": "20 m"}
    objective = "energy_cost + pump_starts + max(water_age) / 1 h"
    problem = system(tmp_path, gravity, [objective], **keys).problem
    design = np.zeros(5, int)
    verdict = problem.verify(design)
    assert verdict.feasible and problem.evaluate(design).feasible
    assert verdict.metrics["energy_cost"] == verdict.metrics["pump_starts"] == 0
    assert problem.assess(design).objectives == pytest.approx(verdict.objectives, abs=0.01)
    assert problem.views(design).quantities["cost"] == [0] * 5
