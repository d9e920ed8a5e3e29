import re

import numpy as np
import pytest
from fire_studies import FIRE, HILLSIDE, hillside, pressures, with_fire, with_sections

HOUR = 3600
NO_CONTROLS = re.sub(r"LINK Pump .*\n", "", HILLSIDE)


def lowest(study, name):
    """Each junction's lowest pressure in the network as it stands: by the search, and verified."""
    problem = study.problem
    batches = problem.batch(0 * problem.options[None]), problem.as_given()
    return [batch.case(name)["pressure"][:, 0].min(axis=0) for batch in batches]


@pytest.mark.parametrize("start", [5, 19])
def test_an_event_continues_the_base_run(tmp_path, start):
    """At 5:00 the tank lies between the pump's triggers, and the pump has been switched off."""
    case = {
        "name": "fire",
        "fire_flow": {"C3": "25 L/s"},
        "start": f"{start}:00",
        "duration": "2 h",
    }
    study = hillside(tmp_path, case, text=HILLSIDE)
    burning = with_fire(HILLSIDE, "C3", 25, range(start, 24))
    junctions = study.problem.elements["junction"]
    truth = pressures(tmp_path, burning, junctions, start * HOUR, (start + 2) * HOUR)
    for found in lowest(study, "fire"):
        assert found == pytest.approx(truth, abs=0.02)


def test_a_valve_starts_as_its_controls_have_left_it(tmp_path):
    valve = "[VALVES]\nV B3 C3 100 TCV 1\n[CONTROLS]\nLINK V CLOSED IF NODE Tower ABOVE 5.7"
    text = with_sections(HILLSIDE, valve + "\nLINK V OPEN IF NODE Tower BELOW 2")
    study = hillside(tmp_path, {"name": "later", "start": "7:00"}, text=text)
    truth = pressures(tmp_path, text, study.problem.elements["junction"], 7 * HOUR, 7 * HOUR)
    for found in lowest(study, "later"):
        assert found == pytest.approx(truth, abs=0.02)
    assert not study.problem.remarks


def test_an_event_may_start_between_two_steps(tmp_path):
    study = hillside(tmp_path, {"name": "instant", "start": "18:20"}, text=HILLSIDE)
    finer = HILLSIDE.replace(
        "Hydraulic Timestep 1:00", "Hydraulic Timestep 1:00\nReport Timestep 18:20"
    )
    time = 18 * HOUR + 1200
    truth = pressures(tmp_path, finer, study.problem.elements["junction"], time, time)
    for found in lowest(study, "instant"):
        assert found == pytest.approx(truth, abs=0.02)


def test_each_design_of_a_family_starts_from_its_own_base_run(tmp_path):
    case = FIRE | {"at_each": ["A5", "D1"], "start": "19:00", "duration": "1 h"}
    problem = hillside(tmp_path, case, text=HILLSIDE).problem
    designs, fires = problem.sample(3, seed=0), problem.families["fire"]
    rows = fires.solve(problem.batch(designs), fires.everyone)
    texts = [problem.write(design, ".inp").decode() for design in designs]
    burning = [with_fire(text, name, 25, range(19, 24)) for text in texts for name in fires.ids]
    junctions = problem.elements["junction"]
    truth = [pressures(tmp_path, text, junctions, 19 * HOUR, 20 * HOUR) for text in burning]
    assert rows["pressure"].min(axis=0) == pytest.approx(np.array(truth), abs=0.03)
    assert rows.times()[[0, -1], 0].tolist() == [19 * HOUR, 20 * HOUR]


@pytest.mark.parametrize(
    ("keys", "tank", "pump"),
    [
        ({"tank_levels": "lowest", "use_reserve": True, "running": []}, "1 0", "Closed"),
        ({"tank_levels": "full", "running": "Pump"}, "6 1", "Open"),
        ({"tank_levels": {"Tow*": "2.5 m"}, "running": []}, "2.5 1", "Closed"),
    ],
)
def test_an_event_states_its_tanks_pumps_and_a_flat_demand(tmp_path, keys, tank, pump):
    case = {"name": "peak", "flat_demand": True, "demand_multiplier": 1.3, "duration": "1 h"}
    study = hillside(tmp_path, case | keys, text=HILLSIDE)
    text = re.sub(r"(?m)^day .*", "day 1.3", NO_CONTROLS).replace(
        "Tower 62 4 1", f"Tower 62 {tank}"
    )
    text = with_sections(text, f"[STATUS]\nPump {pump}")
    truth = pressures(tmp_path, text, study.problem.elements["junction"], until=HOUR)
    for found in lowest(study, "peak"):
        assert found == pytest.approx(truth, abs=0.02)


def test_a_tank_that_runs_dry_fails_the_event(tmp_path):
    case = {"name": "outage", "tank_levels": "lowest", "use_reserve": True, "running": []}
    feasible = {}
    for hours in (3, 6):  # The reserve is 154 m³, and the village draws about 40 m³ an hour.
        study = hillside(tmp_path, case | {"duration": f"{hours} h"}, text=HILLSIDE)
        searched = study.problem.evaluate(study.problem.options - 1).feasible[0]
        feasible[hours] = searched, study.problem.verify(study.problem.options - 1).feasible
    assert feasible == {3: (True, True), 6: (False, False)}


def test_likely_slips_are_remarked_on(tmp_path):
    dry = {"name": "dry", "tank_levels": "lowest", "start": "20:00"}
    text = with_sections(HILLSIDE, "[TIMES]\nStart ClockTime 6 am")
    remarks = " ".join(hillside(tmp_path, FIRE, dry, text=text).problem.remarks)
    assert "begins at 20:00 by the clock" in remarks and "call that 14:00" in remarks
    assert "the fire burns from the start of the run, for 24 h" in remarks
    assert "tank Tower starts at its minimum level" in remarks


def test_a_new_tank_starts_at_its_own_lowest_level_and_may_use_its_reserve(tmp_path):
    tank = {"count": 1, "at": ["A5", "D1"], "diameter": ["8 m"], "riser": {"length": "30 m"}}
    tank |= {"overflow_elevation": ["68 m"], "lowest_elevation": ["64 m"], "reserve_depth": ["2 m"]}
    case = {"name": "outage", "tank_levels": "lowest", "use_reserve": True, "running": []}
    keys = {"kind": "water-system", "keep": False, "new_tanks": tank | {"cost": "500 * volume"}}
    problem = hillside(tmp_path, case | {"duration": "3 h"}, text=HILLSIDE, **keys).problem
    design = problem.decode(problem.options[None] - 1)
    written = problem.write(design[0], ".inp")
    (new,) = set(problem.read(written, "design.inp").model.solved.nodes[-2:]) - {"Tower"}
    text = re.sub(r"LINK Pump .*\n", "", written.decode()).replace("Tower 62 4 1", "Tower 62 1 0")
    text, edits = re.subn(rf"(?m)^\s*{new}\s+62\s+\S+\s+2\s", f"{new} 62 2 0 ", text)
    text = with_sections(text, "[STATUS]\nPump Closed")
    truth = pressures(tmp_path, text, problem.elements["junction"], until=3 * HOUR)
    assert edits == 1
    for batch in (problem.batch(design), problem.read(written, "design.inp")):
        assert batch.case("outage")["pressure"][:, 0].min(axis=0) == pytest.approx(truth, abs=0.02)


def test_an_event_pays_the_tariff_of_its_own_hours(tmp_path):
    case = {"name": "evening", "start": "19:00", "duration": "1 h", "running": "Pump"}
    study = hillside(tmp_path, case, text=HILLSIDE, tariff={"0:00": 0.1, "18:00": 0.3})
    problem = study.problem
    for batch in (problem.batch(0 * problem.options[None]), problem.as_given()):
        event = batch.case("evening")
        assert event["energy_cost"] / (event["pump_energy"] / 3.6e6) == pytest.approx([0.3])


@pytest.mark.parametrize("start", ["19:40", "7:40 PM"])
def test_a_clock_start_that_epanet_truncates_is_taken_as_written(tmp_path, start):
    """EPANET reads 8:40 AM as 8:39:59."""
    text = with_sections(HILLSIDE, "[TIMES]\nStart ClockTime 8:40 AM")
    problem = hillside(tmp_path, FIRE | {"start": start, "duration": "1 h"}, text=text).problem
    assert problem.cases[FIRE["name"]].load.start == 11 * 3600
    assert "begins at 19:40 by the clock" in " ".join(problem.remarks)
