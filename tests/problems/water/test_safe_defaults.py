"""What a study leaves unsaid is taken as a careful engineer would take it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plain_epanet import plain_run
from small_systems import PIPES, ROOMY, TOWN, run_of, system, town

from pipefront.errors import InputError, InputWarning

SCHEDULED = {"P": {"schedule": "6 h"}}
SECOND_TANK = town("[TANKS]\n U 55 3 0.5 6 10 0\n[PIPES]\n 5 main U 900 150 120")
REFILLED = "final_level >= initial_level"
NEVER_EMPTY = "lowest_level >= reserve_level + 0.01 m"
CISTERN = """
[JUNCTIONS]
 in 0 0
 out 0 4
 stub 0 0
[RESERVOIRS]
 R 60
[TANKS]
 T 30 5 0 8 20 0
[PIPES]
 1 R in 10 100 120
 2 T out 10 100 120
 3 out stub 10 100 120
 4 gate T 10 100 120
[JUNCTIONS]
 gate 0 0
[VALVES]
 V in gate 100 FCV 4
[OPTIONS]
 Units LPS
"""


def texts(problem):
    return [limit.text for limit in problem.constraints]


def test_a_schedule_may_not_live_on_the_tank(tmp_path):
    results = system(tmp_path, ROOMY, pumps=SCHEDULED).run()
    level = results.metrics("final_level - initial_level").to_numpy()
    assert results.best.feasible and level.min() >= 0
    spent = system(tmp_path, ROOMY, pumps=SCHEDULED, allow_drawdown=True).run()
    assert spent.best.metrics["energy_cost"] < results.best.metrics["energy_cost"]


@pytest.mark.parametrize(
    ("stated", "kept"),
    [
        ("final_level >= initial_level - 1 m", [NEVER_EMPTY]),
        ("abs(final_level - initial_level) <= 1 m", [NEVER_EMPTY]),
        ("tank_balance <= 0.3", [NEVER_EMPTY]),
        ("min(lowest_volume) >= 0 m3", [REFILLED]),
        ("empty_share <= 0.1", [REFILLED]),
        ("final_level <= 5 m", [REFILLED, NEVER_EMPTY]),
    ],
)
def test_a_limit_of_its_own_stands_in_place_of_a_default(stated, kept, tmp_path):
    problem = system(tmp_path, constraints=[stated], pumps=SCHEDULED).problem
    assert [text for text in texts(problem) if text in (REFILLED, NEVER_EMPTY)] == kept


def test_a_limit_on_one_tank_leaves_the_others_held(tmp_path):
    problem = system(
        tmp_path, SECOND_TANK, constraints=['final_level["T"] >= 0 m'], pumps=SCHEDULED
    ).problem
    broken = problem.assess(np.array([1.0, 0, 0, 1]) * 0.9).violations
    assert {miss.element for miss in broken if miss.constraint == REFILLED} == {"U"}


def test_a_valve_with_one_setting_decides_nothing(tmp_path):
    pipes = {"pipes": "*", "catalogue": PIPES, "objectives": ["cost"]}
    for network in (TOWN, town("", "Duration 24:00", "Duration 0")):
        plain = system(tmp_path, network, **pipes).problem
        fixed = {"V": {"setting": "35 m", "schedule": "12 h"}}
        beside = system(tmp_path, network, valves=fixed, **pipes).problem
        assert texts(beside) == texts(plain)
        assert beside.cases[""].load == plain.cases[""].load
    assert REFILLED in texts(system(tmp_path, valves={"V": {"setting": [30, 35]}}).problem)


@pytest.mark.parametrize(("own", "hours"), [("6:00", 24), ("72:00", 72), ("55:00", 72)])
def test_the_period_is_the_files_own_when_that_is_longer(own, hours, tmp_path):
    network = ROOMY.replace("Duration 24:00", f"Duration {own}")
    problem = system(tmp_path, network, pumps=SCHEDULED).problem
    design = np.array([1.0, 0, 0, 1])
    run = run_of(problem, design)
    assert run.time[-1] == 3600 * hours
    assert problem.batch(design[None])["energy_cost"] == pytest.approx(run.energy_cost, rel=1e-3)


def test_water_age_settles_at_the_tanks_turnover(tmp_path):
    keys = {"tanks": {"T": {"diameter": [4, 20]}}, "tank_cost": "volume", "objectives": ["cost"]}
    problem = system(tmp_path, CISTERN, constraints=["water_age <= 4 d"], **keys).problem
    designs = problem.decode(np.array([[0], [1]]))
    ages = dict(zip(problem.elements["junction"], problem.batch(designs)["water_age"].T))
    assert ages["out"] == pytest.approx(np.pi / 4 * np.array([4, 20]) ** 2 * 5 / 0.004, rel=0.02)
    assert not ages["stub"].any()  # Nobody draws the water that stands there.
    assert [problem.verify(design).feasible for design in designs] == [True, False]
    short = system(tmp_path, CISTERN, age_duration="48 h", **keys).problem
    assert short.batch(designs)["water_age"].max() <= 48 * 3600


def test_an_objective_that_cannot_differ_is_named(tmp_path):
    with pytest.raises(InputError, match="minimize: energy_cost"):
        system(tmp_path, objectives=["cost"], pumps=SCHEDULED).run()
    with pytest.warns(InputWarning, match="buys nothing"):
        system(tmp_path, objectives=["cost"], valves={"V": {"setting": [30, 35]}}).run()


@pytest.mark.parametrize("idle", [{"catalogue": PIPES}, {"keep": True}, {"tank_cost": "volume"}])
def test_keys_for_what_is_not_designed_are_refused(idle, tmp_path):
    with pytest.raises(InputError, match="none is designed"):
        system(tmp_path, pumps=SCHEDULED, **idle)


def test_a_tank_is_not_priced_beyond_its_table(tmp_path):
    prices = [{"volume": 100, "cost": 5}, {"volume": 1000, "cost": 20}]
    with pytest.raises(InputError, match="these prices end at 1,000 m3"):
        system(tmp_path, tanks={"T": {"diameter": [10, 30]}}, tank_cost=prices)


def test_a_stored_study_keeps_its_defaults(tmp_path):
    network = ROOMY.replace("Duration 24:00", "Duration 72:00")
    problem = system(tmp_path, network, pumps=SCHEDULED, keep=True, defaults="0.2").problem
    assert REFILLED not in texts(problem) and problem.cases[""].load.duration == 86_400


def clock(minutes):
    return f"{minutes // 60 % 24}:{minutes % 60:02}"


@settings(max_examples=12, derandomize=True, deadline=None)
@given(start=st.integers(0, 1439), day=st.lists(st.booleans(), min_size=8, max_size=8))
def test_another_clock_start_gives_the_same_day(tmp_path_factory, start, day):
    found = []
    for minutes in (0, start, 8 * 60 + 40):
        network = ROOMY.replace("ClockTime 6 AM", f"ClockTime {clock(minutes)}")
        tariff = {clock(minutes + 200): 0.3, clock(minutes + 900): 0.07}
        pumps = {"P": {"schedule": "3 h"}}
        problem = system(
            tmp_path_factory.mktemp("day"), network, pumps=pumps, tariff=tariff
        ).problem
        design = np.array([1, *day[1:]], float)
        verdict = problem.verify(design)
        run = run_of(problem, design)
        changes = run.time[1:][np.diff(run.status[:, run.links.index("P")]) != 0]
        found.append((verdict.feasible, verdict.metrics.get("energy_cost"), *changes))
        for suffix in problem.formats:
            again = problem.read(problem.write(design, suffix), f"design{suffix}")
            assert again.designs[0].tolist() == design.tolist()
        assert problem.table(design)["start"][0] == clock(minutes)
    assert found[1] == pytest.approx(found[0], rel=1e-9) == found[2]


def test_timed_controls_repeat_while_ages_settle(tmp_path):
    controls = "[CONTROLS]\n LINK V CLOSED AT TIME 12\n LINK V 8 AT TIME 0\n[TIMES]\n Duration 24"
    keys = {"tanks": {"T": {"diameter": 12}}, "tank_cost": "volume", "objectives": ["cost"]}
    daily = controls.replace("TIME 12", "CLOCKTIME 12 PM").replace("TIME 0", "CLOCKTIME 12 AM")
    ages = []
    for text in (controls, daily):
        problem = system(tmp_path, CISTERN + text, **keys).problem
        ages.append(problem.batch(problem.decode(np.zeros((1, 1), int)))["water_age"])
    assert ages[0] == pytest.approx(ages[1], rel=1e-3)


def test_only_the_simulations_that_metrics_name_are_run(tmp_path):
    problem = system(tmp_path, tanks={"T": {"diameter": [10, 12]}}, tank_cost="volume").problem
    for name, metric in problem.metrics.items():
        if not (metric.lacks and metric.lacks(problem)) and name != "cases_held":
            batch = problem.batch(problem.decode(np.zeros((1, 1), int)))
            batch[name]
            assert metric.needs in batch.results if metric.needs else not batch.results, name


def test_capital_is_another_word_for_cost(tmp_path):
    problem = system(tmp_path, objectives=["capital"], pipes=[1], catalogue=PIPES).problem
    assert problem.evaluate([1]).objectives.item() == 100 * 1000


@pytest.mark.parametrize("limit", ["velocity <= 5", "length <= 5000", "leakage <= 20"])
def test_a_bare_limit_is_not_taken_for_si_on_a_us_network(limit, tmp_path):
    network, pumps = town("", "Units LPS", "Units GPM"), {"P": {"schedule": "6 h"}}
    with pytest.raises(InputError, match="unit"):
        system(tmp_path, network, constraints=[limit], pumps=pumps)
    assert system(tmp_path, network, constraints=[limit], pumps=pumps, defaults="0.2").problem


LEVEL_CONTROLLED = (
    town("[CONTROLS]\n LINK P OPEN IF NODE T BELOW 4\n LINK P CLOSED IF NODE T ABOVE 12")
    .replace(" T 55 3 0.5 6 16 0", " T 45 11 0.5 16 24 0")
    .replace(" PATTERN own", "")
)
MODELS = [
    {"name": "tiny", "cost": 1000, "flow": "15 L/s", "head": "45 m"},
    {"name": "ample", "cost": 5000, "flow": "80 L/s", "head": "55 m"},
]


def levels_over_a_month(problem, design):
    text = problem.write(design, ".inp").decode().replace("Duration 24:00", "Duration 672:00")
    run = plain_run(text.encode())
    return run.time, run.head[:, run.nodes.index("T")] - 45


@pytest.mark.parametrize(
    "entry", [{"catalogue": MODELS}, {"head": [30, 56], "cost": "100 * head"}], ids=str
)
def test_a_pump_that_is_bought_keeps_the_tank_supplied(entry, tmp_path):
    keys = {"objectives": ["cost"], "pumps": {"P": entry}}
    problem = system(tmp_path, LEVEL_CONTROLLED, **keys).problem
    small, ample = problem.decode(np.array([[0], [1]]))
    time, level = levels_over_a_month(problem, small)
    emptied = time[np.argmax(level < 0.501)]
    assert emptied > 86_400  # The first day does not show it.
    assert problem.batch(small[None])["tank_endurance"].item() == pytest.approx(emptied, rel=0.01)
    assert [problem.verify(design).feasible for design in (small, ample)] == [False, True]
    # The ample one ends its first day lower too, but only in the middle of a cycle.
    assert problem.batch(ample[None])["final_level"].item() < 11
    assert levels_over_a_month(problem, ample)[1].min() > 3
    for leave in ({"allow_drawdown": True}, {"constraints": ["final_level >= 1 m"]}):
        assert system(tmp_path, LEVEL_CONTROLLED, **keys, **leave).problem.verify(small).feasible


def test_a_pump_that_is_kept_brings_no_limit_on_the_tank(tmp_path):
    weak = LEVEL_CONTROLLED.replace("duty 70 55", "duty 15 45")
    pipes = {"objectives": ["cost"], "pipes": [1, 2], "catalogue": PIPES, "min_pressure": "10 m"}
    plain = system(tmp_path, weak, **pipes).problem
    idle = {"P": {"catalogue": MODELS[1:], "keep": True}}
    beside = system(tmp_path, weak, pumps=idle, **pipes).problem
    genes = plain.sample(8, seed=0)
    kept = beside.evaluate(np.c_[genes, np.zeros(8, int)])
    assert kept.violation == pytest.approx(plain.evaluate(genes).violation)
    assert not kept.violation.all()


def test_a_new_tank_may_not_live_on_the_water_that_it_starts_with(tmp_path):
    """The pump cannot lift water to the higher one, which supplies the town for a day."""
    tanks = {
        "at": ["hill"],
        "optional": False,
        "diameter": ["30 m"],
        "overflow_elevation": ["60 m", "100 m"],
        "lowest_elevation": ["45 m", "88 m"],
        "initial_fill": [1],
        "riser": {"length": "30 m", "catalogue": PIPES[-1:]},
        "cost": "volume",
    }
    problem = system(tmp_path, LEVEL_CONTROLLED, ["cost"], new_tanks=tanks).problem
    low, high = problem.decode(np.array([[0] * 7, [0, 0, 0, 1, 1, 0, 0]]))
    assert problem.verify(low).feasible
    assert "four weeks" in str(problem.verify(high).violations)
