import warnings
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sewers import FORK, HEADINGS, STORM

from pipefront.errors import InputError, InputWarning
from pipefront.networks.files.inp import Inp
from pipefront.networks.files.tables import read_table
from pipefront.networks.sewers.sewer import drained, read_pipes
from pipefront.networks.sewers.swmm.export import read_hydrographs, swmm_ids
from pipefront.networks.sewers.swmm.model import SwmmModel


def from_table(text):
    return drained(read_pipes(read_table(text.encode(), "sewer.csv"), 0.013))


def model(text):
    return SwmmModel(Inp.read(text.encode(), "storm.inp"))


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


def test_a_swmm_file_gives_ground_inverts_and_outfall():
    storm = model(STORM)
    sewer = storm.sewer()
    assert sewer.ground[:3] == pytest.approx([0, -0.2, -0.8])
    assert sewer.outfall[3] == -4.5
    assert sewer.buried.tolist() == [True, True, False]
    assert storm.design()[1:] == pytest.approx(np.array([[-2, -2.2, -3], [-2.9, -3, -4.5]]))


def test_offsets_by_elevation_and_ids_in_any_case_read_alike():
    text = STORM.replace("[OPTIONS]", "[OPTIONS]\nLINK_OFFSETS elevation").replace(
        "0 0.1", "* -2.9"
    )
    text = text.replace("B C 80 0.013 0 0", "b c 80 0.013 -2.2 *").replace("0.013 0 0", "0.013 * *")
    assert model(text).design() == pytest.approx(model(STORM).design())


@pytest.mark.parametrize("units", ["CFS", "GPM", "MGD", "CMS", "LPS", "MLD"])
@pytest.mark.parametrize("offsets", ["DEPTH", "ELEVATION"])
def test_a_written_design_reads_back_under_the_same_ground(units, offsets):
    storm = model(STORM.replace("LPS", f"{units}\nLINK_OFFSETS {offsets}"))
    sewer = storm.sewer()
    design = np.array([[0.3, 0.25, 0.4], [-0.5, -0.6, -1.0], [-0.8, -0.9, -1.2]])
    again = SwmmModel(storm.write(design, sewer))
    assert again.design() == pytest.approx(design, abs=1e-7)
    assert again.sewer().ground[:3] == pytest.approx(sewer.ground[:3], abs=1e-7)
    assert again.sewer().outfall[3] == sewer.outfall[3]
    assert b"; by the school" in again.inp.to_bytes()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("b CIRCULAR", "b EGG", "not b EGG"),
        ("0.25 0 0 0 1", "0.25 0 0 0 2", "one barrel can be designed, not c"),
        ("b B C", "b C B", "pipes b, c all leave node 'C'"),
        ("c C D", "c C A", "pipes a, c form a loop"),
        ("b B C", "b B CC", "unknown node 'CC'"),
        ("[XSECTIONS]", "[WEIRS]\nspill C D SIDEFLOW 1 1.8\n[XSECTIONS]", r"spill \[WEIRS\]"),
        ("[OUTFALLS]\nD -4.5 FREE", "D -4.5 2", r"no outlet is reached by pipe c \(at node D"),
        ("B -2.2", "B low", "line 30: the elevation of B cannot be 'low'"),
        ("LPS", "LITRES", "unknown FLOW_UNITS"),
    ],
)
def test_what_cannot_be_designed_is_named(old, new, message):
    with pytest.raises(InputError, match=message):
        model(STORM.replace(old, new)).sewer()


@pytest.mark.parametrize(
    ("rows", "message"),
    [("A,0,0\nA,0,5", "must rise"), ("D,0,0", "unknown manhole 'D'"), ("A,0,5", "two times")],
)
def test_a_faulty_hydrograph_is_named(rows, message):
    table = read_table(f"node,time (min),flow (L/s)\n{rows}".encode(), "storm.csv")
    with pytest.raises(InputError, match=message):
        read_hydrographs(table, from_table(FORK))


@given(st.lists(st.text('aA ;_2["', min_size=1, max_size=4), max_size=12))
def test_exported_ids_are_single_words_that_differ_in_any_case(names):
    ids = swmm_ids(names)
    assert len({id.upper() for id in ids}) == len(names)
    assert not any(set(id) & set(' ;"') or id[0] == "[" for id in ids)


JUNK = st.sampled_from(["", "*", "-1", "0", "nan", "inf", "1e400", "x", "A", "C", "\n", "[", '"'])


@given(st.data(), st.sampled_from([(FORK, ","), (STORM[STORM.index("[JUNC") :], " ")]))
def test_a_damaged_file_is_read_or_refused_clearly(data, sample):
    text, gap = sample
    words = text.replace("\n", f"{gap}\n{gap}").split(gap)
    for place in data.draw(st.lists(st.integers(0, len(words) - 1), min_size=1, max_size=3)):
        words[place] = data.draw(JUNK)
    text = gap.join(words).replace(f"{gap}\n{gap}", "\n")
    with suppress(InputError), warnings.catch_warnings(action="ignore", category=InputWarning):
        sewer = from_table(text) if gap == "," else model(text).sewer()
        assert np.isfinite([*sewer.ground, *sewer.flow]).all()
        assert (sewer.length > 0).all()
