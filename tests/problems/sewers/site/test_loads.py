import math

import numpy as np
import pytest
from openpyxl import Workbook
from sewers import FORK, RULES, study
from street_grids import grid_study

import pipefront
from pipefront import InputError

HEAD = "pipe,from,to,length (m),ground_up (m),ground_down (m),"
STORM = HEAD + (
    "area (ha),runoff_coefficient,entry_time (min)\n"
    "a,A,C,400,12,11.5,0.5,0.8,\nb,B,C,80,11.8,11.5,0.3,0.5,6\n"
    "e,E,C,500,12.5,11.5,,,\nc,C,D,120,11.5,11.2,0.2,0.9,\n"
)
RAIN = {"intensity": "1200 / (duration + 8)**0.85", "entry_time": "5 min"}
TOWN = (
    HEAD + "population\na,A,C,100,12,11.5,1000\nb,B,C,80,11.8,11.5,3000\nc,C,D,120,11.5,11.2,5000\n"
)
LOOSE = {"min_cover": "1 m", "max_filling": 0.8}


def speed(flow, diameter, slope):
    """Manning's, by halving the depth of flow as one would on a sheet."""
    if not flow:
        return math.inf
    low, high = 0, 0.938 * diameter
    for _ in range(50):
        depth, radius = (low + high) / 2, diameter / 2
        half = math.acos(1 - depth / radius)
        area = radius**2 * half - (radius - depth) * math.sqrt(depth * (diameter - depth))
        found = (area / (diameter * half)) ** (2 / 3) * math.sqrt(slope) / 0.013
        low, high = (depth, high) if found * area < flow else (low, depth)
    return found


def sheet(rows, catchments, entry=None):
    """Q = C·i·A/360 in ha and mm/h, and minutes, for the rows of a design."""
    found = {}

    def line(k):
        if k not in found:
            above = [line(j) for j, to in enumerate(rows["drains_to"]) if to == rows["pipe"][k]]
            served = catchments[k] + sum(pipe[0] for pipe in above)
            time = max([entry[k] if entry else 5] + [pipe[3] for pipe in above if pipe[0]])
            flow = served * 1200 / (time + 8) ** 0.85 / 360
            taken = rows["length_m"][k] / speed(flow, rows["diameter_m"][k], rows["slope"][k]) / 60
            found[k] = served, time, flow, time + taken
        return found[k]

    return np.transpose([line(k) for k in range(len(catchments))])[1:3]


@pytest.mark.parametrize("solver", ["dp", "auto", "ga"])
def test_the_rational_method_agrees_with_a_sheet(tmp_path, solver):
    results = study(tmp_path, STORM, rainfall=RAIN, rules=LOOSE).run(
        solvers=[solver], evaluations=300
    )
    times, flows = sheet(results.design, [0.4, 0.15, 0, 0.18], [5, 6, 5, 5])
    assert results.best.feasible
    assert list(results.design["flow_m3_s"]) == pytest.approx(flows)
    assert list(results.design["time_of_concentration_min"]) == pytest.approx(times)
    assert times[3] > 7 and max(results.design["filling"]) == pytest.approx(0.8, abs=0.15)
    assert not results.summary["runs"][0]["notes"].keys() & {"optimum", "lower_bound"}


def test_under_rain_any_genes_keep_the_rules_and_auto_finds_the_best_sizes(tmp_path):
    drains = study(tmp_path, STORM, rainfall=RAIN, rules=LOOSE, level_precision="1 mm")
    found = drains.problem.evaluate(np.indices((6,) * 4).reshape(4, -1).T)
    assert found.feasible.all()
    assert drains.run(evaluations=500).best.metrics["cost"] <= found.objectives.min() + 1e-6


@pytest.mark.parametrize("solver", ["auto", "ga"])
def test_a_layout_under_rain_agrees_with_a_sheet(tmp_path, solver):
    layout, file = grid_study(tmp_path, 3, 3, rainfall=RAIN, rules=RULES), tmp_path / "streets.csv"
    head, *rows = (line.rpartition(",")[0] for line in file.read_text("utf-8-sig").splitlines())
    file.write_text(
        "\n".join([f"{head},area (ha),runoff_coefficient", *(f"{r},0.4,0.5" for r in rows)])
    )
    results = pipefront.load(layout).run(solvers=[solver], evaluations=300)
    assert results.best.feasible
    assert list(results.design["flow_m3_s"]) == pytest.approx(sheet(results.design, [0.2] * 12)[1])


def test_a_table_of_intensities_is_straight_on_logarithmic_axes(tmp_path):
    (tmp_path / "idf.csv").write_text("duration (min),intensity (in/h)\n4,8\n6,4\n7,3.5\n")
    book = Workbook()
    for row in (["duration (min)", "intensity (in/h)"], [4, 8], [6, 4], [7, 3.5]):
        book.active.append(row)
    book.save(tmp_path / "idf.xlsx")
    for intensity in ("idf.csv", "idf.xlsx#Sheet", {6: 4, "240 s": "203.2 mm/h", 7: 3.5}):
        rain = {"intensity": intensity, "unit": "in/h", "entry_time": "5 min"}
        drains = study(tmp_path, STORM, rainfall=rain, rules=LOOSE)
        found = drains.problem.basis.rainfall.intensity(60 * np.array([4, 24**0.5, 7, 49 / 6]))
        assert found * 3600 / 0.0254 == pytest.approx([8, 32**0.5, 3.5, 3.5])
    assert "At pipe c, the time" in drains.run(solvers=["dp"]).best.audit.warnings[0]


@pytest.mark.parametrize(
    ("factor", "peaks"),
    [
        ("Harmon", [3.8, 1 + 14 / (4 + 3**0.5), 3]),
        ("babbitt", [5, 5 / 3**0.2, 5 / 9**0.2]),
        ("min(babbitt, 4.5)", [4.5, 5 / 3**0.2, 5 / 9**0.2]),
    ],
)
def test_people_are_peaked_and_infiltration_is_not(tmp_path, factor, peaks):
    loads = {"per_person": "216 L/d", "peaking_factor": factor, "infiltration": "2 L/s per km"}
    problem = study(tmp_path, TOWN, **loads).problem
    mean, seeping = np.array([2.5, 7.5, 22.5]), np.array([0.2, 0.16, 0.6])
    batch = problem.batch(problem.decode(problem.sample(1, 0)))
    assert 1000 * batch["flow"] == pytest.approx(mean * peaks + seeping)
    assert 1000 * batch["dry_flow"] == pytest.approx(mean + seeping)


def test_people_who_bring_no_flow_are_not_hidden_by_infiltration(tmp_path):
    with pytest.warns(UserWarning, match="loads no pipe.*add `per_person"):
        study(tmp_path, TOWN, peaking_factor="harmon", infiltration="2 L/s per km", rules=LOOSE)


def test_a_layout_is_sized_for_its_own_peaks(tmp_path):
    loads = {"per_person": "216 L/d", "peaking_factor": "harmon", "infiltration": "1 L/s/km"}
    layout, file = grid_study(tmp_path, 2, 3, **loads), tmp_path / "streets.csv"
    head, *rows = (line.rpartition(",")[0] for line in file.read_text("utf-8-sig").splitlines())
    file.write_text("\n".join([f"{head},population", *(f"{row},1000" for row in rows)]))
    results = pipefront.load(layout).run(evaluations=200)
    rows, served, length = results.design, np.zeros(7), np.zeros(7)
    for own, pipe in zip(rows["length_m"], rows["pipe"]):
        while pipe:
            served[k := int(pipe[1])] += 1
            length[k], pipe = length[k] + own, rows["drains_to"][k]
    expected = 2.5 * served * (1 + 14 / (4 + served**0.5)) + length / 1000
    assert results.best.feasible
    assert 1000 * np.array(rows["flow_m3_s"]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("table", "settings", "message"),
    [
        (TOWN, {}, "add `per_person"),
        (STORM, {}, "add `rainfall`"),
        (TOWN, {"per_person": 200}, "per_person: .*unit"),
        (FORK, {"infiltration": "1 L/s/km"}, "holds design flows already"),
        (FORK.replace("flow", "inflow"), {"peaking_factor": "harmon"}, "column 'population'"),
        (TOWN, {"per_person": "1 L/d", "peaking_factor": "99 * babbitt"}, "495 .* 1000 people"),
        (STORM.replace("0.8", "80"), {"rainfall": RAIN}, "line 2: a runoff coefficient"),
        (STORM.replace(" (ha)", ""), {"rainfall": RAIN}, "unit"),
        (STORM, {"rainfall": RAIN | {"intensity": "900 / (duration + 8 min)"}}, "do not agree"),
        (STORM, {"rainfall": RAIN | {"intensity": "50 - duration"}}, "no design storm"),
        (STORM, {"rainfall": RAIN | {"intensity": {10: 90, 20: 60}}}, "after the entry time"),
        (STORM, {"rainfall": RAIN | {"intensity": {5: 9, 20: 16}}}, "depths of rain"),
    ],
)
def test_faulty_loads_are_named(tmp_path, table, settings, message):
    with pytest.raises(InputError, match=message):
        study(tmp_path, table, **settings)
