"""What a load case does where a study does not say."""

import numpy as np
import pytest
from plain_epanet import plain_run
from towns import CATALOGUE, TOWN, edited

import pipefront
from pipefront.errors import InputError

WELL = """
[JUNCTIONS]
A 10 9
B 12 14
Hill 30 0
W 5 -16
[RESERVOIRS]
R 55
[PIPES]
p1 R A 700 200 130
p2 A B 500 150 130
p3 W B 300 150 130
p4 A Hill 400 100 130
[PATTERNS]
back -1
[OPTIONS]
Units LPS
"""
WELLS = {
    "a negative demand": (),
    "a negative category": ("W 5 -16", "W 5 0", "[PATTERNS]", "[DEMANDS]\nW -16\n[PATTERNS]"),
    "a negative pattern": ("W 5 -16", "W 5 16 back"),
}


def problem_of(folder, text, *cases, **keys):
    (folder / "town.inp").write_text(text)
    keys = {
        "kind": "pipe-sizing",
        "catalogue": CATALOGUE,
        "keep": True,
        "min_pressure": "0 m",
    } | keys
    keys |= {"network": folder / "town.inp", "load_cases": list(cases)}
    return pipefront.load({"problem": keys}).problem


def batches(problem):
    return problem.batch(0 * problem.options[None]), problem.as_given()


@pytest.mark.parametrize("well", WELLS)
def test_a_multiplier_and_uncertainty_spare_a_well(tmp_path, well):
    peak = {"name": "peak", "demand_multiplier": 2, "flat_demand": True}
    drawn = {"name": "drawn", "demand_spread": 0.3, "confidence": 0.5, "draws": 60}
    problem = problem_of(tmp_path, edited(*WELLS[well], text=WELL), peak, drawn)
    truth = plain_run(edited("10 9", "10 18", "12 14", "12 28", text=WELL)).pressure[0, :4]
    for batch in batches(problem):
        assert batch.case("peak")["pressure"][0, 0] == pytest.approx(truth, abs=2e-3)
        demand = problem.families["drawn"].solve(batch, np.arange(5), True)["demand"][0]
        assert demand[:, 3] == pytest.approx(-0.016, rel=1e-4) and demand[:, 0].std() > 1e-4
    assert plain_run(batch.case_file("peak")).pressure[0, :4] == pytest.approx(truth, abs=2e-3)


def test_a_well_that_shares_a_junction_is_spared_unless_asked(tmp_path):
    text = edited("[PATTERNS]", "[DEMANDS]\nB 14\nB -5\n[PATTERNS]", text=WELL)
    peak = {"name": "peak", "demand_multiplier": 2}
    problem = problem_of(tmp_path, text, peak, peak | {"name": "all", "scale_inflows": True})
    for batch in batches(problem):
        found = [batch.case(name)["demand"][0, 0, 1] for name in ("peak", "all")]
        assert found == pytest.approx([0.023, 0.018], rel=1e-4)


@pytest.mark.parametrize("well", WELLS)
def test_a_well_is_a_source_of_resilience(tmp_path, well):
    run, least = plain_run(WELL), 20
    demand, head, needed = run.demand[0], run.head[0], run.elevation[0, :2] + least
    supplied = -demand[3:] @ head[3:]
    truth = demand[:2] @ (head[:2] - needed) / (supplied - demand[:2] @ needed)
    problem = problem_of(tmp_path, edited(*WELLS[well], text=WELL), min_pressure=f"{least} m")
    for batch in batches(problem):
        assert batch["todini"][0, 0] == pytest.approx(truth, abs=1e-4)


def test_an_hour_without_demand_has_the_resilience_of_the_worst_other(tmp_path):
    text = edited("-16", "0", "back -1", "1 0 1 0.5\n[TIMES]\nDuration 2", text=WELL)
    for batch in batches(problem_of(tmp_path, text, min_pressure="20 m")):
        idle, peak, half = batch["todini"][:, 0]
        assert 0 < idle == peak < half < 1


def test_sources_that_are_too_low_give_no_resilience(tmp_path):
    assert problem_of(tmp_path, WELL, min_pressure="60 m").as_given()["todini"] < 0


@pytest.mark.parametrize("fire", [{"fire_flow": {"Hill": "14 L/s"}}, {"at_each": ["A", "Hill"]}])
def test_a_hydrant_has_a_limit_during_its_own_fire(tmp_path, fire):
    residual = plain_run(edited("Hill 30 0", "Hill 30 14", text=WELL)).pressure[0, 2]
    assert 0 < residual < 14

    def verdicts(**keys):
        case = {"name": "fire", "fire_flow": "14 L/s", "min_pressure": "14 m"} | fire | keys
        problem = problem_of(tmp_path, WELL, case, pressure_at="has:demand")
        design = 0 * problem.options
        return problem.evaluate(design).feasible[0], problem.verify(design).feasible

    assert verdicts() == (False, False)
    assert verdicts(hydrant_pressure=f"{residual - 0.1} m") == (True, True)
    assert verdicts(hydrant_pressure="none") == (True, True)


def test_a_spared_hydrant_has_no_limit_during_another_fire(tmp_path):
    case = {"name": "fire", "fire_flow": "14 L/s", "at_each": ["A", "Hill"], "confidence": 0.5}
    problem = problem_of(tmp_path, WELL, case, min_pressure="30 m", pressure_at="has:demand")
    found = problem.verify(0 * problem.options)
    assert found.feasible and found.families[0].held == 1


def test_a_fire_draws_water(tmp_path):
    with pytest.raises(InputError, match="above 0"):
        problem_of(tmp_path, WELL, {"name": "fire", "fire_flow": {"A": "-5 L/s"}})


def test_a_reserve_without_tanks_is_remarked_on(tmp_path):
    problem = problem_of(tmp_path, WELL, {"name": "dry", "use_reserve": True})
    assert "`use_reserve` does nothing" in problem.remarks[0]


@pytest.mark.parametrize(("hours", "holds"), [(0.5, True), (1, False)])
def test_a_reserve_holds_the_minimum_volume_of_the_file(tmp_path, hours, holds):
    """The town draws 32 m³ an hour. A cylinder would hold 77 m³ below the minimum level."""
    case = {"name": "cut", "tank_levels": "lowest", "use_reserve": True, "running": []}
    text = edited("0.5 6 14 0", "0.5 6 14 25", "p3 A C 900 150 120 0 CV", "", text=TOWN)
    problem = problem_of(tmp_path, text, case | {"duration": f"{hours} h"})
    design = 0 * problem.options
    assert problem.evaluate(design).feasible[0] == problem.verify(design).feasible == holds


@pytest.mark.parametrize(("closed", "runs"), [("tag:station", False), ("p?", False), ("pu", True)])
def test_a_duplicate_is_out_with_its_station_but_stands_by_for_one_pump(tmp_path, closed, runs):
    pump = {"name": "same", "cost": 1000, "flow": "30 L/s", "head": "42 m"}
    keys = {"kind": "water-system", "pumps": {"pu": {"catalogue": [pump], "action": "duplicate"}}}
    case = {"name": "out", "closed": closed, "duration": "0 h"}
    problem = problem_of(tmp_path, TOWN + "[TAGS]\nLINK pu station\n", case, pipes="p2", **keys)
    design = problem.decode(problem.options[None] - 1)
    for batch in (problem.batch(design), problem.read(problem.write(design[0], ".inp"), "d.inp")):
        assert batch.case("out").states.speed.any() == runs


def test_customers_are_never_under_suction_where_no_pressure_is_stated(tmp_path):
    keys = {"kind": "water-system", "pipes": "p2", "min_pressure": None}
    for multiplier, holds in ((2, True), (6, False)):
        problem = problem_of(
            tmp_path, WELL, {"name": "peak", "demand_multiplier": multiplier}, **keys
        )
        run = plain_run(problem.as_given().case_file("peak"))
        assert (run.pressure[0, :2].min() > 0) == holds
        assert problem.verify(0 * problem.options).feasible == holds
