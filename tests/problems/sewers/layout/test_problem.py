import csv
import io
import re

import numpy as np
import pytest
from street_grids import RULES, grid_study
from swmm.toolkit import solver

import pipefront
from pipefront.errors import InputError
from pipefront.networks.files.tables import write_csv
from pipefront.solvers.auto.sewers.layout_search import Layouts

PUMPS = {"pumps": {"cost": "500 + 2000 * flow * lift"}, "rules": RULES | {"max_depth": "3.2 m"}}


def problem_on(folder, rows=3, columns=4, **settings):
    return pipefront.load(grid_study(folder, rows, columns, **settings)).problem


def some_design(problem):
    return problem.decode(problem.sample(1, seed=3))[0]


def with_node_loads(folder):
    (folder / "nodes.csv").write_text("node,inflow (L/s)\n5,20\n11,7.5\n")
    return {"node_loads": str(folder / "nodes.csv")}


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"outlet": ["0", "1", "11"], "fixed_direction": ["P2", "P4"]},
        {"rules": RULES | {"align": "invert", "max_slope": 0.01}},
        {"peaking_factor": "1.5 + 0.08 / sqrt(flow)"},
        PUMPS,
    ],
)
def test_any_genes_keep_the_rules_and_the_written_design_verifies(tmp_path, settings):
    problem = problem_on(tmp_path, **settings, **with_node_loads(tmp_path) if not settings else {})
    genes = np.vstack([problem.sample(200, seed=0), 0 * problem.options, problem.options - 1])
    found = problem.evaluate(genes)
    assert found.feasible.all()
    for row in (0, 1, -2, -1):
        account = problem.verify(found.designs[row])
        assert account.feasible
        assert account.metrics["cost"] == pytest.approx(found.objectives[row, 0], rel=1e-9)


def test_under_a_depth_limit_genes_fail_only_where_no_sizing_of_the_layout_would_do(tmp_path):
    problem = problem_on(tmp_path, 4, 4, rules=RULES | {"max_depth": "4.8 m"})
    found, search = problem.evaluate(problem.sample(400, seed=0)), Layouts(problem.layouts())
    plans = np.array([search.plan(layout) for layout in problem.courses(found.designs)])
    possible = problem.evaluate_designs(search.designs(plans, fine=True)).feasible
    assert 0.05 < possible.mean() < 0.95
    assert found.feasible.tolist() == possible.tolist()


def test_a_design_does_not_depend_on_its_batch(tmp_path):
    study = grid_study(tmp_path, 3, 4, quality={"cod": "500 mg/L"})
    study["objectives"].append({"maximize": "cod_removal"})
    problem = pipefront.load(study).problem
    genes = problem.sample(20, seed=0)
    alone = [problem.evaluate(row).objectives[0].tolist() for row in genes]
    assert problem.evaluate(genes).objectives.tolist() == alone


def test_all_loads_reach_the_outlets_and_are_peaked(tmp_path):
    problem = problem_on(tmp_path, peaking_factor=2, **with_node_loads(tmp_path))
    table = problem.table(some_design(problem))
    with (tmp_path / "streets.csv").open() as file:
        loads = sum(float(row["inflow (L/s)"]) for row in csv.DictReader(file)) + 27.5
    last = np.array(table["drains_to"]) == ""
    assert set(table["to"][last]) == {"0"}
    assert table["flow_m3_s"][last].sum() == pytest.approx(2 * loads / 1000)


def test_a_design_reads_back_without_its_cut_column(tmp_path):
    problem = problem_on(tmp_path)
    design = some_design(problem)
    table = {name: cells[::-1] for name, cells in problem.table(design).items() if name != "cut"}
    read = problem.read(write_csv(table), "design.csv")
    assert read["cost"] == pytest.approx(problem.assess(design).metrics["cost"])


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("from", "9", "joins other nodes"),
        ("drains_to", "P16", "does not drain to the one"),
        ("cut", "perhaps", "takes yes or no"),
        ("cut", "yes", "exactly one pipe must carry on"),
    ],
)
def test_a_design_that_is_no_layout_is_refused(tmp_path, column, value, message):
    problem = problem_on(tmp_path)
    table = problem.table(some_design(problem))
    table[column] = [value] * len(table["pipe"])
    with pytest.raises(InputError, match=message):
        problem.read(write_csv(table), "design.csv")


def test_a_design_that_runs_in_a_loop_is_refused(tmp_path):
    problem = problem_on(tmp_path, 2, 3)
    rows = [
        "P0,1,0,yes",
        "P1,1,2,no",
        "P2,3,4,no",
        "P3,5,4,no",
        "P4,3,0,yes",
        "P5,4,1,no",
        "P6,2,5,no",
    ]
    text = io.StringIO()
    print("pipe,from,to,cut,diameter_m,invert_up_m,invert_down_m", file=text)
    print(*(f"{row},0.3,8,7" for row in rows), sep="\n", file=text)
    with pytest.raises(InputError, match="P1, P3, P5, P6 form a loop"):
        problem.read(text.getvalue().encode(), "design.csv")


@pytest.mark.parametrize(
    ("settings", "edit", "message"),
    [
        ({"outlet": "99"}, None, "outlet: unknown node '99'"),
        ({"fixed_direction": "P70"}, None, "fixed_direction: unknown pipe 'P70'"),
        ({"fixed_direction": ["P0", "P9"]}, None, "fixed directions leave no way"),
        ({"peaking_factor": "1 - 100 * flow"}, None, "peaking_factor: .* above 0"),
        ({}, ("inflow", "flow"), "depend on the layout"),
        ({}, ("inflow", "load"), "there are no loads"),
        ({}, ("\nP0,", "\nX,a,b,50,9,9,1\nP0,"), "no pipes lead to an outlet from node a, b"),
    ],
)
def test_bad_input_is_named(tmp_path, settings, edit, message):
    study, file = grid_study(tmp_path, 3, 4, **settings), tmp_path / "streets.csv"
    if edit:
        file.write_text(file.read_text().replace(*edit))
    with pytest.raises(InputError, match=message):
        pipefront.load(study)


def test_a_layout_runs_in_swmm_and_delivers_its_load(tmp_path):
    problem = problem_on(tmp_path)
    design = some_design(problem)
    (tmp_path / "a.inp").write_bytes(problem.write(design, ".inp"))
    solver.swmm_run(*(str(tmp_path / f"a.{suffix}") for suffix in ("inp", "rpt", "out")))
    report = (tmp_path / "a.rpt").read_text()
    assert "No nodes were flooded" in report
    delivered = re.search(r"Outfall Loading.*?System +\S+ +\S+ +(\S+)", report, re.S)[1]
    assert float(delivered) == pytest.approx(problem.graph.pipe_load.sum(), abs=0.002)
