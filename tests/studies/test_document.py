import contextlib

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from saved_files import TOWN

from pipefront.errors import InputError
from pipefront.networks.inputs import Inputs
from pipefront.studies.document import Document, quoted
from pipefront.studies.plan import Plan

STUDY = """\
problem:
  kind: pipe-sizing
  network: town.inp
  catalogue: [{diameter: 200 mm, cost: 10}, {diameter: 300 mm, cost: 20}]
  min_pressure: 30 m
  pipes: [007, 1.10]
objectives:
  - {minimize: cost, name: no}
constraints:
  - velocity <= 2 m/s
seeds: [1, 2]
budget: {evaluations: 1e6}
"""
FILES = {"town.inp": TOWN.replace("P1", "007").replace("P2", "1.10").encode()}


def data(text):
    return Document.read(text.encode(), "study.yaml").data


def plan(text, codec="utf-8"):
    return Plan.read(Document.read(text.encode(codec), "study.yaml"), Inputs(None, FILES))


@pytest.mark.parametrize("codec", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_values_stay_as_written(codec):
    found = plan("# Étude\r\n" + STUDY.replace(": 30", ":\xa030"), codec)
    assert found.problem.variables == ["007", "1.10"]
    assert found.problem.objectives[0].name == "no"
    assert found.budget.evaluations == 1_000_000


def test_aliases_and_merges_agree_with_pyyaml():
    text = "a: &a {x: p, y: q}\nb: &b {y: r, z: s}\nc: {<<: [*a, *b], x: t}\nd: [*a, *b]"
    assert data(text) == yaml.safe_load(text)


@given(st.text())
def test_quoted_text_reads_back(text):
    assert data(f"a: [{quoted(text)}]") == {"a": [text]}


def test_an_empty_value_is_left_out():
    assert data("a:\nb: null\nc: ''\nd: {e: ~}\n---\n") == {"c": "", "d": {}}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("seeds:", "seeds: 3\nseeds:", "line 12: 'seeds' is also on line 11"),
        ("min_pressure", "min_presure", "line 5, .* Did you mean 'min_pressure'"),
        ("cost: 10", "cost: 10,5", "line 4: '5' has no value"),
        ("1e6", "100,000", "line 12: '000' has no value"),
        (": 1e6", ":5", "line 12"),
        ("1e6", "1.5", "line 12, budget.evaluations"),
        ("  kind", "\tkind", "line 2: .* not tabs"),
        ("[007, 1.10]", "*", "line 6: .* quotes"),
        ("town.inp", '"C:\\Users\\town.inp"', "line 3: .* with /"),
        ("town.inp", "!!python/object:os.getcwd x", "line 3: a study has no tags"),
        ("seeds", "---\nseeds", "a file holds one study"),
        ("[1, 2]", "&a [*a]", "line 11: '.a' names no anchor"),
        ("[1, 2]", "[" * 100_000, "line 11: .* nest"),
        ("[1, 2]", "1 #" + "x" * 5_000_000, "a study may have 5 MB"),
    ],
    ids=lambda value: value[:20],
)
def test_a_fault_names_its_line(old, new, message):
    with pytest.raises(InputError, match=message):
        plan(STUDY.replace(old, new))


@pytest.mark.parametrize(("width", "message"), [(9, "500,000 entries"), (1, "nest 30")])
def test_aliases_count_as_what_they_stand_for(width, message):
    levels = [f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * width)}]" for n in range(40)]
    with pytest.raises(InputError, match=message):
        data("\n".join(["a0: &a0 x", *levels]))


PIECES = [*"[]{}:,-&*!?|>'\"#\n\t 0é", "<<: ", "- ", "null", "1e400", "{}", "[]", "[[x]]", "{a: b}"]


@settings(max_examples=200)
@given(
    st.integers(0, len(STUDY)), st.integers(0, 12), st.sampled_from(PIECES) | st.text(max_size=3)
)
@pytest.mark.filterwarnings("ignore")
def test_any_edit_is_read_or_refused(start, length, piece):
    with contextlib.suppress(InputError):
        assert plan(STUDY[:start] + piece + STUDY[start + length :]).problem.variables
