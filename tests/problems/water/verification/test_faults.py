"""Each way in which a design was once verified wrongly, with the right answer found by hand."""

import re
import warnings
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from plain_epanet import plain_run
from towns import CATALOGUE, TOWN, edited, network_of

import pipefront
from pipefront.evaluators.water.overrides import Overrides
from pipefront.networks.water.loads import Load
from pipefront.problems.water.verification import verifier
from pipefront.problems.water.verification.limits import Allowances
from pipefront.problems.water.verification.verifier import Terms, Verifier


def main(demand=20, head=50, more="", junctions=""):
    """One pipe of 1 km from a reservoir to a customer at level 0."""
    return (
        f"[JUNCTIONS]\nA 0 {demand}\n{junctions}\n[RESERVOIRS]\nR {head}\n"
        f"[PIPES]\np R A 1000 150 120\n{more}\n[OPTIONS]\nUnits LPS\n"
    )


def loss(litres, mm):
    """In that pipe, by Hazen and Williams."""
    return 10.667 * 1000 * (litres / 1000 / 120) ** 1.852 / (mm / 1000) ** 4.871


def least_size(litres, head):
    return next(mm for mm in (80, 100, 150, 200, 300) if loss(litres, mm) <= head)


@pytest.fixture
def study(tmp_path):
    def load(text, constraints=(), **problem):
        (tmp_path / "net.inp").write_text(text)
        block = {"kind": "pipe-sizing", "network": tmp_path / "net.inp", "catalogue": CATALOGUE}
        block |= {"min_pressure": "20 m", "pipes": ["p"]} | problem
        return pipefront.load({"problem": block, "constraints": list(constraints)})

    return load


def chosen(study):
    """The size (mm) of the cheapest design, on which the search and the proof must agree."""
    problem = study.problem
    found = problem.evaluate(np.arange(problem.options[0])[:, None])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert [problem.verify(d).feasible for d in found.designs] == found.feasible.tolist()
    return (80, 100, 150, 200, 300)[found.feasible.argmax()] if found.feasible.any() else None


def audit(text, load=None, overrides=None, rows=1):
    proof = Verifier(network_of(text), load or Load())
    overrides = replace(overrides or Overrides(), choices=np.zeros((rows, 1), int))
    states = proof.engine.solve(overrides)
    return states, proof.audit(states, overrides, Terms())


def says(sentences, *words):
    return any(all(word in sentence for word in words) for sentence in sentences)


PUMPED = "[JUNCTIONS]\nS 0 0\nA 0 20\n[RESERVOIRS]\nR {}\n[PIPES]\np S A 1000 150 120\n"
PUMPED += "[PUMPS]\npu R S {}\n[CURVES]\nc 12 30\n[OPTIONS]\nUnits LPS\n"


def test_a_sound_file_is_run_in_both_versions_without_a_word():
    _, found = audit(TOWN)
    assert found.engines == ["EPANET 2.3", "EPANET 2.2"]
    assert not (found.warnings or found.faults or found.unchecked)


def test_a_pump_gives_its_stated_kilowatts(study):
    text, lift = PUMPED.format(0, "POWER 6"), 6000 / (9802 * 0.02)
    states, found = audit(text)
    assert states.pressure[0, 0, 0] == pytest.approx(lift, rel=1e-3)
    assert says(found.warnings, "EPANET 2.3 on its own", "pump pu by 34") and not found.faults
    assert chosen(study(text, pressure_at=["A"])) == least_size(20, lift - 20) == 200


def test_a_pump_that_epanet_stalls_is_started_again():

    text = next(Path(find_spec("epyt").origin).parent.rglob("ky11.inp")).read_text()
    states, found = audit(text)
    older, customers = plain_run(text), states.required[0, 0] > 0
    psi = states.pressure[0, 0] / 0.3048 * 0.4333
    assert psi[customers] == pytest.approx(older.pressure[0, : len(psi)][customers], abs=0.05)
    assert says(found.warnings, "EPANET 2.3 on its own", "~@Pump-14")


def test_a_tight_accuracy_that_uses_up_the_trials_gives_way_to_the_files_own():
    text = next(Path(find_spec("epyt").origin).parent.rglob("MICROPOLIS_v1.inp")).read_text(
        "latin1"
    )
    states, _ = audit(text, Load(duration=0))
    older = plain_run(re.sub(r"(?im)^\s*Duration.*$", "Duration 0", text))
    customers = np.flatnonzero(states.required[0, 0] > 0)
    psi = states.pressure[0, 0, customers] / 0.3048 * 0.4333
    assert psi == pytest.approx(older.pressure[0, customers], abs=0.05)


@pytest.mark.parametrize("diameter", [3, 4.4, 5, 7.3, 8])
def test_an_empty_tank_supplies_nothing(diameter):
    tank = f"q A T 100 150 120\n[TIMES]\nDuration 12\n[TANKS]\nT 44 2 0.5 5 {diameter} 0"
    states, found = audit(main(more=tank))
    given = np.diff(states.time[:, 0]) @ states.supply[:-1, 0, 1]
    assert given == pytest.approx(np.pi / 4 * diameter**2 * 1.5, abs=0.02)
    assert states.pressure[-1, 0, 0] == pytest.approx(50 - loss(20, 150), abs=0.02)
    assert not found.faults


def test_a_run_in_which_an_empty_tank_supplies_is_set_aside():
    tanks = (f"q A T 100 150 120\n[TIMES]\nDuration 12\n[TANKS]\nT 44 2 0.5 5 {d} 0" for d in "345")
    found = [text for tank in tanks for text in audit(main(more=tank))[1].warnings]
    assert says(found, "errs", "tank T by", "set aside")


def test_an_emitter_draws_no_water_in():
    states, found = audit(main(more="q A H 10 100 120\n[EMITTERS]\nH 2", junctions="H 60 0"))
    assert states.pressure[0, 0, 0] == pytest.approx(50 - loss(20, 150), abs=0.02)
    assert says(found.warnings, "EPANET 2.2", "an emitter draws water in", "junction H")
    assert found.engines == ["EPANET 2.3"] and says(found.unchecked, "EPANET 2.2")


def test_a_disabled_control_does_not_act():
    twin = "q R A 1000 150 120\n[CONTROLS]\nLINK q CLOSED IF NODE A ABOVE 10 DISABLED"
    states, found = audit(main(more=twin))
    assert states.flow[0, 0] == pytest.approx([0.01, 0.01], rel=1e-4)
    assert not (found.faults or found.warnings)


def test_a_fire_is_delivered_in_full_under_pressure_driven_demand(study):
    text = main(demand=0) + "Demand Model PDA\nRequired Pressure 45\n"
    fire = {"name": "fire", "fire_flow": {"A": "36 L/s"}, "min_pressure": "20 m"}
    assert chosen(study(text, load_cases=[fire])) == least_size(36, 30) == 200


def test_demand_is_what_is_asked_and_delivered_is_what_is_got(study):
    text = main(head=12) + "Demand Model PDA\nRequired Pressure 20\n"
    batch = study(text).problem.as_given()
    assert batch["demand"].item() == pytest.approx(0.02, rel=1e-4)
    share = (batch["pressure"].item() / 20) ** 0.5
    assert batch["delivered"].item() == pytest.approx(0.02 * share, rel=1e-4)


@pytest.mark.parametrize("model", ["", "Demand Model PDA\nRequired Pressure 20\n"])
def test_a_customer_who_is_cut_off_fails_any_design(model, study):
    spur = "q A B 10 100 120\n[CONTROLS]\nLINK q CLOSED AT TIME 2\n[TIMES]\nDuration 3"
    text = main(more=spur, junctions="B 0 1") + model
    assert chosen(study(text, pressure_at=["A"])) is None
    assert says(study(text).evaluate().audit.faults, "cut off", "junction B at 2:00")
    spared = study(text, pressure_at=["A"], allow_cut_off=["B"])
    assert chosen(spared) == 150
    assert says(spared.evaluate().audit.warnings, "cut off", "junction B")


def test_a_customer_too_high_for_any_water_is_cut_off(study):
    text = main(more="q A B 10 100 120", junctions="B 45 1")
    text += "Demand Model PDA\nRequired Pressure 20\n"
    assert chosen(study(text, pressure_at=["A"])) == least_size(20, 5) == 200


def test_a_pump_past_its_curve_is_named_unless_that_is_allowed(study):
    text = PUMPED.format(60, "HEAD c")
    fire = {"load_cases": [{"name": "fire", "fire_flow": {"A": "10 L/s"}}]}
    assert chosen(study(text)) == 150 and chosen(study(text, **fire)) is None
    assert says(study(text, **fire).evaluate().audit.faults, "'fire'", "pump pu by 25%")
    allowed = study(text, allow_runout=True, **fire)
    assert chosen(allowed) == 200
    assert says(allowed.evaluate().audit.warnings, "pump pu by 25%")


def test_a_closed_pipe_is_opened_by_no_control_or_rule(study):
    standby = "q R A 1000 300 120\n[CONTROLS]\nLINK q OPEN IF NODE A BELOW 45\n[TIMES]\nDuration 1"
    rule = "\n[RULES]\nRULE 1\nIF SYSTEM TIME > 0\nTHEN PIPE q STATUS IS OPEN"
    repair = [{"name": "repair", "closed": ["q"]}]
    assert chosen(study(main(more=standby + rule), load_cases=repair)) == least_size(20, 30)


def test_the_studys_duration_is_the_period_of_its_limits(study):
    text = main(demand="20 day", more="[PATTERNS]\nday 0.2 1 2")
    assert chosen(study(text)) == least_size(4, 30) == 80
    assert says(study(text).evaluate().audit.unchecked, "`duration`")
    assert chosen(study(text, duration="2 h")) == least_size(40, 30) == 200


def test_a_pressure_is_a_true_one_whatever_the_specific_gravity(study):
    text = main() + "Specific Gravity 0.5\n"
    assert chosen(study(text)) == least_size(20, 50 - 20 / 0.5) == 200
    batch = study(text).problem.as_given()
    assert batch["pressure"].item() == pytest.approx(plain_run(text).pressure[0, 0])
    assert batch["head"].item() == pytest.approx(plain_run(text).head[0, 0])


def test_both_parts_of_a_split_pipe_leak(study):
    problem = study(main(more="[LEAKAGE]\np 15 0.1"), split=True).problem
    written = problem.write(np.array([2.5]), ".inp").decode()
    leaks = [row.fields for row in network_of(written).rows if row.section == "LEAKAGE"]
    assert leaks == [["p", "15", "0.1"], ["p-b", "15", "0.1"]]
    assert says(problem.verify(np.array([2.5])).audit.unchecked, "EPANET 2.2", "leakage")


def test_a_failure_names_the_load_case_and_the_junctions_that_are_cut_off(study):
    island = main(more="q X Y 10 100 120", junctions="X 0 0\nY 0 1")
    assert study(island).evaluate().failure == (
        "the simulation did not converge in the base case, "
        "where junctions Y, X are cut off from every source"
    )


def test_warnings_name_the_element_the_time_and_the_row():
    weak = edited("c 30 42", "c 30 20")
    assert says(audit(weak)[1].warnings, "cannot deliver the head", "pump pu at 0:00")
    fires = Overrides(
        np.zeros((2, 1), int), fire_node=np.array([-1, 3]), fire_flow=np.array([0, 0.3])
    )
    proof = Verifier(network_of(TOWN), Load(start=7200, duration=0))
    terms = Terms(verifier.Place("fires", lambda row: f"row {row}"))
    found = proof.audit(proof.engine.solve(fires), fires, terms)
    assert says(found.warnings, "load case 'fires'", "below zero", "junction D", "2:00 (row 1)")


def test_a_limit_must_hold_in_both_versions_where_both_obey_physics(study):
    """In EPANET 2.2 a valve's metres are of water, and in 2.3 of the liquid."""
    text = main(0, 90, "[VALVES]\nv A B 150 PRV 30", "B 0 5") + "Specific Gravity 1.2\n"
    found = study(text, min_pressure="33 m").evaluate()
    assert not found.violations and not found.feasible
    assert says(found.audit.faults, "EPANET 2.2", "'pressure >= 33 m'", "junction B by 3 m")
    assert study(text, min_pressure="29 m").evaluate().feasible


def test_a_loose_accuracy_is_named():
    text = edited("Duration 8", "Duration 0", "Accuracy 0.00001", "Trials 2")
    assert says(audit(text)[1].warnings, "Raise Trials", "does not converge")


def test_a_result_that_breaks_a_law_is_a_fault():
    proof = Verifier(network_of(TOWN), Load())
    states = proof.engine.solve(Overrides())
    states.flow[3, 0, 0] += 0.002
    assert says(
        proof.audit(states, Overrides(), Terms()).faults, "flows do not balance", "junction A"
    )
    proof.load = replace(proof.load, closed=("p2",))
    assert says(
        proof.audit(proof.engine.solve(Overrides()), Overrides(), Terms()).faults,
        "closed link",
        "link p2",
    )


def test_a_customer_who_is_cut_off_suspends_the_laws_only_nearby():
    spurs = "q A B 10 100 120 0 Closed\nr A C 10 100 120"
    proof = Verifier(network_of(main(more=spurs, junctions="B 0 1\nC 0 1")), Load())
    states, terms = proof.engine.solve(Overrides()), Terms(allowed=Allowances(allow_cut_off=["B"]))
    assert not proof.audit(states, Overrides(), terms).faults
    states.flow[0, 0, 2] += 0.002
    assert says(
        proof.audit(states, Overrides(), terms).faults, "flows do not balance", "junction C"
    )


def test_suction_that_only_epanet_22_shows_is_a_fault(study):
    """In 2.2 the valve holds 30 m of water, which is 25 m of this liquid, and B stands at 27 m."""
    more = "q V B 10 150 120\n[VALVES]\nv A V 150 PRV 30\n[OPTIONS]\nSpecific Gravity 1.2"
    text = main(0, 80, more, "V 0 0\nB 27 1")
    assert plain_run(text).pressure[0, 2] < -2
    with warnings.catch_warnings(action="ignore"):
        found = study(text, kind="water-system", min_pressure=None).problem.verify(np.array([2]))
    assert not found.violations
    assert says(found.audit.faults, "EPANET 2.2", "customer_suction")


@pytest.mark.parametrize("valve", [False, True])
def test_a_member_starts_from_the_one_before_only_on_plain_pipes(valve):
    more = "q A B 500 100 120\nr R B 900 100 120\n" + "[VALVES]\nv A V 100 PRV 20" * valve
    engine = Verifier(network_of(main(5, 50, more, "B 0 1\n" + "V 0 0" * valve)), Load()).engine
    fires = Overrides(np.zeros((2, 1), int), fire_node=np.arange(2), fire_flow=np.full(2, 0.01))
    cold, warm = (engine.solve(replace(fires, warm_starts=flag)) for flag in (False, True))
    assert warm.pressure == pytest.approx(cold.pressure, abs=1e-5)
    assert np.array_equal(warm.log.values, cold.log.values) == valve
