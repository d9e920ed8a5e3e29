import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tank_studies import (
    ANYTOWN,
    CONE,
    LEVELS,
    NET3,
    NET3_SIZES,
    OVERFLOWING,
    SIZES,
    anytown,
    batch_of,
    study,
)

import pipefront
from pipefront.errors import InputError
from pipefront.evaluators.compiled.threads import set_threads
from pipefront.evaluators.water.epanet.engine import EpanetEngine
from pipefront.problems.water.design_files import leaking

ALL = ["65", "165", "265"]
EVERY_RUN = [
    {"minimize": "energy_cost"},
    {"minimize": "mean(water_age)"},
    {"maximize": "supply_reliability"},
    {"maximize": "pressure_reliability + tank_reliability - tank_balance", "name": "blend"},
]
SHORT = {"duration": "12 h", "age_duration": "16 h", "age_window": "4 h", "energy_price": 0.1}


def test_indices_follow_from_the_levels(tmp_path):
    tanks = {"65": LEVELS | {"reserve_level": "2.5 m"}, "165": LEVELS | {"diameter": "15 m"}}
    weights = {"tank_weights": [0.7, 0.3]}
    problem = study(tmp_path, CONE, tanks, cost="1e4 * highest_level", reliability=weights).problem
    batch = batch_of(problem, [8, 9, 0])
    cone, cylinder = batch["tank_level"][:, 0].T

    def in_cone(level):
        return np.interp(level, [0, 2, 4, 7], [0, 300, 900, 2400])

    area = np.pi * 7.5**2
    indices = [
        0.7 * (cone.max() - 2.5) / 3.5 + 0.3 * min(1, cone.min() / 2.5),
        0.7 * (cylinder.max() - 1) / 5 + 0.3 * min(1, cylinder.min()),
    ]
    used = [in_cone(cone.max()) - in_cone(2.5), area * (cylinder.max() - 1)]
    first, last = in_cone(cone[[0, -1]]) + area * cylinder[[0, -1]]
    assert cone.min() < 2.5
    assert batch["storage_index"][0] == pytest.approx(indices)
    assert batch["tank_reliability"][0] == pytest.approx(np.average(indices, weights=used))
    assert batch["tank_risk"][0] == pytest.approx(1 - np.average(indices, weights=used))
    assert batch["tank_balance"][0] == pytest.approx(abs(first - last) / last)
    assert batch["tank_volume"][0] == pytest.approx([1900, 6 * area])
    assert batch["cost"][0] == pytest.approx(1e4 * (cone.max() + cylinder.max()))


def test_filling_up_is_no_spill(tmp_path):
    batch = batch_of(study(tmp_path, OVERFLOWING).problem, [19, 19, 19])
    assert batch["highest_level"][0] == pytest.approx([6, 6, 6])
    assert batch["spill"][0, 0] > 100
    assert batch["storage_index"][0] == pytest.approx([0.25, 1, 1])


def test_price_table_and_a_tanks_own_formula(tmp_path):
    (tmp_path / "prices.csv").write_text("volume (m3),cost\n3000,400\n1000,200\n")
    diameters = {"diameter": ["10 m", "18 m", "25 m"]}
    tanks = {"65": diameters, "165": {"cost": "diameter + 2 * height + elevation"}}
    problem = study(tmp_path, tanks=tanks, cost=tmp_path / "prices.csv").problem
    volume = np.pi / 4 * np.array([18, 25]) ** 2 * 6
    cost = batch_of(problem, [[0], [1], [2]])["tank_cost"]
    assert cost[:, 0] == pytest.approx([200, *(100 + volume / 10)])
    assert cost[:, 1] == pytest.approx([21.55 + 12 + 65.532] * 3)


@pytest.mark.parametrize(
    ("network", "tanks"),
    [(ANYTOWN, dict.fromkeys(ALL, SIZES)), (NET3, dict.fromkeys("123", NET3_SIZES))],
    ids=["anytown", "net3"],
)
def test_a_result_depends_on_no_other_design(network, tanks, tmp_path):
    def fresh():
        return study(tmp_path, network, tanks, EVERY_RUN, **SHORT).problem

    problem = fresh()
    genes = problem.sample(10, seed=0)
    together = problem.evaluate(genes)
    assert together.feasible.all()
    other = fresh()
    backwards = [other.evaluate(row).objectives[0] for row in genes[::-1]]
    assert np.array_equal(backwards[::-1], together.objectives)
    set_threads(3)
    try:
        assert np.array_equal(fresh().evaluate(genes).objectives, together.objectives)
    finally:
        set_threads(None)


@pytest.fixture(scope="module")
def sized(tmp_path_factory):
    tanks = dict.fromkeys(ALL, SIZES)
    tanks["65"] = {name: grid for name, grid in SIZES.items() if name != "diameter"}
    network = CONE.replace(
        " 165  65.532     2        1        6        21.55", " 165 65 2 1 6 20 90"
    )
    return study(tmp_path_factory.mktemp("sized"), network, tanks, EVERY_RUN, **SHORT).problem


@settings(max_examples=12)
@given(st.integers(0, 10**6))
def test_the_written_file_gives_the_searchs_numbers(sized, seed):
    design = sized.decode(sized.sample(1, seed))[0]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        verified = sized.verify(design).objectives
    assert verified == pytest.approx(sized.assess(design).objectives, rel=1e-4)


def test_no_designed_tank_loses_water_when_full(tmp_path):
    """With this floor, EPANET 2.3 fails to shut a tank that is 4.25 m high."""
    rounded_badly = study(tmp_path, anytown(" 65 65.53 4 1 4.25 21.55")).problem.as_given()
    assert leaking(rounded_badly.model, 86_400).tolist() == [True, False, False]
    tank = {"initial_level": "4 m", "height": "4.25 m", "elevation": "65.53 m"}
    problem = study(tmp_path, tanks={"65": tank, "165": {"initial_level": "4 m"}}).problem
    batch = batch_of(problem, [0, 0, 0, 0])
    written = problem.read(problem.write(batch.designs[0], ".inp"), "design.inp")
    for each in (batch, written):
        assert each["highest_level"][0, 0] == pytest.approx(4.25)
    assert not leaking(written.model, 86_400).any()


def test_only_the_runs_in_use_happen_and_only_once(tmp_path, monkeypatch):
    runs, solve = [], EpanetEngine.solve

    def counted(engine, overrides, *rest):
        choices = overrides.choices
        runs.append((engine.duration / 3600, bool(engine.load.service), len(choices)))
        return solve(engine, overrides, *rest)

    monkeypatch.setattr(EpanetEngine, "solve", counted)

    def solved(objective):
        problem = study(tmp_path, objectives=[{"minimize": objective}], engine="epanet").problem
        runs.clear()
        first = problem.evaluate([[1, 2, 3], [1, 2, 3]])
        assert np.array_equal(problem.evaluate([1, 2, 3]).objectives, first.objectives[1:])
        assert problem.probe([1, 2, 3])[1].tolist() == [[0, 0, 0, 0, 0]]
        return runs

    assert solved("cost") == [(24, False, 1)]  # No design may cut a customer off.
    assert solved("tank_risk + tank_balance") == [(24, False, 1)]
    assert (24, True, 1) not in solved("max(water_age)")
    assert sorted(solved("supply_reliability")) == [(24, False, 1), (24, True, 1)]


def test_contradictory_levels_are_infeasible_by_degrees(tmp_path):
    tank = {"initial_level": ["0.5 m", "3 m", "5 m", "7 m"], "height": ["0.8 m", "4 m"]}
    problem = study(tmp_path, tanks={"65": tank}).problem
    found = problem.evaluate([[1, 1], [0, 1], [2, 1], [3, 1], [1, 0]])
    assert found.violation == pytest.approx([0, 0.5, 1, 3, 2.2 + 0.21])
    assert [problem.verify(design).feasible for design in found.designs] == [1, 0, 0, 0, 0]
    hopeless = study(tmp_path, tanks={"65": {"initial_level": ["7 m", "8 m"]}})
    best = hopeless.run(tmp_path / "out", evaluations=20).best
    assert [(m.element, m.excess) for m in best.violations] == [("65", pytest.approx(1))]


def test_tanks_may_share_their_values(tmp_path):
    tanks = {"65": SIZES, "165": {"same_as": "65", "height": "5 m"}}
    problem = study(tmp_path, tanks=tanks).problem
    assert problem.options.tolist() == [2, 3, 13, 3, 1]
    assert problem.decode(np.array([[1, 0, 4, 2, 0]])).tolist() == [[3, 12, 4, 66, 3, 12, 5, 66]]


def test_files_change_only_what_is_designed_and_read_back(tmp_path):
    problem = study(tmp_path, NET3, {"2": {"diameter": "60 ft", "elevation": "118 ft"}}).problem
    design = problem.decode(np.zeros((1, 2), int))[0]
    lines = problem.write(design, ".inp").decode().splitlines()
    changed = [new.split() for old, new in zip(NET3.splitlines(), lines) if old != new]
    assert changed == [["2", "118", "23.5", "6.5", "40.3", "60", "0", ";"]]
    for suffix in problem.formats:
        again = problem.read(problem.write(design, suffix), f"design{suffix}")
        assert again.designs[0] == pytest.approx(design)
    with pytest.raises(InputError, match="no design of the study's network"):
        problem.read(ANYTOWN.encode(), "other.inp")
    with pytest.raises(InputError, match="line 2: give a diameter above zero"):
        problem.read(b"tank,diameter (ft)\n2,-1\n", "design.csv")


def test_views_chart_each_tanks_level(tmp_path):
    problem = study(tmp_path).problem
    views = problem.views(problem.decode(np.array([[4, 8, 12]]))[0])
    levels = {series.name: series.y[0] for series in views.charts[0].series}
    expected = {"tank 65": 2, "tank 165": 3, "tank 265": 4, "full": 6, "reserve": 1}
    assert levels == pytest.approx(expected)
    assert views.quantities["tank"] == ALL
    assert views.map.roles.count("tank") == 3


def test_a_search_finds_the_enumerated_front(tmp_path):
    coarse = {tank: {"initial_level": ["2 m", "3 m", "4 m", "5 m"]} for tank in ALL}
    tanks = study(tmp_path, tanks=coarse, cost="highest_level", min_pressure="30 m")
    every = tanks.problem.evaluate(list(np.ndindex(4, 4, 4)))
    results = tanks.run(solvers=["na-aco"], evaluations=300)
    assert results.summary["best"]["verified"]
    assert results.front["cost"].min() == every.objectives[every.feasible, 0].min()
    assert results.front["tank_reliability"].max() == -every.objectives[every.feasible, 1].min()


def test_the_reliability_example_has_a_row_for_every_level():
    table = pipefront.load("anytown-reliability").run().front.sort_values("level")
    assert table["level"].tolist() == pytest.approx(np.arange(1, 4.1, 0.25))
    assert table["tank_reliability"].is_monotonic_increasing


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        ({"tanks": {"66": LEVELS}}, "tanks.66: unknown tank '66'"),
        ({"tanks": {"65": {}}}, "nothing varies"),
        ({"tanks": {"65": {"diameter": [0, 5]}}}, "65.diameter: give a diameter above zero"),
        ({"tanks": {"65": {"height": "3 h"}}}, "wrong kind of unit"),
        ({"tanks": {"65": {"hieght": "3 m"}}}, "Did you mean 'height'"),
        ({"tanks": {"65": {"same_as": "65"}}}, "no `same_as` of its own"),
        ({"tanks": {"65": LEVELS | {"reserve_level": "0.5 m"}}}, "at least the tank's minimum"),
        ({"network": CONE, "tanks": {"65": SIZES}}, "has a volume curve"),
        ({"network": CONE, "tanks": {"65": {"height": "8 m"}}}, "curve of tank 65 ends at 7 m"),
        ({"network": NET3, "tanks": {"1": {"height": 30}}}, "needs its unit"),
        ({"cost": None}, "'tank_cost' is missing"),
        ({"cost": "3 * volme"}, "cost: unknown name 'volme'"),
        ({"cost": [{"volume": "5 m3", "cost": 1}]}, "at least two"),
        ({"duration": "24"}, "duration: '24' needs its unit"),
        ({"age_duration": "0 h"}, "age_duration: give a time above 0"),
        ({"reliability": {"min_pressure": "40 m"}}, "reliability: `min_pressure`"),
        ({"reliability": {"tank_weights": [1, 1]}}, "add up to 1"),
        ({"reliability": {"level_weights": [[1, 1], [0, 1]]}}, "by rising level"),
        ({"constraints": ["water_age <= 6"]}, "Give its unit"),
    ],
)
def test_bad_input_is_named(problem, message, tmp_path):
    with pytest.raises(InputError) as refusal:
        study(tmp_path, **problem)
    assert message in str(refusal.value)
