"""An event is what one plain run of EPANET 2.2 shows, in the search as in its exported file."""

import re

import numpy as np
import pytest
import wntr
from plain_epanet import plain_run
from towns import CATALOGUE, edited, random_town

import pipefront
from pipefront.errors import InputError

HOUR = 3600
FILLING = """
[JUNCTIONS]
High 48 4
Inlet 48 0
Low 18 9 day
[RESERVOIRS]
R 88
[TANKS]
T 54 3 0.5 4 9 0
[PIPES]
main R High 1800 200 120
fill Inlet T 200 200 120
out T Low 300 250 120
[VALVES]
V High Inlet 200 FCV 18
[PATTERNS]
day 1
[CONTROLS]
LINK V CLOSED IF NODE T ABOVE 3.8
LINK V OPEN IF NODE T BELOW 2.2
[TIMES]
Duration 12
Hydraulic Timestep 0:15
[OPTIONS]
Units LPS
"""


def problem_of(folder, text, case, **keys):
    (folder / "town.inp").write_text(text)
    keys = {
        "kind": "pipe-sizing",
        "catalogue": CATALOGUE,
        "keep": True,
        "min_pressure": "0 m",
    } | keys
    keys |= {"network": folder / "town.inp", "load_cases": [{"name": "event"} | case]}
    return pipefront.load({"problem": keys}).problem


def lowest(batch):
    return batch.case("event")["pressure"][:, 0].min(axis=0)


def lowest_in(text, problem, since, until=np.inf):
    run = plain_run(text)
    columns = [run.nodes.index(name) for name in problem.elements["junction"]]
    return run.pressure[(run.time >= since) & (run.time <= until)][:, columns].min(axis=0)


def as_it_stands(problem):
    return problem.batch(0 * problem.options[None])


SWITCHES = {
    "a valve that a control has opened": (),
    "a setting that a control has given": ("V OPEN IF", "V 30 IF"),
    "a setting that a rule has given": (
        "LINK V OPEN IF NODE T BELOW 2.2",
        "[RULES]\nRULE 1\nIF TANK T LEVEL BELOW 2.2\nTHEN VALVE V SETTING IS 26",
    ),
    "a pressure valve": ("FCV 18", "PSV 36", "V OPEN IF", "V 30 IF"),
    "a pump's speed": (
        *("[VALVES]\nV High Inlet 200 FCV 18", "[PUMPS]\nV High Inlet HEAD c\n[CURVES]\nc 40 9"),
        *("V OPEN IF", "V 0.8 IF"),
    ),
    "a pipe that a full tank has shut": (
        *("LINK V CLOSED IF NODE T ABOVE 3.8", "LINK fill OPEN AT CLOCKTIME 12 AM"),
        *("LINK V OPEN IF NODE T BELOW 2.2", "", "day 1", "day 0 0 0 0 0 0 3 3 3 3 3 3"),
    ),
}


@pytest.mark.parametrize("engine", ["auto", "epanet"])
@pytest.mark.parametrize("switch", SWITCHES)
def test_an_event_carries_over_what_controls_have_done(tmp_path, switch, engine):
    text = edited(*SWITCHES[switch], text=FILLING)
    case = {"fire_flow": {"High": "12 L/s"}, "start": "5:00", "duration": "2 h"}
    problem = problem_of(tmp_path, text, case, engine=engine, pipes="main")
    fire = "[PATTERNS]\nfire 0 0 0 0 0 1 1 1\n[DEMANDS]\nHigh 4\nHigh 12 fire\n"
    truth = lowest_in(text + fire, problem, 5 * HOUR, 7 * HOUR)
    assert lowest(as_it_stands(problem)) == pytest.approx(truth, abs=0.01)
    exported = problem.as_given().case_file("event")
    assert lowest_in(exported, problem, 5 * HOUR) == pytest.approx(truth, abs=1e-3)


def test_a_wrong_hand_over_is_caught_by_the_file(tmp_path, monkeypatch):
    case = {"fire_flow": "12 L/s", "at_each": "High", "start": "5:00", "min_pressure": "15 m"}
    problem = problem_of(tmp_path, FILLING, case, pipes="main", pressure_at="High")
    assert problem.verify(0 * problem.options).violations
    nothing = property(lambda batch: np.zeros(0, int))
    monkeypatch.setattr("pipefront.problems.water.batch.WaterBatch.controlled", nothing)
    found = problem.verify(0 * problem.options)
    assert not found.violations
    assert "on the case's own file, finds that 'pressure >= 15 m'" in found.audit.faults[0]


def random_event(rng):
    case = {
        "start": f"{rng.choice([0, 180, 360, 390, 540])} min",
        "duration": rng.choice(["0 h", "100 min"]),
    }
    parts = [
        {"fire_flow": {"J2": "6 L/s"}},
        {"demand_multiplier": 1.3},
        {"flat_demand": True},
        rng.choice([{"closed": "pu"}, {"running": "pu"}, {"closed": "p1"}]),
        rng.choice([{"tank_levels": {"T0": "3 m"}}, {"use_reserve": True}]),
    ]
    for part in parts:
        case |= part if rng.random() < 0.4 else {}
    return case


def test_the_search_sees_an_event_as_a_plain_run_of_its_file_does(tmp_path):
    """There are no true heads where EPANET 2.2 warns or errs, or a customer is cut off."""
    compared = 0
    for seed in range(30):
        case = random_event(np.random.default_rng(seed))
        problem = problem_of(tmp_path, random_town(seed) + "[OPTIONS]\nAccuracy 0.00001\n", case)
        batch, file = as_it_stands(problem), problem.as_given().case_file("event")
        if plain_run(file).warning.any() or batch.case("event").states.cut_off.any():
            continue
        if any("2.2 errs" in text for text in problem.verify(batch.designs[0]).audit.warnings):
            continue
        hours, minutes = map(int, re.search(rb"limits hold from (\d+):(\d+)", file).groups())
        assert lowest(batch) == pytest.approx(
            lowest_in(file, problem, HOUR * hours + 60 * minutes), abs=0.02
        ), seed
        compared += 1
    assert compared >= 15


@pytest.mark.parametrize("seed", range(6))
def test_another_clock_start_gives_the_same_event(tmp_path, seed):
    hour, fire = seed * 4 + 1, {"fire_flow": {"J2": "6 L/s"}, "duration": "1 h"}
    midnight = problem_of(tmp_path, random_town(seed), fire | {"start": "7 h"})
    text = edited("Duration 12", f"Duration 12\nStart ClockTime {hour}:00", text=random_town(seed))
    later = problem_of(tmp_path, text, fire | {"start": f"{(hour + 7) % 24}:00"})
    assert lowest(as_it_stands(later)) == pytest.approx(lowest(as_it_stands(midnight)))


def test_a_file_that_begins_with_its_event_keeps_the_clocks(tmp_path):
    rule = "[RULES]\nRULE 1\nIF SYSTEM TIME >= 2\nAND SYSTEM TIME >= 6\nTHEN VALVE V SETTING IS 9"
    controls = f"LINK V 25 AT TIME 1\nLINK V 12 AT CLOCKTIME 5 AM\nLINK V 20 AT TIME 4:40\n{rule}"
    text = re.sub(r"LINK V .*\n.*", controls, edited("day 1", "day 1 2 3 1 2", text=FILLING))
    case = {"start": "4:30", "duration": "2 h", "tank_levels": "2 m"}
    problem = problem_of(tmp_path, text, case, pipes="main")
    run, event = (
        plain_run(problem.as_given().case_file("event")),
        as_it_stands(problem).case("event"),
    )
    flows = np.interp([0, 0.25 * HOUR, 0.75 * HOUR, 1.75 * HOUR], run.time, run.flow[:, -1])
    assert flows == pytest.approx([25, 20, 12, 9], abs=0.01)
    assert run.pressure[-1, :3] == pytest.approx(event["pressure"][-1, 0], abs=0.01)


def test_any_member_of_a_family_is_exported(tmp_path):
    case = {"close_each": ["fill", "V"], "start": "0:20", "duration": "1 h"}
    batch = problem_of(tmp_path, FILLING, case).as_given()
    run = plain_run(batch.case_file("event", "V"))
    flow = run.flow[:, run.links.index("V")]
    assert flow[run.time < 1200][-1] > 1 and not flow[run.time >= 1200].any()
    assert run.time[-1] == HOUR + 1200
    for arguments, words in [(["fire"], "event"), (["event"], "V closed"), (["event", "W"], "'W'")]:
        with pytest.raises(InputError, match=words):
            batch.case_file(*arguments)


@pytest.mark.parametrize("start", ["8:40", "16:20"])
def test_an_outage_begins_to_the_second_in_a_file_that_wntr_reads(tmp_path, start):
    """EPANET reads 8:40 in a control as 8:39:59."""
    case = {"closed": "fill", "start": start, "duration": "10 min"}
    (tmp_path / "case.inp").write_bytes(
        problem_of(tmp_path, FILLING, case).as_given().case_file("event")
    )
    hours, minutes = map(int, start.split(":"))
    run = plain_run((tmp_path / "case.inp").read_bytes())
    assert run.time[-1] == HOUR * hours + 60 * minutes + 600
    assert HOUR * hours + 60 * minutes in run.time
    assert "fill" in wntr.network.WaterNetworkModel(str(tmp_path / "case.inp")).pipe_name_list
