import numpy as np
import pytest
from fire_studies import (
    FIRE,
    INSTANT,
    ONE_PIPE,
    REPAIR,
    flow_at_loss,
    hillside,
    pressures,
    with_fire,
    with_sections,
)
from water import study_of

from pipefront.studies.results.folder import table_files


def diagnosis(study):
    return study.problem.diagnose(study.problem.as_given())


@pytest.mark.parametrize(
    ("limits", "flow", "reason"),
    [
        ([], flow_at_loss(36, 0.15), "pressure >= 14 m at junction J"),
        (["velocity <= 2 m/s"], 2 * np.pi * 0.075**2, "velocity <= 2 m/s at pipe P"),
        (["velocity <= 1 m/s"], 0.020, "velocity <= 1 m/s at pipe P"),
    ],
)
def test_available_fire_flow_by_hand(tmp_path, limits, flow, reason):
    study = study_of(tmp_path, ONE_PIPE, constraints=limits, load_cases=[FIRE])
    table = diagnosis(study).tables["Available fire flow in 'fire'"]
    assert table["available flow (L/s)"] == pytest.approx([1000 * flow - 20], rel=2e-3)
    assert table["limited by"] == [reason]


def test_each_hydrant_gives_its_available_flow_and_no_more(tmp_path):
    study = hillside(tmp_path, FIRE | {"except": "Farm"})
    views, junctions = diagnosis(study), study.problem.elements["junction"]
    table = views.tables["Available fire flow in 'fire'"]
    flows = dict(zip(table["junction"], table["available flow (L/s)"]))
    assert list(flows.values()) == sorted(flows.values())
    for hydrant in ("Farm", "B3", "D5"):
        at, past = (
            pressures(tmp_path, with_fire(INSTANT, hydrant, k * flows[hydrant]), list(flows)).min()
            for k in (1, 1.005)
        )
        assert at + 0.005 > 14 > past
    mapped = views.map.node_values["available fire flow (L/s)"]
    assert mapped[junctions.index("Farm")] == flows["Farm"]
    assert np.isnan(mapped[junctions.index("Station")])


def test_links_are_ranked_by_the_harm_of_their_closure(tmp_path):
    study = hillside(tmp_path, REPAIR)
    views = diagnosis(study)
    table = views.tables["Harm of closure in 'repair'"]
    assert table["link"][:2] == ["P33", "P29"]  # They alone feed the mill and the school.
    assert table["demand affected (L/s)"][:2] == pytest.approx([0.4 * 2.5, 0.4 * 2.0], rel=1e-3)
    assert table["customers cut off"][table["link"].index("P31")] == 2
    customers = [name for name in study.problem.elements["junction"] if name != "Station"]
    intact = pressures(tmp_path, INSTANT, customers)
    for link, lost in zip(table["link"][5:9], table["pressure lost (m)"][5:9]):
        closed = pressures(tmp_path, with_sections(INSTANT, f"[STATUS]\n{link} Closed"), customers)
        assert lost == pytest.approx((intact - closed).max(), abs=0.01)
    assert (np.diff(table["pressure lost (m)"][5:]) <= 0).all()
    assert np.nanmax(views.map.link_values["harm of closure: demand affected (L/s)"]) > 0.99


def test_load_cases_with_like_names_keep_a_table_each(tmp_path):
    names = [f"fire in the commercial district, {side}" for side in ("north", "south")]
    cases = [{"name": name, "at_each": "J", "fire_flow": "5 L/s"} for name in names]
    problem = study_of(tmp_path, ONE_PIPE, load_cases=cases).problem
    files = table_files(problem.diagnose(problem.as_given()).tables)
    assert sum(name.startswith("available-fire-flow") for name in files) == 2
