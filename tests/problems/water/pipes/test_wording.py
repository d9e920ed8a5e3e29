"""Slips in a study of pipes are named, and accidents of wording change nothing."""

import numpy as np
import pytest
from small_systems import PIPES, system, town

from pipefront.errors import InputError

PRODUCTS = [
    {
        "name": name,
        "diameter": "200 mm",
        "bore": bore,
        "PN": pn,
        "roughness": c,
        "cost": 50,
        "co2": 3,
    }
    for name, bore, pn, c in (
        ("a", "180 mm", 16, 140),
        ("b", "190 mm", 10, 140),
        ("c", "190 mm", 10, 120),
    )
]


def mains(folder, network=None, objectives=("cost",), **keys):
    keys = {"pipes": "*", "catalogue": PIPES} | keys
    return system(folder, network or town(), objectives, **keys).problem


@pytest.mark.parametrize("column", ["bore", "PN", "roughness", "co2"])
def test_a_blank_cell_is_refused(column, tmp_path):
    catalogue = [*PRODUCTS[:2], PRODUCTS[2] | {column: ""}]
    with pytest.raises(InputError, match=f"(?i)'{column}'.* Fill it in"):
        mains(tmp_path, objectives=["sum(co2 * length)"], catalogue=catalogue)


def test_the_order_of_rows_changes_no_design(tmp_path):
    problems = [
        mains(tmp_path, objectives=["sum(co2)"], catalogue=c) for c in (PRODUCTS, PRODUCTS[::-1])
    ]
    one, other = (problem.write(np.array([0, 1, 2, 0]), ".inp") for problem in problems)
    assert one == other


def test_a_group_may_be_left(tmp_path):
    problem = mains(tmp_path, groups=[{"pipes": [2, 3], "action": "leave"}])
    assert problem.variables == ["1", "4"]


def test_a_price_for_a_road_that_no_pipe_has_is_refused(tmp_path):
    (tmp_path / "roads.csv").write_text("pipe,road\n1,highway\n2,track\n")
    prices = {"cost": {"by": "road", "higway": "3 * cost", "other": "cost"}}
    with pytest.raises(InputError, match="Did you mean 'highway'"):
        mains(tmp_path, pipe_data=tmp_path / "roads.csv", replace=prices)


def test_a_chosen_head_is_not_multiplied_by_a_pattern_of_levels(tmp_path):
    sources = {"river": {"head": [10, 12], "cost": "head"}}
    with pytest.raises(InputError, match="multiply the chosen head by about 10"):
        mains(
            tmp_path,
            town("[PATTERNS]\n tide 9 11", " river 10\n", " river 1 tide\n"),
            sources=sources,
        )
    tidal = town("[PATTERNS]\n tide 0.9 1.1", " river 10\n", " river 10 tide\n")
    assert mains(tmp_path, tidal, sources=sources).options[-1] == 2


def test_a_new_pipe_does_not_inherit_the_age_of_an_old_one(tmp_path):
    problem = mains(tmp_path, town("", "800  250 120", "800  250 70"), keep=True)
    assert problem.table(np.array([1, 1, 0, 0]))["roughness"] == pytest.approx([120, 130, 120, 120])
    assert "Pipe 2 has aged" in problem.remarks[-1]


def test_a_pipe_beyond_the_catalogue_costs_more_than_its_largest(tmp_path):
    problem = mains(tmp_path, pipes=[1])
    with pytest.warns(UserWarning, match="no catalogue size"):
        wide = problem.read(town("", "1000 300", "1000 600").encode(), "wide.inp")["cost"]
    assert wide == pytest.approx(2 * 150 * 1000)
