import multiprocessing
import os
import pickle
from pathlib import Path

import numpy as np
import pytest
from sewers import FORK, RULES, STORM, conduit_peaks, random_tree, study, swmm_report

import pipefront
from pipefront import InputError
from pipefront.evaluators.compiled.threads import set_threads
from pipefront.evaluators.sewers.swmm import simulator as swmm

HYDROGRAPHS = "node,time (min),flow (L/s)\nA,0,0\nA,5,90\nA,15,0\nB,10,0\nB,20,60\nB,30,0\n"
SHOWER = STORM[STORM.index("shower 0:00") : STORM.index("\n[COORD")]


def storm(folder, text=STORM, **problem):
    return study(folder, text, "storm.inp", **{"routing": "swmm"} | problem)


def test_a_flooding_model_is_redesigned_and_swmm_agrees(tmp_path):
    drains = storm(tmp_path)
    assert "no manhole floods" in [margin.constraint for margin in drains.evaluate().violations]
    results = drains.run(evaluations=30)
    assert results.export(tmp_path / "new.inp").feasible
    report = swmm_report(tmp_path / "new.inp")
    assert "No nodes were flooded" in report
    _, velocity, filling = np.transpose(list(conduit_peaks(report).values()))
    assert results.design["filling"].to_numpy() == pytest.approx(filling, abs=0.006)
    assert results.design["velocity_m_s"].to_numpy() == pytest.approx(velocity, abs=0.006)
    assert 0.7 < filling.max() <= 0.8
    assert results.design["invert_down_m"][2] >= -4.5


def test_the_search_sees_what_the_verification_does(tmp_path):
    problem = storm(tmp_path).problem
    design = problem.decode(problem.sample(1, 0))[0]
    assert np.array_equal(
        problem.batch(design[None])["flow"][0], problem.table(design)["flow_m3_s"]
    )


def test_nothing_may_end_below_the_outfall(tmp_path):
    problem = storm(tmp_path).problem
    design = problem.decode(problem.sample(1, 0))[0]
    design[-1] = -5
    assert [m.constraint for m in problem.verify(design).violations] == [
        "no pipe ends below its outfall"
    ]


def test_without_routing_the_model_s_peaks_are_fixed_design_flows(tmp_path):
    results = storm(tmp_path, routing="steady").run(solvers=["dp"])
    results.export(tmp_path / "new.inp")
    peaks = [flow for flow, _, _ in conduit_peaks(swmm_report(tmp_path / "new.inp")).values()]
    assert 1000 * results.design["flow_m3_s"].to_numpy() == pytest.approx(peaks, rel=0.04)


@pytest.mark.parametrize("encoding", ["diameters", "levels"])
def test_hydrographs_beside_a_table_size_for_routed_peaks(tmp_path, encoding):
    (tmp_path / "storm.csv").write_text(HYDROGRAPHS)
    drains = study(tmp_path, routing="swmm", hydrographs="storm.csv", encoding=encoding)
    found = drains.problem.evaluate(drains.problem.sample(8, 0))
    assert found.feasible.all()
    flow = drains.problem.table(found.designs[0])["flow_m3_s"]
    assert flow[:2] == pytest.approx([0.09, 0.06], rel=1e-3)
    assert 0.07 < flow[2] < 0.1  # The two peaks do not meet.


def test_files_beside_the_model_travel_with_the_study(tmp_path):
    (tmp_path / "rain data").mkdir()
    (tmp_path / "rain data/shower.dat").write_text(SHOWER.replace("shower ", ""))
    text = STORM.replace(SHOWER, 'shower FILE "rain data\\shower.dat"\n')
    text += f'[FILES]\nSAVE OUTFLOWS "{tmp_path / "mine.txt"}"\n'
    results = storm(tmp_path, text).run(tmp_path / "out", evaluations=5)
    assert not (tmp_path / "mine.txt").exists()
    assert results.best.metrics == storm(tmp_path).run(evaluations=5).best.metrics
    (tmp_path / "rain data/shower.dat").unlink()
    assert pipefront.open_results(tmp_path / "out").best.feasible
    assert conduit_peaks(swmm_report(tmp_path / "out/design.inp"))["a"][0] > 100
    with pytest.raises(InputError, match=r"storm.inp, line 47: cannot read .*shower.dat"):
        storm(tmp_path, text)


@pytest.mark.parametrize("codec", ["cp1252", "utf-16"])
@pytest.mark.filterwarnings("ignore::pipefront.InputWarning")
def test_text_that_is_not_utf_8_keeps_its_names_and_encoding(tmp_path, codec):
    text = STORM.replace("\na ", "\nAllée ").replace("\n", "\r\n")
    results = storm(tmp_path, text.encode(codec)).run(evaluations=3)
    assert results.design["pipe"][0] == "Allée"
    assert results.export(tmp_path / "new.inp").feasible
    written = "utf-8" if codec == "utf-16" else codec  # SWMM cannot read UTF-16.
    assert "\r\nAllée A C" in (tmp_path / "new.inp").read_bytes().decode(written)


def test_swmm_s_own_error_comes_with_its_line(tmp_path):
    with pytest.raises(InputError, match=r"storm.inp, line 18: SWMM cannot run .*gaueg"):
        storm(tmp_path, STORM.replace("east gauge", "east gaueg"))


@pytest.mark.skipif(not Path("/proc/self/fd").exists(), reason="counts handles in /proc")
def test_many_simulations_leak_no_handles(tmp_path):
    problem = storm(tmp_path).problem
    designs = problem.decode(np.array([[5, 5, 5]])) - np.outer(
        np.arange(100) / 1e4, np.arange(9) == 8
    )

    def handles():
        processes = ["self", *(worker._process.pid for worker in swmm._idle[os.getpid()])]
        return [len(list(Path(f"/proc/{process}/fd").iterdir())) for process in processes]

    set_threads(1)
    try:
        before = handles()
        assert len(np.unique(problem.evaluate_designs(designs).objectives)) == 100
        assert handles() == before
    finally:
        set_threads(None)


def test_threads_and_worker_processes_give_the_same_results(tmp_path):
    problem = storm(tmp_path).problem
    genes = problem.sample(6, 0)
    with multiprocessing.get_context("spawn").Pool(1) as pool:  # Daemonic, as Dask's workers are.
        apart = pool.apply(problem.evaluate, [genes])
    set_threads(3)
    try:
        together = pickle.loads(pickle.dumps(problem)).evaluate(genes)
    finally:
        set_threads(None)
    assert np.array_equal(apart.designs, together.designs)
    assert np.array_equal(apart.violation, together.violation)


@pytest.mark.filterwarnings("ignore:.*taken for two nodes")
def test_a_steady_design_runs_in_swmm_near_its_normal_depths(tmp_path):
    # Awkward ids, and a last pipe that carries less than the two above it.
    table = FORK.replace("a,A", "main st;1,c").replace(",45", ",30")
    drains = study(tmp_path, table)
    results = drains.run()
    results.export(tmp_path / "new.inp")
    report = swmm_report(tmp_path / "new.inp")
    flow, _, filling = np.transpose(list(conduit_peaks(report).values()))
    assert flow == pytest.approx([0.02, 0.015, 0.03], abs=1e-3)
    assert filling == pytest.approx(results.design["filling"].to_numpy(), abs=0.06)
    assert drains.evaluate(tmp_path / "new.inp").metrics == pytest.approx(results.best.metrics)


@pytest.mark.filterwarnings("ignore:.*the ground rises")
def test_pump_stations_are_exported_as_ideal_pumps(tmp_path):
    rules = RULES | {"max_depth": "2 m"}
    results = study(tmp_path, random_tree(1, 6, (-0.3, 0)), rules=rules, pumps={"cost": 1e3}).run()
    assert (results.design["lift_m"] > 0).any()
    results.export(tmp_path / "new.inp")
    report = swmm_report(tmp_path / "new.inp")
    assert "Pumping Summary" in report
    flows = [flow for flow, _, _ in conduit_peaks(report).values()]
    assert flows == pytest.approx(results.design["flow_m3_s"].to_numpy(), abs=3e-3)
