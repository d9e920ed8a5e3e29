"""Whatever is verified is confirmed by a plain run of SWMM, on models of every sort."""

import os

import pytest
from swmm_models import changed_lines, plain_run, random_model, run_of, sizing

import pipefront
from pipefront.starters.study import write_study

pytestmark = pytest.mark.filterwarnings("ignore::pipefront.InputWarning")
SEEDS = range(int(os.environ.get("RANDOM_MODELS", 4)))


def confirm(results, model, folder, floods_may_stay=False):
    """The plain run agrees, and no line changed but those of the designed pipes and their nodes."""
    found = run_of(results, folder)
    if results.summary["best"]["verified"]:
        assert floods_may_stay or not found.floods
        if abs(found.continuity) > 2:
            assert abs(found.continuity) <= abs(plain_run(model, folder).continuity)
    design = results.design
    if "work" in design:
        allowed = {("[XSECTIONS]", pipe) for pipe in design["element"][design["work"] != "keep"]}
        assert len(found.floods) == results.best.metrics["flooded_nodes"]
        assert "WARNING 02" not in found.report
    else:
        allowed = {
            (part, pipe) for part in ("[CONDUITS]", "[XSECTIONS]") for pipe in design["pipe"]
        }
        allowed |= {("[JUNCTIONS]", node) for node in design["from"]}
        allowed |= set() if results.best.feasible else {("[OUTFALLS]", "n0")}
    assert changed_lines(model, (folder / "chosen.inp").read_bytes()) <= allowed


@pytest.mark.parametrize("seed", SEEDS)
def test_any_model_goes_through_init_and_run(seed, tmp_path):
    model = random_model(seed)
    (tmp_path / "model.inp").write_bytes(model)
    study = pipefront.load(write_study(str(tmp_path / "model.inp"), tmp_path / "study.yaml"))
    results = study.run(evaluations=8)
    assert results.summary["best"]["verified"]
    assert not results.summary["runs"][0]["error"]
    confirm(results, model, tmp_path, len(study.problem.objectives) > 1)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_verified_redesign_does_not_flood(seed, tmp_path):
    model = random_model(1000 + seed)
    try:
        study = sizing(tmp_path, model, routing=("swmm", "steady")[seed % 2])
    except pipefront.InputError as error:
        assert "no conduit can be laid anew" in str(error)
        return
    results = study.run(evaluations=16)
    assert not results.summary["runs"][0]["error"]
    confirm(results, model, tmp_path)
