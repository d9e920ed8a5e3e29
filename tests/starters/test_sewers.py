import pytest

import pipefront
from pipefront.starters.study import write_study


@pytest.mark.parametrize("unit", ["m", "ft"])
@pytest.mark.parametrize(
    ("columns", "cells", "key"),
    [("population", "400", "per_person"), ("area (ha),runoff_coefficient", "1,0.6", "rainfall")],
)
def test_a_table_s_columns_choose_its_loads(unit, columns, cells, key, tmp_path):
    headings = f"pipe,from,to,length ({unit}),ground_up ({unit}),ground_down ({unit}),{columns}"
    rows = [headings, f"a,A,B,90,12,11,{cells}", f"b,B,C,90,11,10.5,{cells}"]
    (tmp_path / "pipes.csv").write_text("\n".join(rows))
    study = pipefront.load(write_study(str(tmp_path / "pipes.csv"), tmp_path / "study.yaml"))
    assert getattr(study.problem.settings, key)
    results = study.run(evaluations=20)
    assert results.best.feasible
    assert 0 < results.design["flow_m3_s"][0] < results.design["flow_m3_s"][1]
