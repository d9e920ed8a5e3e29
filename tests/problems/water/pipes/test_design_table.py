"""Nothing in a design's table is passed over."""

import pytest

from pipefront import InputError, InputWarning

SOURCE = {"R": {"head": ["50 m", "60 m"], "cost": "head"}}


def test_a_head_needs_no_action_but_must_be_one_that_is_chosen(study):
    problem, table = study(pipes="a", sources=SOURCE).problem, b"pipe,diameter_m,head_m\na,0.2,\n"
    assert problem.read(table + b"R,,60\n", "design.csv").designs.tolist() == [[3, 1]]
    with pytest.raises(InputError, match=r"names no head that the study chooses \('Q'\)"):
        problem.read(table + b"Q,,60\n", "design.csv")


def test_a_size_for_a_pipe_that_is_not_designed_is_named(study):
    with pytest.warns(InputWarning, match="does not resize pipe b,"):
        study(pipes="a").problem.read(b"pipe,diameter_m\na,0.2\nb,0.2\nc,0.1\n", "design.csv")


@pytest.mark.parametrize("length", [b"", b"-1", b"900"])
def test_a_part_of_a_split_pipe_is_no_longer_than_the_whole(study, length):
    table = b"pipe,diameter_m,length_m\na,0.2,100\na-b,0.15," + length
    with pytest.raises(InputError, match="length_m from 0 to 400 m"):
        study(pipes="a", split=True).problem.read(table, "design.csv")
