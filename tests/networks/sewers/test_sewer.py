import warnings
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sewers import FORK, HEADINGS

from pipefront.errors import InputError, InputWarning
from pipefront.networks.files.tables import read_table
from pipefront.networks.sewers.sewer import drained, read_pipes


def from_table(text):
    return drained(read_pipes(read_table(text.encode(), "sewer.csv"), 0.013))


def test_local_loads_add_up_downstream():
    sewer = from_table(FORK.replace("flow", "inflow"))
    assert sewer.drains_to.tolist() == [2, 2, -1]
    assert sewer.flow.tolist() == [0.02, 0.015, 0.08]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FORK + "d,D,A,50,11.2,12,45\n", "pipes a, c, d form a loop"),
        (FORK + "d,C,E,50,11.5,11,45\n", "pipes c, d all leave node 'C'"),
        (FORK.replace("11.8,11.5", "11.8,11.4"), "line 3: node 'C' has two ground levels"),
        (FORK.replace("b,B", "a,B"), "'a' is listed twice"),
        (FORK.replace("b,B", "b,C"), "line 3: this pipe starts and ends at one node"),
        (FORK.replace(",80,", ",0,"), "line 3: a pipe's length"),
        (FORK.replace(",15\n", ",-15\n"), "line 3: the flow is negative"),
        (FORK.replace(" (L/s)", ""), "unit"),
    ],
)
def test_a_faulty_table_is_named(text, message):
    with pytest.raises(InputError, match=message):
        from_table(text)


def test_lengths_in_the_wrong_unit_are_noticed():
    with pytest.warns(InputWarning, match="ground changes by more than the length"):
        from_table(HEADINGS + "a,A,B,0.2,12,11,20\n")


JUNK = st.sampled_from(["", "*", "-1", "0", "nan", "inf", "1e400", "x", "A", "C", "\n", "[", '"'])


@given(st.data())
def test_a_damaged_file_is_read_or_refused_clearly(data):
    text, gap = FORK, ","
    words = text.replace("\n", f"{gap}\n{gap}").split(gap)
    for place in data.draw(st.lists(st.integers(0, len(words) - 1), min_size=1, max_size=3)):
        words[place] = data.draw(JUNK)
    text = gap.join(words).replace(f"{gap}\n{gap}", "\n")
    with suppress(InputError), warnings.catch_warnings(action="ignore", category=InputWarning):
        sewer = from_table(text)
        assert np.isfinite([*sewer.ground, *sewer.flow]).all()
        assert (sewer.length > 0).all()


@pytest.mark.parametrize(("base", "missing"), [(610, 0), (20, 0), (610, -9999), (5, -999)])
def test_a_ground_level_that_is_plainly_missing_is_refused(base, missing):
    rows = f"a,A,B,60,{base + 1},{missing},3\nb,B,C,60,{missing},{base},3\nc,C,D,60,{base},{base},3"
    with pytest.raises(InputError, match=f"line 2: the ground at node 'B' is {missing} m"):
        from_table(HEADINGS + rows)


@pytest.mark.parametrize("levels", [(2, 1, 0), (16, 8, 0), (1, 0, -1)])
def test_ground_at_sea_level_is_taken(levels):
    a, b, c = levels
    assert from_table(HEADINGS + f"a,A,B,60,{a},{b},3\nb,B,C,60,{b},{c},3").ground.tolist() == [
        a,
        b,
        c,
    ]
