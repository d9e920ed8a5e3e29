"""Models on which a design was once verified and flooded, or was refused."""

import numpy as np
import pytest
from swmm_models import CHAIN, NARROW, changed, changed_lines, plain_run, run_of, sizing, upgrade

from pipefront import InputError

KINEMATIC = changed(CHAIN, "DYNWAVE", "KINWAVE")
RULES = {"min_cover": "1 m", "max_filling": 0.75}
STEADY = {"routing": "steady", "rules": RULES}
TIDE = changed(CHAIN, "16.9 FREE", "16.9 FIXED 19.6 YES")
CATCHMENT = """\
[RAINGAGES]
gauge INTENSITY 1:00 1 TIMESERIES rain
[TIMESERIES]
rain 0 40
[SUBCATCHMENTS]
roofs gauge C 1 70 200 1 0
[SUBAREAS]
roofs 0.015 0.2 0 0 25 OUTLET
[INFILTRATION]
roofs 75 10 4 7 0
"""
BARRELS = """\
[LID_CONTROLS]
barrel RB
barrel STORAGE 1000 0.75 0 0
barrel DRAIN 300 0.5 0 0
[LID_USAGE]
roofs barrel 1 200 0 0 100 0 * A
"""
AQUIFER = """\
[AQUIFERS]
sand 0.5 0.15 0.3 5 10 15 0.35 14 0 15 20.5 0.3
[GROUNDWATER]
roofs sand A 21.4 0.02 1 0 0 0 0 *
"""
UNLOADED = changed(KINEMATIC, "A FLOW wave\nB FLOW wave\n", "")


def with_option(text, option):
    return changed(text, "[JUNCTIONS]", f"{option}\n[JUNCTIONS]")


@pytest.mark.parametrize(
    ("text", "study"),
    [
        (with_option(KINEMATIC, "REPORT_START_DATE 01/01/2020\nREPORT_START_TIME 00:45"), {}),
        (TIDE, {}),
        (TIDE, STEADY),
        (changed(TIDE, "FLOW_ROUTING DYNWAVE\n", ""), {}),
        (CHAIN + "[LOSSES]\nc 15 15 0\n", {}),
        (changed(KINEMATIC, " 2.4\n", " 2.4 2.2\n"), STEADY),
        (changed(CHAIN, "B 18.3 2.4\n", "") + "[STORAGE]\nB 18.3 2.4 0 FUNCTIONAL 0 0 2\n", {}),
        (changed(CHAIN, "b B C", "b C B"), {"rules": RULES}),
        (KINEMATIC, {"routing": "steady"}),
    ],
)
def test_every_pipe_is_designed_and_a_plain_run_does_not_flood(text, study, tmp_path):
    results = sizing(tmp_path, text, **study).run(evaluations=12)
    assert results.summary["best"]["verified"]
    assert list(results.design["pipe"]) == ["a", "b", "c"]
    found = run_of(results, tmp_path)
    assert not found.floods
    assert abs(found.continuity) <= 2


def test_a_steady_design_that_swmm_floods_is_neither_verified_nor_proven(tmp_path):
    results = sizing(tmp_path, TIDE, **STEADY).run(solvers=["dp"])
    assert run_of(results, tmp_path).floods
    assert not results.summary["best"]["verified"]
    assert "SWMM floods" in results.best.audit.faults[0]
    assert "optimum" not in results.summary["runs"][0]["notes"]


def test_small_flows_add_up(tmp_path):
    text = UNLOADED + "[DWF]\nA FLOW 0.3\nB FLOW 0.3\nC FLOW 0.3\n"
    results = sizing(tmp_path, changed(text, "01:00", "12:00"), **STEADY).run()
    assert results.design["flow_m3_s"].to_numpy() == pytest.approx([3e-4, 6e-4, 9e-4], rel=0.01)
    assert results.summary["runs"][0]["notes"]["optimum"] == "proven"


@pytest.mark.parametrize("source", [BARRELS, AQUIFER], ids=["lid-drain", "groundwater"])
def test_design_flows_hold_what_catchments_send_besides_runoff(source, tmp_path):
    results = sizing(tmp_path, UNLOADED + CATCHMENT + source, **STEADY).run()
    assert results.design["flow_m3_s"][0] > 0.02
    assert results.best.feasible
    assert not run_of(results, tmp_path).floods


def test_a_least_slope_in_the_options_does_not_speed_up_a_flat_pipe(tmp_path):
    levels = ("19.0", "17.008", "18.3", "16.972", "17.6", "16.936")
    text = changed(with_option(UNLOADED, "MIN_SLOPE 1"), *levels, "01:00", "06:00")
    found = sizing(
        tmp_path, text + "[DWF]\nA FLOW 20\n", rules={"min_velocity": "0.6 m/s"}
    ).evaluate()
    # By Manning's formula, 20 L/s in 500 mm at a slope of 0.0004 runs at 0.322 m/s.
    assert [m.value for m in found.violations] == pytest.approx([0.322] * 3, abs=0.005)


def test_a_continuity_error_fails_a_design_unless_the_model_had_it(tmp_path):
    """SWMM makes water as it fills a large pipe from a junction's initial depth."""
    text = changed(CHAIN, "A 19.0 2.4", "A 19.0 2.4 1.2", " 90\n", " 20\n")
    given = sizing(tmp_path, text, rules={}).evaluate()
    assert given.feasible
    assert "in doubt" in given.audit.warnings[-1]
    (tmp_path / "large.inp").write_text(text)
    study = sizing(tmp_path, changed(text, "CIRCULAR 0.5", "CIRCULAR 0.3"), rules={})
    (broken,) = study.evaluate(tmp_path / "large.inp").violations
    assert "continuity error" in broken.constraint


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (KINEMATIC, "Backwater, tailwater and surcharge were not simulated"),
        (with_option(CHAIN + CATCHMENT, "IGNORE_RAINFALL YES"), "rainfall was left out"),
        (CHAIN + "[EVENTS]\n01/01/2020 0:00 01/01/2020 0:50\n", "only in the periods"),
    ],
)
def test_the_audit_says_what_was_not_checked(text, words, tmp_path):
    audit = sizing(tmp_path, text).evaluate().audit
    assert audit.engines[0].startswith("SWMM 5.")
    assert "from start to end (1 h)" in audit.checked[0]
    assert words in " ".join(audit.unchecked)


@pytest.mark.parametrize("pipes", [["b"], ["tag:old"], ["[b]"]])
def test_what_stays_fixes_the_levels_and_costs_nothing(pipes, tmp_path):
    text = changed(CHAIN, "b CIRCULAR 0.5", "b CIRCULAR 0.2") + "[TAGS]\nLink b old\n"
    study = sizing(tmp_path, text, pipes=pipes, rules={"min_cover": "1.95 m"})
    assert study.problem.remarks[0] == "2 conduits stay as they are (not chosen): a, c."
    results = study.run(evaluations=12)
    (pipe,) = results.design.itertuples()
    assert pipe.invert_up_m == pytest.approx(18.3)
    assert pipe.invert_down_m >= 17.6 - 1e-9
    assert results.best.feasible
    assert not run_of(results, tmp_path).floods
    lines = changed_lines(text.encode(), (tmp_path / "chosen.inp").read_bytes())
    assert {name for _, name in lines} == {"b"}


def test_a_design_has_the_model_s_nodes_and_leaves_what_stays(tmp_path):
    problem = sizing(tmp_path, pipes="b").problem
    renamed = changed(CHAIN, "A 19.0", "Z 19.0", "a A B", "a Z B", "A FLOW", "Z FLOW")
    for text, message in [
        (renamed, "it lacks node A, node Z is new"),
        (changed(CHAIN, "c CIRCULAR 0.5", "c CIRCULAR 0.9"), "the study leaves c as it is"),
    ]:
        with pytest.raises(InputError, match=message):
            problem.read(text.encode(), "mine.inp")


def test_a_named_conduit_that_cannot_be_laid_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"pipes: conduit b cannot be laid anew \(not circular\)"):
        sizing(tmp_path, changed(CHAIN, "b CIRCULAR", "b EGG"), pipes=["b"])


def test_flooding_in_what_stays_fails_a_design_unless_it_is_allowed(tmp_path):
    text = changed(KINEMATIC, "a CIRCULAR 0.5", "a EGG 0.2")
    study = sizing(tmp_path, text)
    assert "Today the model floods at A" in study.problem.remarks[-1]
    assert not study.run(evaluations=6).best.feasible
    results = sizing(tmp_path, text, existing_flooding="allowed").run(evaluations=6)
    assert results.best.feasible
    assert list(run_of(results, tmp_path).floods) == ["A"]


def test_a_pipe_may_surcharge_unless_a_rule_forbids_it(tmp_path):
    def best(*constraints):
        study = sizing(
            tmp_path, top={"constraints": list(constraints)}, diameters=list(range(200, 601, 25))
        )
        results = study.run(evaluations=24)
        assert results.best.feasible
        return results.best.metrics["cost"], run_of(results, tmp_path).report

    (free, surcharged), (ruled, report) = best(), best("surcharge <= 0 m", "freeboard >= 1 m")
    assert "No nodes were surcharged" in report
    assert "No nodes were surcharged" not in surcharged
    assert free < ruled


def test_the_map_shows_what_stays_and_the_highest_water(tmp_path):
    problem = sizing(tmp_path, changed(TIDE, "a CIRCULAR", "a EGG")).problem
    plan = problem.views(problem.decode(np.array([[5, 5]]))[0]).map
    assert plan.designed.tolist() == [False, True, True]
    assert plan.levels.water[2, 1] == pytest.approx(19.6)


def test_a_hot_start_is_part_of_the_design(tmp_path):
    """A run that ends at the peak leaves the pipes full, and the next has no inflow of its own."""
    saving = changed(NARROW, "END_TIME 01:00", "END_TIME 00:15")
    plain_run(f'{saving}[FILES]\nSAVE HOTSTART "{tmp_path / "wet.hsf"}"\n'.encode(), tmp_path)
    quiet = changed(NARROW, "0:10 90", "0:10 1", "0:20 90", "0:20 1")
    cold = upgrade(tmp_path, quiet).run(evaluations=2)
    hot = upgrade(tmp_path, quiet + "[FILES]\nUSE HOTSTART wet.hsf\n").run(
        tmp_path / "out", evaluations=2
    )
    assert (tmp_path / "out/wet.hsf").read_bytes() == (tmp_path / "wet.hsf").read_bytes()
    assert (
        hot.metrics("max(outfall_peak)").iloc[0, -1]
        > 5 * (cold.metrics("max(outfall_peak)").iloc[0, -1])
    )
