import numpy as np
import pytest
from street_grids import RULES, every_layout, grid_study

import pipefront
from pipefront.evaluators.compiled.threads import set_threads
from pipefront.networks.files.tables import write_csv
from pipefront.solvers.auto.sewers import layout_search
from pipefront.solvers.auto.sewers.layout_search import Layouts
from pipefront.solvers.auto.sewers.pricing import DRAWS, moved
from pipefront.solvers.auto.solver import Auto
from pipefront.solvers.referee import Budget
from pipefront.studies.configurations import SolverConfiguration, build_configurations
from pipefront.studies.runs import perform

SHALLOW = RULES | {"max_depth": "2.2 m"}
PUMPS = {"pumps": {"cost": "100 + 2000 * flow * lift", "max_lift": "1 m"}, "rules": SHALLOW}
QUALITY = {"quality": {"cod": "660 mg/L"}, "rules": RULES | {"max_depth": "8 m"}}
THREE = [{"minimize": "cost"}, {"maximize": "cod_removal"}, {"maximize": "dissolved_oxygen"}]


def run(study, evaluations, solver=None):
    entrant = build_configurations([solver])[0] if solver else SolverConfiguration("auto", Auto())
    found = perform(pipefront.load(study).problem, entrant, 0, Budget(evaluations))
    assert found.status == "finished", found.traceback
    return found


def sized(problem, layouts):
    search = Layouts(problem.layouts())
    plans = np.array([search.plan(np.array(layout)) for layout in layouts])
    return problem.evaluate_designs(search.designs(plans, fine=True))


@pytest.mark.parametrize("settings", [{}, {"outlet": ["0", "1"]}, {"fixed_direction": "P1"}, PUMPS])
def test_auto_finds_the_best_of_all_layouts(tmp_path, settings):
    study = grid_study(tmp_path, 2, 3, **settings)
    problem = pipefront.load(study).problem
    everything = sized(problem, every_layout(problem.graph))
    least = everything.objectives[everything.feasible].min()
    assert run(study, 1000).kept.objectives[0, 0] == pytest.approx(least)


@pytest.mark.parametrize("settings", [{}, PUMPS])
def test_a_layout_is_sized_as_cheaply_as_dp_sizes_its_tree(tmp_path, settings):
    study = grid_study(tmp_path, 3, 4, **settings)
    problem, best = pipefront.load(study).problem, run(study, 300).kept
    table = problem.table(best.designs[0])
    assert best.feasible[0] and table["lift_m"].any() == bool(settings)
    heads = zip(table["from"], table["pipe"], table["cut"])
    tree = {
        "pipe": table["pipe"],
        "from": [pipe if cut == "yes" else node for node, pipe, cut in heads],
        "to": table["to"],
        "length": table["length_m"],
        "ground_up": table["invert_up_m"] + table["depth_up_m"],
        "ground_down": table["invert_down_m"] + table["depth_down_m"],
        "flow (m3/s)": table["flow_m3_s"],
    }
    (tmp_path / "streets.csv").write_bytes(write_csv(tree))
    del study["problem"]["outlet"]
    study["problem"]["kind"] = "sewer-sizing"
    assert best.objectives[0] == pytest.approx(run(study, 10**6, "dp").kept.objectives[0], rel=2e-4)


@pytest.mark.parametrize("outlets", [["0"], ["0", "7", "19"]])
def test_redoing_only_what_changed_equals_starting_afresh(tmp_path, monkeypatch, outlets):
    monkeypatch.setattr(layout_search, "_COARSE", layout_search._FINE)
    problem = pipefront.load(grid_study(tmp_path, 4, 5, outlet=outlets)).problem
    search, rng = Layouts(problem.layouts()), np.random.default_rng(0)
    layouts = [search.start()]
    for _ in range(40):
        layouts.append(moved(problem.graph, layouts[-1], rng.random((2, DRAWS))))
    afresh = [sized(problem, [layout]).designs[0].tolist() for layout in layouts]
    assert sized(problem, layouts).designs.tolist() == afresh

    # A descent, with its early rejections, against one that sizes every layout in full.
    layout, cost = layouts[-1], sized(problem, layouts[-1:]).objectives[0, 0]
    for draws in np.random.default_rng(1).random((300, 1, DRAWS + 1)):
        tried = moved(problem.graph, layout, draws)
        if (found := sized(problem, [tried]).objectives[0, 0]) <= cost:
            layout, cost = tried, found
    last, priced, _, _ = search.anneal(layouts[-1], 300, 0.0, np.random.default_rng(1))
    assert last.tolist() == layout.tolist()
    assert priced == pytest.approx(cost, rel=1e-6)


def test_a_front_is_counted_and_does_not_depend_on_the_threads(tmp_path):
    study, runs = grid_study(tmp_path, 3, 4, **QUALITY) | {"objectives": THREE}, []
    for threads in (1, 3):
        set_threads(threads)
        try:
            runs.append(run(study, 2500))
        finally:
            set_threads(None)
    front = runs[0].kept
    assert front.objectives.tolist() == runs[1].kept.objectives.tolist()
    assert runs[0].evaluations == 2500
    assert len(front) >= 20 and front.feasible.all()
    assert np.all(front.objectives[:, 1:] < 0) and np.all(np.ptp(front.objectives, axis=0) > 0)


def test_a_limit_that_the_cheapest_design_breaks_is_met(tmp_path):
    study = grid_study(tmp_path, 3, 4)
    free = run(study, 1000).kept
    limited = run(study | {"constraints": ["velocity >= 0.55 m/s"]}, 4000).kept
    assert limited.feasible[0]
    assert 1 < limited.objectives[0, 0] / free.objectives[0, 0] < 1.5


@pytest.mark.parametrize("evaluations", [1, 2, 3, 50, None])
def test_any_budget_and_a_graph_without_loops_give_a_design(tmp_path, evaluations):
    for rows in (1, 2):
        found = run(grid_study(tmp_path, rows, 3), evaluations)
        assert found.feasible and found.evaluations <= (evaluations or 10**5)


def test_rules_that_no_layout_keeps_give_the_nearest_design(tmp_path):
    found = run(grid_study(tmp_path, 3, 3, load=3000, diameters=[200]), 200).kept
    assert 0 < found.violation[0] < 1e6


@pytest.mark.parametrize("solver", ["ga", "de", "pso", "deap-ga", "aco", "gwo", "nsga2", "na-aco"])
def test_metaheuristics_run_on_a_layout(tmp_path, solver):
    study = grid_study(tmp_path, 2, 3)
    if solver in ("nsga2", "na-aco"):
        study["objectives"].append({"maximize": "reliability"})
    found = run(study, 300, solver)
    assert pipefront.load(study).problem.verify(found.design(0)).feasible


@pytest.mark.parametrize(
    ("problem", "top"),
    [
        ({"pumps": {"cost": "1e9", "force_main": "1e6"}}, {}),
        ({"drops": {"cost": "1e9", "free_height": "20 m"}}, {}),
        ({}, {"constraints": ["cost <= 1e9", "flooding <= 0 m3"]}),
        ({}, {"objectives": [{"minimize": "cost / 1000"}]}),
        ({}, {"objectives": [{"minimize": "sum(pipe_cost * (fall > 0 m))"}]}),
    ],
)
def test_what_changes_no_optimum_changes_no_search(tmp_path, problem, top):
    plain = run(grid_study(tmp_path, 4, 5), 400).kept
    other = run(grid_study(tmp_path, 4, 5, **problem) | top, 400).kept
    assert other.designs[0, : plain.designs.shape[1]] == pytest.approx(plain.designs[0])


def test_a_layout_is_sized_for_its_limits_on_single_pipes(tmp_path):
    study = grid_study(tmp_path, 3, 3) | {"constraints": "depth_up + depth_down >= 6 m"}
    best = run(study, 200).kept
    study["constraints"] = "depth >= 3 m"
    assert best.feasible[0]
    assert best.objectives[0, 0] < run(study, 200).kept.objectives[0, 0]
