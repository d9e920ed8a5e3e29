"""Each load and variant gives what a plain run gives of a file that is edited to match."""

from dataclasses import replace

import numpy as np
import pytest
from plain_epanet import plain_run
from towns import TOWN, edited, network_of

from pipefront.evaluators.water.epanet.engine import EpanetEngine
from pipefront.evaluators.water.hydraulics import LinkOptions
from pipefront.evaluators.water.overrides import FIXED_CLOSED, Overrides, Schedule, TankSizes
from pipefront.networks.water.loads import Load, Service
from pipefront.networks.water.toolkit import LIBRARY, epanet22_library

PUMP_CONTROLS = "LINK pu CLOSED IF NODE T ABOVE 4\nLINK pu OPEN IF NODE T BELOW 2\n"
DRIVEN = "Demand Model PDA\nRequired Pressure 45\n"
A, B, C, D, R, T = range(6)
P1, P2, P3, P4, P5, PUMP, VALVE = range(7)


def engine_of(text, load=None, **how):
    network = network_of(text)
    return EpanetEngine(network, LinkOptions.fixed(network), load or Load(), **how)


def solve(text, load=None, overrides=None, rows=1, **how):
    return engine_of(text, load, **how).solve(
        replace(overrides or Overrides(), choices=np.zeros((rows, 1), int))
    )


def assert_same(states, text, row=0):
    plain = plain_run(text)
    steps = len(plain.time)
    assert states.converged[row]
    assert states.time[:steps, row] == pytest.approx(plain.time, abs=1)
    assert states.pressure[:steps, row] == pytest.approx(plain.pressure[:, :4], abs=2e-3)
    assert states.flow[:steps, row] * 1000 == pytest.approx(plain.flow, abs=2e-3, rel=1e-4)
    assert states.power[:steps, row, 0] / 1000 == pytest.approx(plain.power[:, PUMP], abs=1e-3)
    assert (states.is_open[:steps, row] == plain.status).all()


def one(*values):
    return np.array([values], float)


FIRE_AT_B = "[PATTERNS]", "[DEMANDS]\nB 6 day\nB 12\n[PATTERNS]"
SHAPE = TankSizes(np.array([T]), one(2.5), one(11), one(5), one(52), one(0.2))
CASES = {
    "as it is": (None, None, ()),
    "fire": (Load(fire_flow={"B": 0.012}), None, FIRE_AT_B),
    "row's fire": (None, Overrides(fire_node=np.array([B]), fire_flow=one(0.012)[0]), FIRE_AT_B),
    "flat": (Load(flat_demand=True), None, ("0.5 1.5 1.1 0.8", "1")),
    "factors": (None, Overrides(demand_factors=one(2, 1, 0, 1)), ("10 4", "10 8", "18 5", "18 0")),
    "pipe out": (
        None,
        Overrides(closed_link=np.array([P2])),
        ("400 150 120", "400 150 120 0 Closed"),
    ),
    "check valve out": (None, Overrides(closed_link=np.array([P3])), ("CV", "Closed")),
    "ruled pipe out": (
        None,
        Overrides(closed_link=np.array([P5])),
        ("3000 80 120", "3000 80 120 0 Closed", "IS OPEN", "IS CLOSED"),
    ),
    "running": (Load(running=("pu",)), None, (PUMP_CONTROLS, "")),
    "level": (None, Overrides(start_levels=one(1.5)), ("T 50 3", "T 50 1.5")),
    "stopped": (
        None,
        Overrides(start_settings={PUMP: one(FIXED_CLOSED)[0]}),
        ("[CURVES]", "[STATUS]\npu Closed\n[CURVES]"),
    ),
    "longer": (Load(duration=12 * 3600), None, ("Duration 8", "Duration 12")),
    "event": (
        Load(start=2 * 3600, duration=3 * 3600),
        Overrides(start_settings={VALVE: one(35)[0]}),
        ("Duration 8", "Duration 3\nPattern Start 2", "AT TIME 1", "AT TIME 0"),
    ),
    "premise": (None, Overrides(premise_levels={(0, 0): one(3.3)[0]}), ("3.7", "3.3")),
}
SEARCH_ONLY = {
    "tank": (None, Overrides(tanks=SHAPE), ("T 50 3 0.5 6 14", "T 52 2.5 0.2 5 11")),
    "trigger": (None, Overrides(control_levels={0: one(3.5)[0]}), ("ABOVE 4", "ABOVE 3.5")),
    "schedules": (
        None,
        Overrides(schedules={PUMP: Schedule(9000, one(0.9, 0)), VALVE: Schedule(3600, one(30))}),
        (
            *(PUMP_CONTROLS, "LINK pu 0.9 AT TIME 0\nLINK pu 0 AT TIME 2.5\n"),
            *("LINK v 35 AT TIME 1", "LINK pu 0.9 AT TIME 5\nLINK pu 0 AT TIME 7.5"),
            *("PRV 40", "PRV 30"),
        ),
    ),
    "service": (Load(service=Service(0, 45, 0.5)), None, ("Units LPS\n", f"Units LPS\n{DRIVEN}")),
}


@pytest.mark.parametrize("name", CASES | SEARCH_ONLY)
def test_a_variant_is_the_file_edited_to_match(name):
    load, overrides, edits = (CASES | SEARCH_ONLY)[name]
    assert_same(solve(TOWN, load, overrides), edited(*edits))
    if name in CASES:
        older = solve(TOWN, load, overrides, plain=True, library=epanet22_library())
        assert_same(older, edited(*edits))


def test_no_row_leaves_a_trace_on_the_next():
    overrides = Overrides(
        np.zeros((5, 1), int),
        tanks=SHAPE,
        fire_node=np.array([0]),
        fire_flow=one(0.01)[0],
        closed_link=np.array([0]),
    ).take(np.zeros(5, int))
    overrides.fire_node[:], overrides.closed_link[:] = [-1, B, C, -1, -1], [-1, P3, P2, PUMP, -1]
    overrides.tanks.diameter[2] = 7
    for text in (TOWN, TOWN + DRIVEN):
        together = solve(text, None, overrides, rows=5)
        for row in range(5):
            alone = solve(text, None, overrides.take(np.array([row])))
            assert (alone.flow[:, 0] == together.flow[: len(alone.flow), row]).all()


@pytest.mark.parametrize("library", [LIBRARY, epanet22_library()])
def test_a_fire_is_drawn_in_full_while_customers_go_short(library):
    text = edited("Duration 8", "Duration 0") + DRIVEN + "[EMITTERS]\nB 0.1\n"
    fire = Overrides(fire_node=np.array([B]), fire_flow=one(0.05)[0])
    for load, overrides in ((Load(fire_flow={"B": 0.05}), None), (None, fire)):
        states = solve(text, load, overrides, plain=True, library=library)
        pressure = states.pressure[0, 0, B]
        customers = 0.003 * (pressure / 45) ** 0.5
        assert pressure < 40
        assert states.required[0, 0, B] == pytest.approx(0.053, rel=1e-4)
        assert states.delivered[0, 0, B] == pytest.approx(0.05 + customers, rel=1e-4)
        assert states.emitted[0, 0, B] == pytest.approx(1e-4 * pressure**0.5, rel=1e-4)
        assert states.supply.sum() == pytest.approx(states.demand.sum(), rel=1e-4)


def test_an_event_ends_on_time():
    assert solve(TOWN, Load(start=3600, duration=1800)).time[:, 0].tolist() == [0, 1800]


def test_a_pump_may_have_another_curve_or_be_absent():
    network = engine_of(TOWN).network
    options = replace(LinkOptions.fixed(network), pump_curves={PUMP: (0, np.arange(3))})
    states = EpanetEngine(network, options, Load()).solve(Overrides(np.array([[2], [0], [1]])))
    assert_same(states, edited("HEAD c", "HEAD d"), 0)
    assert_same(states, TOWN, 2)
    assert not states.speed[:, 1].any() and not states.flow[:, 1, PUMP].any()
    assert states.cut_off[:, 1].any() and not states.cut_off[:, 0].any()


@pytest.mark.parametrize("curve", ["c 10 30", "c 0 50\nc 8 40\nc 14 20", "c 5 40\nc 20 10"])
def test_a_pump_is_past_its_curve_where_epanet_warns(curve):
    text = f"""[JUNCTIONS]\nA 0 {{}}\n[RESERVOIRS]\nR 200\n[PUMPS]\npu R A HEAD c SPEED 0.9
        [CURVES]\n{curve}\n[OPTIONS]\nUnits LPS\n"""
    end = 25 / (1 + solve(text.format(25)).past_curve.item())
    assert [plain_run(text.format(end * x)).warning[0] for x in (0.999, 1.001)] == [0, 4]
    assert solve(text.format(end * 0.999)).past_curve.item() == 0
