import numpy as np
import pytest
from fire_studies import (
    FIRE,
    INSTANT,
    ONE_PIPE,
    REPAIR,
    flow_at_loss,
    hillside,
    pressures,
    with_fire,
    with_sections,
)
from scipy.stats import binomtest, norm
from water import study_of

from pipefront.errors import InputError


def closing(link):
    return f"[STATUS]\n{link} Closed"


def test_each_fire_agrees_with_a_run_of_its_own(tmp_path):
    problem = hillside(tmp_path, FIRE).problem
    design, fires = problem.sample(1, seed=1), problem.families["fire"]
    text, junctions = problem.write(design[0], ".inp").decode(), problem.elements["junction"]
    truth = [pressures(tmp_path, with_fire(text, name, 25), junctions) for name in fires.ids]
    found = fires.solve(problem.batch(design), fires.everyone)["pressure"][0]
    assert len(fires) == 25
    assert found == pytest.approx(np.array(truth), abs=0.02)


def test_a_family_scores_as_its_cases_written_out(tmp_path):
    limits = ["velocity <= 2.5 m/s"]
    problem = hillside(tmp_path, FIRE | {"at_each": "[AD]?"}, REPAIR, constraints=limits).problem
    cases = [
        {"name": k, "fire_flow": {k: "25 L/s"}, "min_pressure": "14 m"}
        for k in problem.families["fire"].ids
    ]
    cases += [
        {"name": k, "closed": k, "min_pressure": "20 m"} for k in problem.families["repair"].ids
    ]
    written, genes = (
        hillside(tmp_path, *cases, constraints=limits).problem,
        problem.sample(20, 0) // 2,
    )
    found, excess = problem.probe(genes)
    assert found.violation == pytest.approx(written.evaluate(genes).violation, rel=1e-3)
    assert 0 < found.feasible.sum() + 1 < len(genes)
    assert ((excess > 0).any(axis=1) == ~found.feasible).all()
    assert [problem.evaluate(row).violation[0] for row in genes[:3]] == list(found.violation[:3])


def test_a_written_file_with_joints_has_the_same_cases(tmp_path):
    uncertain = {"name": "uncertain", "demand_spread": 0.3, "confidence": 0.5, "draws": 60}
    problem = hillside(tmp_path, FIRE, REPAIR, uncertain, split=True, keep=False).problem
    design = problem.decode(problem.sample(1, seed=0))
    file = problem.read(problem.write(design[0], ".inp"), "design.inp")
    assert b"-joint" in problem.write(design[0], ".inp")
    for family in problem.families.values():
        searched = family.solve(problem.batch(design), family.everyone)["pressure"]
        written = family.solve(file, family.everyone, proof=True)["pressure"]
        assert written == pytest.approx(searched, abs=0.01)


def test_verification_names_every_fire_that_fails(tmp_path):
    study = hillside(tmp_path, FIRE)
    customers, account = study.problem.families["fire"].ids, study.evaluate()
    lowest = {k: pressures(tmp_path, with_fire(INSTANT, k, 25), customers).min() for k in customers}
    failing = {f"fire at {name}": value for name, value in lowest.items() if value < 14}
    found = {m.member: m.value for m in account.violations if m.constraint == "pressure >= 14 m"}
    assert found == pytest.approx(failing, abs=0.05)
    assert 3 < len(failing) < 25
    assert account.to_json()["families"][0]["held"] == 25 - len(failing)
    assert f"in 'fire' ({account.violations[0].member})" in account.violations[0].place


def test_pressure_at_spares_junctions_in_every_case(tmp_path):
    case = {"name": "peak", "demand_multiplier": 1.5}
    study = hillside(tmp_path, case, min_pressure="100 m", pressure_at=["A1", "Close?"])
    broken = {(margin.case, margin.element) for margin in study.evaluate().violations}
    assert broken == {(name, k) for name in ("", "peak") for k in ("A1", "Close1", "Close2")}


def test_closures_that_cut_off_customers_are_named_and_set_aside(tmp_path):
    study = hillside(tmp_path, REPAIR)
    closures = study.problem.families["repair"]
    aside = set(closures.whole().ids) - set(closures.ids)
    assert aside == {f"P{k}" for k in range(29, 34)}
    assert "P31 (junction Close1, Close2)" in study.problem.remarks[0]
    assert study.problem.remarks[0] in study.evaluate().audit.unchecked


def test_a_check_valve_is_no_way_round_a_closure(tmp_path):
    back = with_sections(ONE_PIPE, "[PIPES]\nback J R 1000 150 130 0 CV")
    problem = study_of(tmp_path, back, load_cases=[REPAIR | {"close_each": "*"}]).problem
    assert problem.families["repair"].ids == ["back"]


def test_nor_is_an_empty_tank(tmp_path):
    for level, kept in ((1, ["feed"]), (2, ["P", "feed"])):
        tank = f"[TANKS]\nT 60 {level} 1 5 10 0\n[PIPES]\nfeed T J 100 150 130"
        cases = [REPAIR | {"close_each": "*"}]
        problem = study_of(tmp_path, with_sections(ONE_PIPE, tank), load_cases=cases).problem
        assert problem.families["repair"].ids == kept
        assert len(problem.remarks) == 2 - len(kept)


@pytest.mark.parametrize(("pattern", "keys"), [("PATTERN on", {}), ("", {"running": "Standby"})])
def test_a_pump_that_is_started_is_a_way_round_whatever_its_status(tmp_path, pattern, keys):
    standby = f"[PUMPS]\nStandby Well J HEAD c {pattern}\n[STATUS]\nStandby Closed"
    more = f"[RESERVOIRS]\nWell 0\n{standby}\n[CURVES]\nc 20 15\n[PATTERNS]\non 1"
    cases = [REPAIR | {"close_each": "P"} | keys]
    study = study_of(tmp_path, with_sections(ONE_PIPE, more), load_cases=cases)
    (miss,) = study.evaluate().violations
    assert (miss.member, miss.value) == ("P closed", pytest.approx(15, abs=0.01))


def test_a_closure_is_not_set_aside_where_a_parallel_pipe_can_help(tmp_path):
    study = study_of(
        tmp_path, ONE_PIPE, action="duplicate", load_cases=[REPAIR | {"close_each": "P"}]
    )
    assert study.problem.families["repair"].ids == ["P", "P-dup"]
    assert study.problem.evaluate(np.arange(6)[:, None]).feasible.tolist() == [0, 0, 0, 1, 1, 1]
    assert [study.problem.verify(np.array([k])).feasible for k in (0, 3)] == [False, True]


def test_a_dead_end_without_customers_may_be_shut_off(tmp_path):
    text = with_sections(ONE_PIPE, "[JUNCTIONS]\nEnd 20 0\n[PIPES]\nP2 J End 10 100 100")
    study = study_of(
        tmp_path, text, min_pressure="10 m", load_cases=[REPAIR | {"min_pressure": "30 m"}]
    )
    assert study.problem.families["repair"].ids == ["P2"]
    assert study.evaluate().feasible


def test_objectives_take_the_worst_case_or_the_share_that_hold(tmp_path):
    goals = [
        {"maximize": 'pressure["B3"]', "case": "repair"},
        {"maximize": "cases_held", "case": "fire"},
    ]
    study = hillside(tmp_path, FIRE, REPAIR | {"confidence": 0}, objectives=goals)
    problem, as_it_stands = study.problem, np.zeros(len(study.problem.options), int)
    links, customers = problem.families["repair"].ids, problem.families["fire"].ids
    worst = min(pressures(tmp_path, with_sections(INSTANT, closing(k)), ["B3"])[0] for k in links)
    held = [
        pressures(tmp_path, with_fire(INSTANT, k, 25), customers).min() >= 14 for k in customers
    ]
    found = problem.evaluate(as_it_stands)
    assert found.feasible[0]
    assert -found.objectives[0] == pytest.approx([worst, np.mean(held)], abs=0.005)
    assert list(study.evaluate().objectives.values()) == pytest.approx(
        -found.objectives[0], abs=0.005
    )


def test_a_confidence_lets_a_share_of_fires_fail(tmp_path):
    held = hillside(tmp_path, FIRE).evaluate().families[0].held
    for count in (held, held + 1):
        study = hillside(tmp_path, FIRE | {"confidence": count / 25})
        assert study.evaluate().feasible == (count == held)
        assert study.problem.evaluate(0 * study.problem.options).feasible[0] == (count == held)


@pytest.mark.parametrize(("share", "searched", "verified"), [(0.89, 0, 0), (0.93, 1, 1)])
def test_uncertain_demand_holds_in_the_share_that_the_normal_law_gives(
    tmp_path, share, searched, verified
):
    flow = 0.020 * (1 + 0.2 * norm.ppf(share))
    loss = 10 * (flow / flow_at_loss(10, 0.15)) ** 1.852
    case = {"name": "uncertain", "demand_spread": 0.2, "confidence": 0.9, "draws": 8000}
    study = study_of(tmp_path, ONE_PIPE, min_pressure=f"{50 - loss} m", load_cases=[case])
    account = study.evaluate()
    (record,) = account.families
    assert record.share == pytest.approx(share, abs=0.01)
    interval = binomtest(record.held, 8000).proportion_ci(method="wilson")
    assert record.interval == pytest.approx(interval)
    assert (study.problem.evaluate([2]).feasible[0], account.feasible) == (searched, verified)
    assert "95% interval" in " ".join(account.audit.checked)


def test_verification_draws_afresh_and_asks_less_than_the_search(tmp_path):
    case = {"name": "uncertain", "demand_spread": 0.9, "confidence": 0.9}
    draws = study_of(tmp_path, ONE_PIPE, load_cases=[case]).problem.families["uncertain"]
    fresh = draws.for_proof()
    assert draws.factors.min() == 0
    assert abs(np.corrcoef(draws.factors[:, 0], fresh.factors[:, 0])[0, 1]) < 0.03
    passes = [len(fresh) - fresh.allowed_failures - k for k in (0, 1)]
    lows = [binomtest(held, len(fresh)).proportion_ci(method="wilson").low for held in passes]
    assert lows[0] >= 0.9 > lows[1]
    assert draws.allowed_failures < fresh.allowed_failures - 100


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ({"fire_flow": "25 L/s"}, "say where the fire is"),
        ({"at_each": "*"}, "needs one `fire_flow`"),
        ({"at_each": "*", "fire_flow": "25"}, "fire_flow: '25' needs its unit"),
        ({"at_each": "*", "fire_flow": "1 L/s", "close_each": "*"}, "only one of"),
        ({"at_each": "A?", "fire_flow": "1 L/s", "except": "B1"}, "except: none of these"),
        ({"close_each": []}, "close_each: name at least one"),
        ({"demand_spread": 0.1}, "'confidence' is missing"),
        ({"demand_spread": 0.1, "confidence": 1}, "below 1"),
        ({"demand_spread": 0.1, "confidence": 0.99, "draws": 100}, "takes at least"),
        ({"confidence": 0.9}, "`confidence` goes with"),
        ({"start": "1 h", "times": "0 h"}, "an event is checked at every step"),
        ({"start": "-1 h"}, "start: give a time"),
        ({"tank_levels": "empty"}, "'empty' is no level"),
        ({"tank_levels": {"Towr": "full"}}, "Did you mean 'Tower'"),
        ({"tank_levels": {"Tower": "9 m"}}, "tank 'Tower' holds levels from 1 m to 6 m"),
        ({"running": "P1"}, "unknown pump 'P1'"),
        ({"running": "Pump", "closed": "Pump"}, "is also closed"),
    ],
)
def test_a_faulty_load_case_is_refused(tmp_path, case, message):
    with pytest.raises(InputError, match=message):
        hillside(tmp_path, {"name": "odd", **case})


def test_a_goal_must_name_a_load_case_that_suits_it(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'fire'"):
        hillside(tmp_path, FIRE, objectives=[{"maximize": "todini", "case": "fires"}])
    with pytest.raises(InputError, match="all its closures are left out"):
        goals = [{"maximize": "todini", "case": "repair"}]
        hillside(tmp_path, REPAIR | {"close_each": "P33"}, objectives=goals)
    with pytest.raises(InputError, match="'cases_held' needs a load case"):
        hillside(tmp_path, objectives=[{"maximize": "cases_held"}])


@pytest.mark.parametrize("in_case", [False, True])
def test_pressure_at_needs_a_least_pressure(tmp_path, in_case):
    case, keys = {"name": "peak", "constraints": ["pressure >= 5 m"]}, {}
    (case if in_case else keys)["pressure_at"] = "J"
    keys |= {"kind": "water-system", "pipes": "P", "min_pressure": None}
    with pytest.raises(InputError, match="pressure_at: this says where"):
        study_of(tmp_path, ONE_PIPE, load_cases=[case], **keys)
