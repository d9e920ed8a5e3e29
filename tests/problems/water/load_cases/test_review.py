import warnings

import pytest
from fire_studies import FIRE, hillside
from water import study_of

from pipefront.errors import InputWarning

TWO_SOURCES = """[JUNCTIONS]
J 0 1
[RESERVOIRS]
High 100
Low 20
[PIPES]
in High J 1000 150 130
out J Low 1000 150 130
[OPTIONS]
Units LPS
"""
FIERCE = FIRE | {"fire_flow": "230 L/s"}


def test_a_miss_that_a_narrower_pipe_mends_is_not_warned_of(tmp_path):
    problem = study_of(tmp_path, TWO_SOURCES, min_pressure="90 m").problem
    assert problem.evaluate([[4, 4], [4, 0]]).feasible.tolist() == [False, True]
    with warnings.catch_warnings(action="error"):
        problem.review()


def test_a_miss_that_no_sizes_mend_is(tmp_path):
    with pytest.warns(InputWarning, match="even the largest pipes miss 'pressure >= 101 m'"):
        study_of(tmp_path, TWO_SOURCES, min_pressure="101 m").problem.review()


def test_fires_that_the_largest_pipes_fail_are_named_and_can_be_excepted(tmp_path):
    problem = hillside(tmp_path, FIERCE).problem
    with pytest.warns(InputWarning, match=r"even the largest .* fires of 'fire': Close2") as heard:
        problem.review()
    named = str(heard[0].message).split("of 'fire': ")[1].split(". ")[0].split(", ")
    for excepted in (named, "fails:largest"):
        problem = hillside(tmp_path, FIERCE | {"except": excepted}).problem
        assert len(problem.families["fire"]) == 25 - len(named) > 0
        account = problem.verify(problem.options - 1)
        assert account.feasible
        assert any("Close2" in sentence for sentence in account.audit.unchecked)
        with warnings.catch_warnings(action="error"):
            problem.review()
