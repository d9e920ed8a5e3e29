import pytest
from sewers import STORM
from swmm_models import CHAIN, NARROW, changed

import pipefront
from pipefront.starters.study import write_study


@pytest.mark.parametrize(
    ("text", "kind", "objectives"),
    [
        (CHAIN, "sewer-sizing", 1),
        (STORM, "sewer-sizing", 1),
        (NARROW, "sewer-upgrade", 1),
        (changed(NARROW, "c CIRCULAR", "c EGG", " 90\n", " 900\n"), "sewer-upgrade", 2),
        (changed(NARROW, "CIRCULAR", "EGG"), "sewer-upgrade", 2),
    ],
    ids=["dry", "kinematic tree", "floods", "cannot be dry", "nothing to design"],
)
def test_the_study_suits_the_model_and_runs(text, kind, objectives, tmp_path):
    (tmp_path / "model.inp").write_text(text)
    study = pipefront.load(
        write_study(str(tmp_path / "model.inp"), tmp_path / "new" / "study.yaml")
    )
    assert (study.problem.settings.kind, len(study.problem.objectives)) == (kind, objectives)
    assert study.run(evaluations=6).summary["best"]["verified"]
