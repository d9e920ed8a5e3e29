"""The period metrics in a study that sizes pipes."""

import numpy as np
import pytest
from tank_studies import ANYTOWN

import pipefront
from pipefront.errors import InputError, InputWarning

MAIN = """
[RESERVOIRS]
 R 60
[JUNCTIONS]
 J 0 10
[PIPES]
 P R J 5000 100 130
[OPTIONS]
 Units LPS
"""
BORES = np.array([0.15, 0.2, 0.3])


def sizing(tmp_path, network, objective="cost", constraints=(), **problem):
    (tmp_path / "network.inp").write_text(network)
    block = {
        "kind": "pipe-sizing",
        "network": tmp_path / "network.inp",
        "catalogue": [{"diameter": f"{bore} m", "cost": 100 * bore} for bore in BORES],
        "min_pressure": "10 m",
    }
    goals = {"objectives": [{"minimize": objective}], "constraints": list(constraints)}
    return pipefront.load({"problem": block | problem, **goals})


def test_age_is_the_travel_time_and_can_be_limited(tmp_path):
    problem = sizing(tmp_path, MAIN, constraints=["water_age <= 5 h"]).problem
    genes = np.arange(3)[:, None]
    travel = np.pi / 4 * BORES**2 * 5000 / 0.01
    assert problem.batch(genes)["water_age"][:, 0] == pytest.approx(travel, rel=1e-3)
    assert problem.evaluate(genes).feasible.tolist() == [True, True, False]
    assert [problem.verify(design).feasible for design in genes] == [True, True, False]


# After 19 h, two tanks slosh, and one junction's age then turns on the last digits of the flows.
@pytest.mark.parametrize(("engine", "age_duration"), [("epanet", "30 h"), ("auto", "19 h")])
@pytest.mark.parametrize("action", ["replace", "duplicate"])
def test_the_search_agrees_with_the_written_file(action, engine, age_duration, tmp_path):
    problem = sizing(
        tmp_path,
        ANYTOWN,
        "mean(water_age) / 1 h + energy_cost / 1000 + tank_risk + supply_reliability",
        pipes=["16", "22", "66"],
        action=action,
        pumps={"111": {"head": ["82 m", "86 m"], "cost": "head"}},
        age_duration=age_duration,
        engine=engine,
    ).problem
    found = problem.evaluate(problem.sample(3, seed=0))
    verified = [next(iter(problem.verify(design).objectives.values())) for design in found.designs]
    assert found.objectives[:, 0] == pytest.approx(verified, rel=1e-3)


def test_metrics_that_the_network_cannot_give(tmp_path):
    with pytest.raises(InputError, match="'tank_balance' needs a tank"):
        sizing(tmp_path, MAIN, "tank_balance")
    with pytest.warns(InputWarning, match="Set `energy_price`"):
        sizing(tmp_path, MAIN, "cost + energy_cost")
