import pickle
from pathlib import Path

import numpy as np
import pytest
import wntr
from water import EXAMPLES, TWO_LOOP_BEST, epanet_heads, study_of, two_loop

import pipefront
from pipefront import InputError, InputWarning
from pipefront.problems.assessment import assess

NET1 = Path(wntr.__file__).parent / "library" / "networks" / "Net1.inp"
INCHES = [{"diameter": f"{d} in", "cost": f"{d} per ft"} for d in (6, 8, 10, 12, 14, 18)]


def net1(*constraints, **keys):
    problem = {
        "kind": "pipe-sizing",
        "network": NET1,
        "catalogue": INCHES,
        "min_pressure": "40 psi",
    }
    return pipefront.load({"problem": problem | keys, "constraints": constraints}).problem


def by_wntr(folder, problem, design):
    (folder / "design.inp").write_bytes(problem.write(design, ".inp"))
    model = wntr.network.WaterNetworkModel(str(folder / "design.inp"))
    return model, wntr.sim.EpanetSimulator(model).run_sim(str(folder / "wntr"))


def test_the_published_two_loop_design():
    """Pressures as Savic and Walters (1997) and many since have printed them."""
    problem = pipefront.load("two-loop").problem
    found = problem.evaluate(TWO_LOOP_BEST)
    assert (found.objectives[0, 0], found.violation[0]) == (419_000, 0)
    pressure = problem.batch(TWO_LOOP_BEST[None])["pressure"][0, 0]
    assert pressure == pytest.approx([53.25, 30.46, 43.45, 33.80, 30.44, 30.55], abs=0.01)


def test_a_violation_adds_up_each_junctions_share_of_the_limit(tmp_path):
    problem = two_loop(tmp_path, min_pressure="32 m").problem
    shortfall = (32 - 30.46) + (32 - 30.44) + (32 - 30.55)
    assert problem.evaluate(TWO_LOOP_BEST).violation == pytest.approx(shortfall / 32, rel=0.01)
    assert [miss.element for miss in problem.verify(TWO_LOOP_BEST).violations] == ["6", "3", "7"]


def test_genes_out_of_range_are_refused():
    with pytest.raises(ValueError, match="every gene"):
        pipefront.load("two-loop").problem.evaluate(TWO_LOOP_BEST + 4)
    with pytest.raises(ValueError, match="its last option"):
        pipefront.load("two-loop").problem.evaluate_designs(TWO_LOOP_BEST + 4)


def test_a_problem_can_be_pickled_for_a_process_pool():
    problem = pickle.loads(pickle.dumps(pipefront.load("two-loop").problem))
    assert problem.evaluate(TWO_LOOP_BEST).objectives[0, 0] == 419_000


def test_a_period_with_a_pump_and_a_tank_matches_wntr(tmp_path):
    problem = net1(times=["0 h", "5:00", "20 h"])
    design = np.array([5, 4, 2, 2, 3, 0, 5, 2, 3, 1, 1, 0])
    _, results = by_wntr(tmp_path, problem, design)
    batch, times = problem.batch(design[None]), [0, 5 * 3600, 20 * 3600]
    pressure = results.node["pressure"].loc[times, problem.elements["junction"]]
    assert batch["pressure"][:, 0] == pytest.approx(pressure.to_numpy(), abs=2e-3)
    assert problem.engine == "compiled kernel"


def test_todini_matches_wntr(tmp_path):
    problem = pipefront.load("hanoi").problem
    design = np.maximum(problem.sample(1, seed=1)[0], 4)
    model, results = by_wntr(tmp_path, problem, design)
    nodes = (results.node[name] for name in ("head", "pressure", "demand"))
    expected = wntr.metrics.todini_index(*nodes, results.link["flowrate"], model, 30)
    assert problem.assess(design).metrics["todini"] == pytest.approx(expected.iloc[0], abs=1e-4)


def test_every_step_is_checked_and_the_worst_is_named(tmp_path):
    more = "[PATTERNS]\n1 0.5 1 1.3 0.5\n[TIMES]\nDuration 3\n"
    worst = two_loop(tmp_path, more).problem.verify(TWO_LOOP_BEST).violations[0]
    assert worst.place.endswith("at 2:00")
    assert two_loop(tmp_path, more, times=["1 h"]).problem.verify(TWO_LOOP_BEST).feasible


def test_pipes_are_chosen_by_id_pattern_and_tag(tmp_path):
    groups = [
        {"name": "ring", "pipes": ["tag:ring"]},
        {"pipes": "[56]", "shared": False, "keep": True},
    ]
    more = "[TAGS]\nLINK 2 ring\nLINK 3 ring\n"
    problem = two_loop(tmp_path, more, pipes=[8], groups=groups).problem
    assert problem.variables == ["ring", "5", "6", "8"]
    assert problem.options.tolist() == [14, 15, 15, 14]
    design = np.array([6, 0, 1, 1])
    table = problem.table(design)
    assert np.round(np.array(table["diameter_m"]) / 0.0254).tolist() == [
        24,
        10,
        10,
        24,
        24,
        1,
        24,
        2,
    ]
    assert problem.evaluate(design).objectives[0, 0] == 2 * 32_000 + 2_000 + 5_000
    assert problem.verify(design).metrics["cost"] == 71_000


def test_a_catalogues_roughness_goes_with_the_pipe_bought(tmp_path):
    sizes = [{"name": "PE", "diameter": "500 mm", "cost": 9, "roughness": 150}]
    problem = two_loop(tmp_path, catalogue=sizes, keep=True).problem
    design = np.array([1, 0, 0, 0, 0, 0, 0, 1])
    table = problem.table(design)
    assert (table["roughness"][:2], table["size"][:2]) == ([150, 130], ["PE", ""])
    heads = epanet_heads(tmp_path, problem.write(design, ".inp"))
    assert problem.batch(design[None])["head"][0, 0, 0] == pytest.approx(heads["2"], abs=1e-3)


def test_the_best_known_new_york_design_adds_six_pipes_and_changes_nothing_else():
    problem, design = pipefront.load("new-york").problem, np.zeros(21, int)
    for pipe, feet in {7: 12, 16: 8, 17: 8, 18: 7, 19: 6, 21: 6}.items():
        design[pipe - 1] = feet - 2
    checked = problem.verify(design)
    assert checked.feasible
    assert checked.metrics["cost"] == pytest.approx(38_637_600)
    written = problem.write(design, ".inp").decode().splitlines()
    given = (EXAMPLES / "new-york.inp").read_text().splitlines()
    assert [line for line in written if "-dup" not in line] == given
    assert len(written) == len(given) + 6


def test_a_pipe_that_is_not_laid_is_bound_by_no_limit(tmp_path):
    limits = ["velocity >= 0.001 m/s", "min(diameter) >= 100 mm"]
    problem = two_loop(tmp_path, action="duplicate", constraints=limits).problem
    assert problem.evaluate(np.zeros(8, int)).feasible.all()
    assert not problem.evaluate(np.eye(8, dtype=int)[0]).feasible.any()


@pytest.mark.parametrize("engine", ["auto", "epanet"])
@pytest.mark.parametrize(
    ("case", "edit"),
    [
        ({"demand_multiplier": 1.4}, "[OPTIONS]\nDemand Multiplier 1.4"),
        ({"fire_flow": {"7": "50 L/s"}}, "[DEMANDS]\n7 380"),
        ({"closed": ["4"]}, "[STATUS]\n4 Closed"),
    ],
)
def test_a_load_case_equals_the_file_edited_by_hand(tmp_path, engine, case, edit):
    problem = two_loop(tmp_path, load_cases=[{"name": "x", **case}], engine=engine).problem
    heads = epanet_heads(tmp_path, problem.write(TWO_LOOP_BEST, ".inp") + f"\n{edit}\n".encode())
    found = problem.batch(TWO_LOOP_BEST[None]).case("x")["head"][0, 0]
    assert found == pytest.approx([heads[j] for j in problem.elements["junction"]], abs=2e-3)
    assert {miss.case for miss in problem.verify(TWO_LOOP_BEST).violations} == {"x"}


def test_a_load_case_has_its_own_limits_or_else_the_studys(tmp_path):
    peak = {"demand_multiplier": 1.2, "min_pressure": "10 m"}
    cases = [
        {"name": "own", "constraints": ["velocity <= 3 m/s"], **peak},
        {"name": "heir", **peak},
    ]
    problem = two_loop(tmp_path, load_cases=cases, constraints=["velocity <= 2 m/s"]).problem
    assert {miss.case for miss in problem.verify(TWO_LOOP_BEST).violations} == {"heir"}


def test_a_junction_that_a_closure_cuts_off_is_said_to_have_no_supply(tmp_path):
    problem = two_loop(tmp_path, load_cases=[{"name": "burst", "closed": ["6", "8"]}]).problem
    miss = problem.verify(TWO_LOOP_BEST).violations[0]
    assert (miss.place, miss.shown(miss.value)) == ("junction 7 in 'burst'", "no supply")
    assert miss.shown(miss.limit) == "30 m"


def test_no_control_reopens_a_closed_pump():
    problem = net1(load_cases=[{"name": "outage", "closed": "9"}])
    states = problem.batch(np.full((1, 12), 3)).case("outage").states
    assert not states.flow[..., problem.network.link_index["9"]].any()


def test_data_columns_become_names_and_none_sets_no_limit(tmp_path):
    (tmp_path / "nodes.csv").write_text("node,most (ft)\n2,170\n3,none\n4,150\n")
    (tmp_path / "pipes.csv").write_text("pipe,street,fastest (m/s)\n1,High St,1.5\n")
    keys = {"node_data": tmp_path / "nodes.csv", "pipe_data": tmp_path / "pipes.csv"}
    limits = ["pressure <= most", "velocity <= fastest"]
    problem = two_loop(tmp_path, constraints=limits, **keys).problem
    misses = problem.verify(TWO_LOOP_BEST).violations
    assert [miss.place for miss in misses] == ["pipe 1", "junction 2"]
    assert problem.evaluate(TWO_LOOP_BEST).violation == pytest.approx(sum(m.share for m in misses))


@pytest.mark.parametrize("action", ["replace", "duplicate"])
def test_a_split_pipe_is_two_in_series_and_reads_back(tmp_path, action):
    problem = two_loop(tmp_path, "[COORDINATES]\n1 0 0\n2 8 0\n", split=True, action=action).problem
    design = TWO_LOOP_BEST + np.eye(8)[0] * 0.25
    model, _ = by_wntr(tmp_path, problem, design)
    name = "1" if action == "replace" else "1-dup"
    wide, narrow = model.get_link(name), model.get_link(f"{name}-b")
    assert (wide.length, narrow.length) == (250, 750)
    assert wide.diameter > narrow.diameter
    assert (wide.start_node_name, narrow.end_node_name) == ("1", "2")
    assert wide.end_node.coordinates == (2, 0)
    assert len(model.get_links_for_node(wide.end_node_name)) == 2
    expected = problem.assess(design).metrics
    assert problem.verify(design).metrics == pytest.approx(expected, rel=1e-5)
    from_table = problem.read(problem.write(design, ".csv"), "design.csv")
    assert from_table["cost"] == pytest.approx(expected["cost"])


@pytest.mark.parametrize("engine", ["auto", "epanet"])
def test_a_sources_head_is_priced_and_lifts_every_junction(tmp_path, engine):
    source = {
        "head": {"from": "200 m", "to": "220 m", "step": "5 m"},
        "cost": "1000 * (head - 200)",
    }
    problem = two_loop(tmp_path, sources={"1": source}, engine=engine).problem
    designs = np.array([[*TWO_LOOP_BEST, 2], [*TWO_LOOP_BEST, 3]])
    batch = problem.batch(designs)
    assert batch["cost"].tolist() == [429_000, 434_000]
    assert np.diff(batch["pressure"], axis=1) == pytest.approx(5, abs=1e-4)
    assert problem.verify(designs[1]).metrics == pytest.approx(problem.assess(designs[1]).metrics)


def test_a_pumps_head_scales_its_curve(tmp_path):
    problem = net1(times=["0 h"], pumps={"9": {"head": ["250 ft", "320 ft"], "cost": "head"}})
    designs = np.array([[3] * 12 + [1], [3] * 12 + [0]])
    model, results = by_wntr(tmp_path, problem, designs[0])
    assert model.get_link("9").get_pump_curve().points[0][1] == pytest.approx(320 * 0.3048)
    expected = results.node["pressure"].loc[0, problem.elements["junction"]].to_numpy()
    pressure = problem.batch(designs)["pressure"][0]
    assert pressure[0] == pytest.approx(expected, abs=2e-3)
    assert pressure[1, 0] < pressure[0, 0] - 5


def test_water_age_can_be_limited_while_pipes_are_sized():
    problem = net1("water_age <= 1 h")
    design = np.full(12, 3)
    assert problem.evaluate(design).violation > 0
    assert problem.verify(design).violations[0].constraint == "water_age <= 1 h"


def test_a_limit_that_the_largest_pipes_miss_is_warned_of(tmp_path):
    with pytest.warns(
        InputWarning, match="even the largest pipes miss 'pressure >= 50 m': junction 6"
    ):
        two_loop(tmp_path, min_pressure="50 m").problem.review()


@pytest.mark.filterwarnings("error")
def test_speed_between_two_sources_is_no_cause_for_warning(tmp_path):
    network = tmp_path / "through.inp"
    network.write_text(
        "[JUNCTIONS]\nJ 0 1\n[RESERVOIRS]\nA 60\nB 45\n"
        "[PIPES]\n1 A J 500 200 130\n2 J B 500 200 130\n[OPTIONS]\nUnits LPS\n"
    )
    problem = net1("velocity <= 2.5 m/s", network=network)
    assert (problem.evaluate([[0, 0], [5, 5]]).violation > 0).tolist() == [False, True]
    problem.review()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"min_pressure": "40"}, "min_pressure: a bare number .* '40 psi'"),
        ({"pipes": ["1l1"]}, "pipes: unknown pipe '1l1'"),
        ({"groups": [{"pipes": "1*"}, {"pipes": "11"}]}, "pipe '11' is in an earlier group"),
        ({"times": ["30 h"]}, "within the network's 24 h"),
        ({"load_cases": [{"name": "f", "fire_flow": {"9": "9 gpm"}}]}, "unknown junction '9'"),
        ({"sources": {"2": {"head": "9 ft", "cost": "0"}}}, "unknown reservoir '2'"),
    ],
)
def test_a_wrong_entry_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        net1(**keys)


def test_a_closed_pipe_that_a_file_opens_is_held_to_the_limits(tmp_path):
    lines = "[JUNCTIONS]\nA 0 30\n[RESERVOIRS]\nR 50\nT 90\n[PIPES]\n1 R A 99 300 120\n"
    closed = lines + "2 T A 99 100 120 0 Closed\n[OPTIONS]\nUnits LPS\n"
    problem = study_of(tmp_path, closed, pipes=["1"], constraints=["velocity <= 2 m/s"]).problem
    written = problem.write(problem.options - 1, ".inp")
    files = (
        problem.read(text, "own.inp") for text in (written, written.replace(b"Closed", b"Open"))
    )
    kept, opened = (assess(problem, batch, "EPANET") for batch in files)
    assert kept.feasible
    assert "2" in [miss.element for miss in opened.violations]
