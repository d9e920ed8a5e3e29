import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sewers import FORK, RULES, example, random_tree, study

from pipefront import InputError, InputWarning
from pipefront.evaluators.sewers.part_full import part_full
from pipefront.evaluators.sewers.site import LEAST_SLOPE, TOP_UP
from pipefront.problems.expressions.terms import Given, evaluate

# GA-TRANS 1's design (Sadat Darbandi, Afshar and Afshar), in the order of the example's pipes.
# fmt: off
INCHES = [12, 15, 15, 12, 18, 21, 18, 18, 21, 30, 15, 21, 21, 36, 12, 15, 18, 42, 42, 42]
CROWNS_UP = [150, 148.47, 146.08, 146.95, 145.37, 143.9, 146.95, 145.42, 142.38, 140.67, 145.42,
    142.38, 140.85, 138.43, 140.24, 138.64, 137.8, 136.24, 135.06, 133.75]
CROWNS_DOWN = [148.47, 146.087, 143.9, 145.37, 143.9, 140.67, 145.42, 142.38, 140.67, 138.43,
    142.38, 140.85, 138.43, 136.24, 138.64, 137.8, 136.24, 135.06, 133.75, 132]
# fmt: on
FORK_DESIGN = np.array([0.25, 0.2, 0.3, 10.7, 10.6, 10.0, 10.2, 10.1, 9.5])


def test_the_published_mays_and_wenzel_design_costs_244_942():
    diameter = 0.0254 * np.array(INCHES)
    design = np.concatenate([diameter, CROWNS_UP - diameter, CROWNS_DOWN - diameter])
    problem = example("mays-wenzel").problem
    assert problem.assess(design).metrics["cost"] == pytest.approx(244_942, abs=0.5)
    assert problem.verify(design).metrics == pytest.approx(problem.assess(design).metrics)


@pytest.mark.parametrize(
    ("model", "diameter", "depth", "pipe", "manhole"),
    [
        ("mansouri-1999", 1, 1, 1.93 * np.exp(3.43) + 0.812 + 0.437, 41.46),
        ("moeini-2013", 1, 1, 10.93 * np.exp(3.43) + 0.012 + 0.437, 41.46),
        ("meredith-1972", 0.9144, 3.048, (32.94 + 8 - 5.98) / 0.3048, 350),
        ("meredith-1972", 0.3048, 6.096, (5.94 + 23.32 + 10.08 - 9.64) / 0.3048, 650),
        ("meredith-1972", 1.2192, 3.048, (120 + 49 - 105.9) / 0.3048, 350),
        ("li-matthew-1990", 1, 3, 127.95, 459.34),
        ("li-matthew-1990", 1, 4, 188.71, 362.21),
        ("li-matthew-1990", 2, 4, 429.90, 844.68),
        ("li-matthew-1990", 2, 5, 455.44, 1007.80),
    ],
)
def test_named_costs(tmp_path, model, diameter, depth, pipe, manhole):
    costs = study(tmp_path, cost=model).problem.costs
    assert costs.pipe(diameter, depth) == pytest.approx(pipe)
    assert costs.manhole(diameter, depth) == pytest.approx(manhole)


def test_own_formulas_price_pipes_manholes_drops_and_pumps(tmp_path):
    problem = study(
        tmp_path,
        cost={"pipe": "100 * diameter", "manhole": "10 * depth", "outlet_manhole": False},
        drops={"cost": "1000 * height", "free_height": "0.1 m"},
        pumps={"cost": "1e5 * flow * lift"},
    ).problem
    plain = 2500 + 1600 + 3600 + 13 + 12
    # Crowns arrive at 10.45 and 10.3. Leaving at 10.3 drops one; at 10.4, all is pumped.
    assert problem.assess(FORK_DESIGN).metrics["cost"] == pytest.approx(plain + 15 + 150)
    raised = FORK_DESIGN + 0.1 * (np.arange(9) == 5)
    assert problem.assess(raised).metrics["cost"] == pytest.approx(plain + 14 + 450)


@pytest.mark.parametrize(
    ("place", "value", "broken"),
    [
        (2, 0.2, "diameters never shrink downstream"),
        (5, 10.05, "no crown rises at a manhole"),
        (8, 10.0, "every pipe falls"),
        (8, 9.95, "every pipe carries its flow"),
        (3, 10.8, "cover >= 1 m"),
        (6, 10.3, "cover >= 1 m"),
    ],
)
def test_a_broken_rule_is_named(tmp_path, place, value, broken):
    problem, design = study(tmp_path).problem, FORK_DESIGN.copy()
    assert problem.verify(design).feasible
    design[place] = value
    assert broken in [margin.constraint for margin in problem.verify(design).violations]
    assert problem.evaluate_designs(design).violation[0] > 0


def test_rules_in_kernels_equal_rules_on_arrays(tmp_path):
    rules = {
        "min_cover": "max(1 m, 3 * diameter, -diameter) + abs(-0.1 m) * (flow > 15 L/s)",
        "min_velocity": "where(200 mm < diameter <= 400 mm, 0.7 m/s, 0.6 m/s)",
        "max_filling": "min(0.8, sqrt(diameter / 1 m) + exp(-2) - (flow == 15 L/s) / 10)",
        "min_slope": "0.001 * (diameter / 1 m) ** -0.5 * log(2 + (flow >= 15 L/s))",
    }
    problem = study(tmp_path, rules=rules).problem
    for flow in (0.01, 0.015, 0.02):
        given = Given(diameter=problem.sizes, flow=flow)
        rule = {key: evaluate(term, given) for key, term in problem.rules.terms.items()}
        limits = problem.pipe_tree(np.full(3, flow)).limits[0]
        assert limits[:, TOP_UP] == pytest.approx(rule["min_cover"] + problem.sizes)
        filling, velocity = part_full(flow, problem.sizes, limits[:, LEAST_SLOPE], 0.013)
        spare = [
            rule["max_filling"] - filling,
            velocity - rule["min_velocity"],
            limits[:, LEAST_SLOPE] - rule["min_slope"],
        ]
        assert np.min(spare, axis=0) == pytest.approx(0, abs=1e-6)


def test_indices_follow_a_study_s_own_curves_and_loads(tmp_path):
    indices = {"filling": [[0, 0], [1, 1]], "loads": [1, 100], "weights": [0.75, 0.25]}
    problem = study(tmp_path, indices=indices).problem
    table, metrics = problem.table(FORK_DESIGN), problem.assess(FORK_DESIGN).metrics
    mean = np.average(table["filling"], weights=table["diameter_m"] ** 2 * table["length_m"])
    assert metrics["filling_index"] == pytest.approx(mean)
    assert metrics["reliability"] == pytest.approx(0.75 * mean + 0.25)
    against_load = problem.indices_against_load(FORK_DESIGN)
    assert against_load["load"][[0, -1]].tolist() == [1, 2.5]
    assert against_load["filling_index"][[0, -1]] == pytest.approx([mean, 1])


@given(
    st.integers(0, 10**6),
    st.sampled_from(["diameters", "levels"]),
    st.sampled_from(["crown", "invert"]),
    st.sampled_from([{}, {"pumps": {"cost": "li-matthew-1990"}}]),
)
def test_any_genes_keep_the_rules(tmp_path_factory, seed, encoding, align, pumps):
    rules = RULES | {"align": align, "max_velocity": "2 m/s", "min_filling": 0.05}
    folder, table = tmp_path_factory.mktemp("tree"), random_tree(seed, 7, (-1, 6))
    problem = study(folder, table, encoding=encoding, rules=rules, **pumps).problem
    genes = problem.sample(30, seed)
    found = problem.evaluate(genes)
    assert found.feasible.all()
    assert problem.verify(found.designs[0]).feasible
    assert problem.evaluate(genes[7]).objectives[0] == found.objectives[7]


def test_levels_gives_each_pipe_the_smallest_size_that_carries_its_flow(tmp_path):
    problem = study(tmp_path, encoding="levels", level_range="1 m", level_steps=11).problem
    assert problem.variables == ["A", "C", "B", "D"]
    flat, steep = (
        problem.table(d) for d in problem.decode(np.array([[0, 0, 0, 0], [0, 0, 0, 10]]))
    )
    assert flat["diameter_m"].tolist() == [0.2, 0.2, 0.3]
    assert steep["diameter_m"].tolist() == [0.2, 0.2, 0.25]
    assert steep["depth_down_m"][2] - 0.25 == pytest.approx(2)


@pytest.mark.parametrize("encoding", ["diameters", "levels"])
@pytest.mark.parametrize("solver", ["ga", "de", "pso", "deap-ga", "aco", "gwo"])
def test_metaheuristics_run_on_both_encodings(tmp_path, solver, encoding):
    fork = study(tmp_path, encoding=encoding)
    optimum = fork.run(solvers=["dp"]).best.metrics["cost"]
    found = fork.run(solvers=[solver], evaluations=400).best
    assert found.feasible
    assert optimum - 1e-6 <= found.metrics["cost"] < 1.15 * optimum


def test_a_peaking_factor_multiplies_the_accumulated_loads(tmp_path):
    table = FORK.replace("flow", "inflow")
    problem = study(tmp_path, table, peaking_factor="where(flow < 50 L/s, 3, 2)").problem
    assert problem.sewer.flow == pytest.approx([0.06, 0.045, 0.16])


def test_several_outlets_are_designed_but_must_be_meant(tmp_path):
    table = FORK + "d,E,F,50,11,10.5,10\n"
    with pytest.warns(InputWarning, match="ends at 2 nodes: D, F"):
        study(tmp_path, table)
    with pytest.raises(InputError, match=r"no outlet is reached by pipe d \(at node F"):
        study(tmp_path, table, outlets="D")
    design = study(tmp_path, table, outlets=["D", "F"]).run().design
    assert design["drains_to"].tolist() == ["c", "c", "", ""]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"diameters": [0.2, 0.3]}, "no sewer is 0.2 mm across"),
        ({"diameter_unit": None}, "needs its unit"),
        ({"cost": "meredith"}, "Did you mean 'meredith-1972'"),
        ({"cost": {"pipe": "exp(1000 * depth)"}}, "no finite value"),
        ({"rules": {"max_filling": 82}}, "filling is a share"),
        ({"rules": {"min_cover": "1 m/s"}}, "rules.min_cover: the units do not agree"),
        ({"rules": {"min_slope": "0.001 * length"}}, "unknown name 'length'"),
        ({"rules": {"min_depth": "3 m", "max_depth": "2 m"}}, "min_depth is above max_depth"),
        ({"routing": "swmm"}, "nothing to route"),
        ({"peaking_factor": 2}, "holds design flows already"),
        ({"indices": {"loads": [1, 2]}}, "one weight for each load"),
    ],
)
def test_a_faulty_study_is_named(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        study(tmp_path, **change)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (FORK.replace(",45", ",5"), "head the column 'inflow'"),
        (FORK.replace(",15", ",0"), "at no size and slope can pipe b"),
    ],
)
def test_likely_slips_are_warned_of(tmp_path, table, message):
    with pytest.warns(InputWarning, match=message):
        study(tmp_path, table)


def test_an_existing_sewer_is_evaluated_with_its_wastewater(tmp_path):
    columns = [",diameter (mm),invert_up (m),invert_down (m)", ",250,10.7,10.2", ",200,10.6,10.1"]
    table = "\n".join(map(str.__add__, FORK.splitlines(), [*columns, ",300,10,9.5"]))
    quality = {"cod": "600 mg/L", "oxygen": "2 mg/L"}
    built = study(tmp_path, table, quality=quality, top={"constraints": "oxygen_out >= 0 mg/L"})
    assert built.evaluate().feasible
    assert built.evaluate().metrics == pytest.approx(built.problem.assess(FORK_DESIGN).metrics)
    assert (built.problem.table(FORK_DESIGN)["cod_out_mg_l"] < 600).all()
    assert "COD along the main sewer" in [c.title for c in built.problem.views(FORK_DESIGN).charts]
    with pytest.raises(InputError, match="holds no design"):
        study(tmp_path).evaluate()


def test_coordinates_keep_their_own_unit(tmp_path):
    (tmp_path / "places.csv").write_text("node,x (ft),y (ft)\nA,0,100\nD,-120,0\n")
    problem = study(tmp_path, coordinates="places.csv").problem
    assert problem.views(FORK_DESIGN).map.coordinates[3] == pytest.approx([-120, 0])
