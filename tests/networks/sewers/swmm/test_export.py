from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sewers import FORK, conduit_peaks
from swmm_models import plain_run

from pipefront import InputError
from pipefront.networks.files.tables import read_table
from pipefront.networks.sewers.sewer import drained, read_pipes
from pipefront.networks.sewers.swmm.export import export, read_hydrographs, swmm_ids


def fork():
    return drained(read_pipes(read_table(FORK.encode(), "sewer.csv"), 0.013))


@given(st.lists(st.text('aA ;_2["', min_size=1, max_size=4), max_size=12))
def test_exported_ids_are_single_words_that_differ_in_any_case(names):
    ids = swmm_ids(names)
    assert len({id.upper() for id in ids}) == len(names)
    assert not any(set(id) & set(' ;"') or id[0] == "[" for id in ids)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("Z,0,0\nZ,5,1", "unknown manhole 'Z'"),
        ("A,5,0\nA,0,1", "must rise"),
        ("A,0,1", "two times or more"),
        ("A,0,1\nA,5,-1", "cannot be negative"),
    ],
)
def test_faulty_hydrographs_are_refused(rows, message):
    table = read_table(f"node,time (min),flow (L/s)\n{rows}\n".encode(), "storm.csv")
    with pytest.raises(InputError, match=message):
        read_hydrographs(table, fork())


@pytest.mark.parametrize("main", [0, 2])
def test_a_force_main_that_climbs_delivers_its_flow(main, tmp_path):
    design = np.array([[0.3, 0.3, 0.4], [10.5, 10.4, 9.9], [10, 10, 9.5]])
    design[2, main] = design[1, main] + 0.3
    mains = np.arange(3) == main
    model = export(replace(fork(), force_main=mains), design.ravel(), mains)
    found = plain_run(model.to_bytes(), tmp_path)
    assert not found.floods
    assert abs(found.continuity) < 2
    flows = [flow for flow, _, _ in conduit_peaks(found.report).values()]
    assert flows == pytest.approx(fork().flow, abs=2e-3)
