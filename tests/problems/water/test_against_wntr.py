"""The search's own numbers equal those of WNTR's EpanetSimulator on the written file."""

import numpy as np
import pytest
from tank_studies import ANYTOWN, CONE, LEVELS, NET3, NET3_SIZES, SIZES, batch_of, run_wntr, study

ALL = ["65", "165", "265"]
WITHOUT_DIAMETER = {
    "initial_level": ["3.5 m", "4 m"],
    "height": SIZES["height"],
    "elevation": ["63.7 m", "64.1 m", "65 m"],
}
CASES = {
    "levels": (ANYTOWN, dict.fromkeys(ALL, LEVELS)),
    "sizes": (ANYTOWN, dict.fromkeys(ALL, WITHOUT_DIAMETER | {"diameter": ["24 m", "31.3 m"]})),
    "volume curve": (CONE, {"65": WITHOUT_DIAMETER, "165": LEVELS, "265": LEVELS}),
    "US units and level controls": (NET3, dict.fromkeys("123", NET3_SIZES)),
}


def never_dry(problem, count):
    """Random designs whose tanks may fill but do not empty, where EPANET 2.2 and 2.3 part ways."""
    genes = problem.sample(80, seed=1)
    batch = batch_of(problem, genes)
    wet = (batch["lowest_level"] > batch["reserve_level"] + 0.01) & (batch["level_conflict"] == 0)
    assert wet.all(axis=1).sum() >= count
    return batch_of(problem, genes[wet.all(axis=1)][:count])


@pytest.mark.parametrize("case", CASES)
def test_levels_and_pressures(case, tmp_path):
    problem = study(tmp_path, *CASES[case]).problem
    batch = never_dry(problem, 3)
    for k, design in enumerate(batch.designs):
        _, results = run_wntr(problem.write(design, ".inp"), tmp_path)
        pressure = results.node["pressure"]
        hourly = np.searchsorted(batch.times()[:, k], pressure.index)
        assert batch["tank_level"][hourly, k] == pytest.approx(
            pressure[problem.elements["tank"]].values, abs=0.005
        )
        assert batch["pressure"][hourly, k] == pytest.approx(
            pressure[problem.elements["junction"]].values, abs=0.02
        )


@pytest.mark.parametrize("case", CASES)
def test_ages(case, tmp_path):
    """WNTR reports once an hour, so the window here is the run's last moment."""
    problem = study(
        tmp_path, *CASES[case], duration="36 h", age_duration="36 h", age_window="1 s"
    ).problem
    batch = never_dry(problem, 1)
    _, results = run_wntr(problem.write(batch.designs[0], ".inp"), tmp_path, hours=36, age=True)
    expected = results.node["quality"][problem.elements["junction"]].values[-1]
    assert batch["water_age"][0] / 3600 == pytest.approx(expected / 3600, abs=0.1)


def hourly_anytown(tmp_path, **settings):
    """A design whose tanks neither fill nor empty, so that every step is one that WNTR reports."""
    network = ANYTOWN.replace("Hydraulic Timestep  0:30", "Hydraulic Timestep  1:00")
    tanks = {tank: {"initial_level": "3.5 m", "diameter": "35 m"} for tank in ALL}
    problem = study(tmp_path, network, tanks, **settings).problem
    batch = batch_of(problem, [0] * 6)
    assert len(batch.times()) == 25
    return batch, problem.write(batch.designs[0], ".inp")


def test_supply_reliability(tmp_path):
    limits = {"min_pressure": "10 m", "desired_pressure": "34 m"}
    batch, file = hourly_anytown(tmp_path, reliability=limits)
    junctions = batch.network.junctions
    required = run_wntr(file, tmp_path)[1].node["demand"][junctions].values[:-1]
    driven = {"demand_model": "PDA", "minimum_pressure": 10, "required_pressure": 34}
    delivered = run_wntr(file, tmp_path, **driven)[1].node["demand"][junctions].values[:-1]
    assert 1 - batch["supply_reliability"][0] == pytest.approx(
        1 - delivered.sum() / required.sum(), rel=0.01
    )
    assert batch["supply_reliability"][0] < 0.999


@pytest.mark.parametrize("points", [[], [[0, 0.1], [1, 1]]])
def test_pressure_reliability(points, tmp_path):
    limits = {"min_pressure": "20 m", "desired_pressure": "50 m", "exponent": 0.7}
    batch, file = hourly_anytown(tmp_path, reliability=limits | {"level_weights": points})
    node, junctions = run_wntr(file, tmp_path)[1].node, batch.network.junctions
    weights = node["demand"][junctions].values[:-1]
    if points:
        level = node["pressure"][ALL].values[:-1].mean(axis=1, keepdims=True)
        weights = weights * (0.1 + 0.9 * (level - 1) / 5)
    share = ((node["pressure"][junctions].values[:-1] - 20) / 30).clip(0, 1) ** 0.7
    assert batch["pressure_reliability"][0] == pytest.approx(np.average(share, weights=weights))


def test_pump_energy_and_its_cost(tmp_path):
    batch, file = hourly_anytown(tmp_path)
    model, results = run_wntr(file, tmp_path)
    flow = results.link["flowrate"]["111"].values[:-1]
    lift = (results.node["head"]["20"] - results.node["head"]["10"]).values[:-1]
    efficiency = np.interp(flow * 3600, np.arange(5) * 454.2494, [0, 0.5, 0.65, 0.55, 0.4])
    kilowatt_hours = 9.80 * flow * lift / efficiency
    price = 0.01 * np.array(model.get_pattern("tariff").multipliers)
    assert batch["pump_energy"][0] / 3.6e6 == pytest.approx(kilowatt_hours.sum(), rel=1e-3)
    assert batch["energy_cost"][0] == pytest.approx(kilowatt_hours @ price, rel=1e-3)
    flat, _ = hourly_anytown(tmp_path, energy_price=0.2)
    assert flat["energy_cost"][0] == pytest.approx(0.2 * kilowatt_hours.sum(), rel=1e-3)
