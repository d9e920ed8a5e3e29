"""A designed pump loses its own controls, and nothing else does."""

import numpy as np
import pytest
from small_systems import PUMPS, run_of, system, town

from pipefront.errors import InputError

RUN_BY_RULES = town(
    """[STATUS]
 P Closed
[CONTROLS]
 LINK P CLOSED IF NODE T ABOVE 9
[RULES]
RULE both
IF SYSTEM TIME >= 3:00
THEN PUMP P STATUS IS OPEN
AND VALVE V SETTING IS 22
RULE own
IF SYSTEM TIME >= 5:00
THEN PUMP P STATUS IS CLOSED
PRIORITY 2""",
    *(" PATTERN own", "", " T 55 3 0.5 6 16 0", " T 50 8 0.5 16 24 0"),
)


def running(run, pump="P"):
    """At each whole hour but the last."""
    return (run.status[run.time % 3600 == 0, run.links.index(pump)] > 0).tolist()[:-1]


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_a_schedule_replaces_status_controls_and_rules(ending, tmp_path):
    network = RUN_BY_RULES.replace("\n", ending)
    problem = system(tmp_path, network, pumps={"P": {"schedule": "6 h"}}).problem
    run = run_of(problem, np.array([1.0, 1, 0, 1]))
    assert running(run) == [True] * 12 + [False] * 6 + [True] * 6
    assert run.pressure[-1, run.nodes.index("vale")] < 33  # The valve's rule still acts.


def test_a_pump_beside_another_follows_its_controls(tmp_path):
    entry = {"catalogue": PUMPS, "action": "duplicate"}
    problem = system(tmp_path, RUN_BY_RULES, pumps={"P": entry}).problem
    run = run_of(problem, np.array([1]))
    assert running(run, "P-dup") == running(run) == [False] * 3 + [True] * 2 + [False] * 19
    assert problem.batch(np.array([[0], [1]]))["run_time"].tolist() == [[7200, 0], [7200, 7200]]


def test_an_else_without_its_then_is_refused(tmp_path):
    rule = "RULE r\nIF SYSTEM TIME > 3\nTHEN PUMP P STATUS IS OPEN\nELSE PIPE 2 STATUS IS OPEN"
    with pytest.raises(InputError, match="rule r would keep an ELSE without a THEN"):
        system(tmp_path, town(f"[RULES]\n{rule}"), pumps={"P": {"schedule": "1 h"}})


def test_trigger_levels_change_with_the_tariff_across_midnight(tmp_path):
    triggers = {"tank": "T", "periods": "tariff"}
    problem = system(tmp_path, pumps={"P": {"triggers": triggers}}).problem
    assert problem.variables[::2] == [f"start level of P from {t}" for t in ("6:00", "22:00")]
    run = run_of(problem, np.array([1.0, 1.5, 5.5, 5.9]))
    level = run.pressure[:, run.nodes.index("T")]
    dear = level[(run.time > 4 * 3600) & (run.time <= 16 * 3600)]
    assert (dear.min(), dear.max()) == pytest.approx((1, 1.5), abs=0.1)
    assert running(run)[16:22] == [True] * 6


def test_wntr_reads_every_sort_of_control(tmp_path):
    import wntr

    pumps = {"P": {"schedule": "3 h", "speeds": [0.9, 1]}}
    valves = {"V": {"setting": [20, 30], "schedule": "12 h"}}
    problem = system(tmp_path, pumps=pumps, valves=valves).problem
    design = np.array([20, 30, 1, 0.9, 0, 1, 1, 1, 0, 1])
    (tmp_path / "design.inp").write_bytes(problem.write(design, ".inp"))
    model = wntr.network.WaterNetworkModel(str(tmp_path / "design.inp"))
    results = wntr.sim.EpanetSimulator(model).run_sim(str(tmp_path / "run"))
    on = results.link["flowrate"]["P"].values[:-1:3] > 0
    assert on.tolist() == (design[2:] > 0).tolist()


def test_keywords_go_by_their_first_letters(tmp_path):
    network = town(
        "",
        "HEAD duty PATTERN own",
        "Heads duty PATT own",
        " T 55 3 0.5 6 16 0",
        " T 50 8 0.5 16 24 0",
    )
    problem = system(tmp_path, network, pumps={"P": {"schedule": "6 h"}}).problem
    assert (
        running(run_of(problem, np.array([1.0, 1, 0, 1]))) == [True] * 12 + [False] * 6 + [True] * 6
    )


@pytest.mark.parametrize("periods", [[], "tariff"])
@pytest.mark.parametrize(
    ("key", "section"),
    [
        ("SPEED 0.95", ""),
        ("", "[STATUS]\n P 0.95"),
        ("SPEED 0.95", "[STATUS]\n P Closed"),
        ("", "[CONTROLS]\n LINK P 0.95 IF NODE T BELOW 2"),
    ],
)
def test_a_pump_keeps_its_speed(key, section, periods, tmp_path):
    network = town(section, "PATTERN own", key)
    pumps = {"P": {"triggers": {"tank": "T", "periods": periods}}}
    problem = system(tmp_path, network, pumps=pumps).problem
    design = np.tile([2.5, 3.5], len(problem.options) // 2)
    for batch in (
        problem.batch(design[None]),
        problem.read(problem.write(design, ".inp"), "d.inp"),
    ):
        assert np.unique(batch.states.speed) == pytest.approx([0, 0.95])
    scheduled = system(tmp_path, network, pumps={"P": {"schedule": "12 h"}}).problem
    assert scheduled.decode(np.array([[0, 1]])).tolist() == [[0, 0.95]]


def test_a_valve_holds_a_true_pressure_in_any_liquid(tmp_path):
    network = town("[OPTIONS]\n Specific Gravity 0.8\n Pressure KPA")
    problem = system(tmp_path, network, valves={"V": {"setting": "250 kPa"}}).problem
    design = problem.decode(np.zeros((1, 1), int))
    assert b"PRV 250.0" in problem.write(design[0], ".inp")
    gate = problem.elements["junction"].index("gate")
    assert problem.batch(design)["pressure"][0, 0, gate] == pytest.approx(250 / 9.80665, rel=1e-3)


def test_pumps_of_one_curve_are_told_apart_by_their_efficiency(tmp_path):
    rows = [
        {"name": name, "cost": cost, "flow": "60 L/s", "head": "55 m", "efficiency": percent}
        for name, cost, percent in (("plain", 100, 60), ("fine", 300, 85), ("fair", 100, 70))
    ]
    for catalogue in (rows, rows[::-1]):
        problem = system(tmp_path, pumps={"P": {"catalogue": catalogue}}).problem
        designs = np.arange(3)[:, None]
        assert [problem.table(design)["model"] for design in designs] == [
            ["fair"],
            ["plain"],
            ["fine"],
        ]
        read = [problem.read(problem.write(design, ".inp"), "d.inp") for design in designs]
        assert [batch.designs[0, 0] for batch in read] == [0, 1, 2]
    with pytest.raises(InputError, match="pump 'bare' has no efficiency"):
        bare = {"name": "bare", "cost": 1, "flow": "60 L/s", "head": "55 m"}
        system(tmp_path, pumps={"P": {"catalogue": [*rows, bare]}})
