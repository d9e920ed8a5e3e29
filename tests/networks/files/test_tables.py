import contextlib
import datetime
import io
import math

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from saved_files import workbook

from pipefront.errors import InputError, InputWarning
from pipefront.networks.files import sheets as grid
from pipefront.networks.files.tables import inline_table, read_table, write_csv

CLEAN = "pipe,length (m),flow (L/s)\n007,1250,2.5\n1.10,80.25,-12\n"
HEADINGS = ["pipe", "length (m)", "flow (L/s)"]
ROWS = [HEADINGS, ["007", 1250, 2.5], ["1.10", 80.25, -12]]
SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace("2.5", "2,5").replace(".25", ",25"),
    "stated separator": "sep=|\n" + CLEAN.replace(",", "|"),
    "thousands points": "pipe;length (m);flow (L/s)\n007;1.250,0;2,5\n1.10;80,25;-12",
    "thousands spaces": "pipe;length (m);flow (L/s)\n007;1\xa0250;2,5\n1.10;80,250;−12",
    "thousands commas": CLEAN.replace("1250", '"1,250.00"'),
    "title": "Sewers of the north, 2024\nPipe,,Loads\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,\n  \n"),
    "case and brackets": CLEAN.replace(",".join(HEADINGS), " PIPE , Length [M],FLOW（L/S）"),
    "row of units": CLEAN.replace(",".join(HEADINGS), "pipe,length,flow\n,m,(L/s)"),
    "units in cells": "pipe,length,flow\n007,1.25 km,9 m³/h\n1.10,80.25m,-12 l/s".encode("cp1252"),
    "Persian digits": CLEAN.replace("1250,2.5", "\u200f۱٬۲۵۰,۲٫۵۰۰"),
    "Arabic digits": CLEAN.replace("80.25", "٨٠.٢٥"),
    "zeros kept for Excel": CLEAN.replace("007", '="007"'),
    "workbook": workbook(pipes=ROWS),
    "workbook with notes": workbook(
        notes=[["Made", "today"]], pipes=[[], *([None, *r] for r in ROWS)]
    ),
    "ids by format": workbook(
        a=[HEADINGS, [(7, "000"), 1250, "2,5"], [(1.1, "0.00"), (80.25, "0"), -12]]
    ),
}


def table(content, name="table"):
    return read_table(content.encode() if isinstance(content, str) else content, name)


@pytest.mark.parametrize("form", SAVED)
@pytest.mark.filterwarnings("error")
def test_every_form_reads_as_the_clean_file(form):
    found = table(SAVED[form])
    assert found.texts("pipe") == ["007", "1.10"]
    assert list(found.numbers("length", "m", bare=False)) == [1250, 80.25]
    assert list(found.numbers("flow", "L/s", bare=False)) == [0.0025, -0.012]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('pipe,length\na,"1,250"', "line 2: column 'length': '1,250' may be 1250 or"),
        ("pipe;length\na;1.250\nb;80", "line 2: .* '1.250' may be 1250 or"),
        ("pipe;length;flow\na;1.250;2,5", "'1.250' may be"),
        ("pipe,length\na,12,5", "line 2: this row has more cells"),
        ('pipe,length\n"a,1\nb,2\n', "line 2: a quote here is never closed"),
        ("pipe,length\n\na,nan", "line 3: .*'nan' is not a number"),
        ("pipe,length\na,1e999", "not a quantity"),
        ("pipe,length\na,12 5", "not a number"),
        ("pipe,length\na,12-", "column 'length'"),
        ("pipe,length\na,", "is empty here"),
        ("pipe,length (L/s)\na,1", "wrong kind of unit"),
        ("pipe,length_m\na,1", "Rename 'length_m'"),
        ("pipe,length (m),Length (ft)\na,1,2", "two columns"),
        ("pipe,length\n", "at least one more"),
        (workbook(a=[["pipe", "length"], ["a", "=1+1"]]), "'=1\\+1' is not a number"),
        (workbook(a=[["pipe", "length"], ["a", (datetime.date(2024, 5, 1), "d-mmm")]]), "line 2"),
        (workbook(steel=ROWS, iron=ROWS), "steel, iron each hold a table"),
        (workbook(a=ROWS)[:900], "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "workbook",
)
def test_doubt_and_faults_are_named(content, message):
    with pytest.raises(InputError, match=message):
        table(content).numbers("length", "m")


def test_a_sheet_can_be_named():
    content = workbook(steel=ROWS, iron=[HEADINGS, ["x", 1, 2]])
    assert table(content, "pipes.xlsx#iron").texts("pipe") == ["x"]


def test_totals_are_left_out_with_a_warning():
    with pytest.warns(InputWarning, match="line 4"):
        assert len(table(CLEAN + "Total,1330.25,")) == 2


@pytest.mark.parametrize(
    ("cell", "element"),
    [("7", "007"), ("۱۲", "12"), ("j1", "J1"), ("Depo\u0301sito", "Depósito"), ("节点", "½Úµã")],
)
def test_a_respelt_id_is_found_with_a_warning(cell, element):
    with pytest.warns(InputWarning, match=element):
        assert table(f"node,x\n{cell},1").rows_of("node", ["other", element]) == [1]


def test_an_id_that_fits_two_is_refused():
    assert table("node,x\n1.10,1\n1.1,2").rows_of("node", ["1.1", "1.10"]) == [1, 0]
    with pytest.raises(InputError, match=r"may be '1\.1' or '1\.10'"):
        table(workbook(a=[["node", "x"], [1.1, 5]])).rows_of("node", ["1.1", "1.10"])


def test_a_node_has_one_spelling():
    with pytest.warns(InputWarning, match="line 3: nothing leaves 'mh', so it is taken for 'MH'"):
        found = table("pipe,from,to\na,top,۱۲\nb,12,mh\nc,MH,out")
    assert found.texts("to") == ["12", "MH", "out"]


def test_nodes_that_both_drain_stay_apart():
    with pytest.warns(InputWarning, match="taken for two nodes"):
        assert table("pipe,from,to\na,A,a\nb,a,out").texts("to") == ["a", "out"]


def test_inline_entries_keep_their_own_units():
    entries = [{"diameter (in)": "12"}, {"Diameter (mm)": "400"}, {"diameter": "0.5 m"}]
    assert list(inline_table(entries).numbers("diameter", "mm", bare=False)) == [0.3048, 0.4, 0.5]


def test_too_many_rows_are_refused(monkeypatch):
    monkeypatch.setattr(grid, "MAX_ROWS", 2)
    with pytest.raises(InputError, match="may have 2 rows"):
        table(CLEAN)


def test_formulas_are_written_as_text():
    written = write_csv({"id": ["=1+1", "@a", " +b", "-c", "-2"], "x": [1.5, math.nan, 0, -1, 2]})
    assert written.decode() == "id,x\n'=1+1,1.5\n'@a,\n' +b,0\n'-c,-1\n-2,2\n"


@given(
    st.lists(
        st.tuples(st.text("=+-@'\",;|#aé0.", min_size=1), st.floats(-1e9, 1e9)),
        min_size=1,
        max_size=4,
    )
)
def test_what_we_write_reads_back(rows):
    ids, values = zip(*rows)
    found = table(write_csv({"pipe": ids, "diameter_m": values}))
    assert found.texts("pipe") == list(ids)
    assert list(found.numbers("diameter_m")) == pytest.approx(values, rel=1e-11)


PIECES = ["pipe", "length", "(m)", "[", ",", ";", "\t", "\n", "\r", '"', " ", "1", "250", ".", "e"]
PIECES += ["-", "۲", "é", "\0", "total", "sep=", "# ", "m", "%", "'"]


@given(st.lists(st.sampled_from(PIECES), max_size=40).map("".join) | st.binary(), st.booleans())
def test_any_table_is_read_or_refused(content, headed):
    start = "pipe;length\n" * headed
    with contextlib.suppress(InputError):
        found = table(start + content if isinstance(content, str) else start.encode() + content)
        for name in found.columns:
            assert all(map(math.isfinite, found.numbers(name, "m")))


@pytest.mark.parametrize("units", [",ft", "-,ft", ",(ft)"])
def test_a_unit_may_stand_in_the_heading_and_beneath_it(units):
    table = read_table(f"node,least (ft)\n{units}\nA,100\nB,50\n".encode(), "nodes.csv")
    assert table.numbers("least", "m") == pytest.approx([30.48, 15.24])


def test_two_units_for_one_column_are_refused():
    with pytest.raises(InputError, match=r"line 2: 'least \(ft\)' has the unit 'm'"):
        read_table(b"node,least (ft)\n,m\nA,100\nB,50\n", "nodes.csv")


def test_a_sheet_past_the_limit_is_refused_before_any_cell_is_parsed(monkeypatch):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in range(1, 612):
        book.active.cell(row, 16384, 1)
    book.save(content)
    monkeypatch.setattr("pipefront.networks.files.workbook._rows", None)
    with pytest.raises(InputError, match="a sheet may have 10,000,000 cells"):
        read_table(content.getvalue(), "wide.xlsx")


@pytest.mark.parametrize(
    ("heading", "cell", "like", "value"),
    [
        ("x (EUR)", "40.5", "per m", 40.5),
        ("x (k€)", "40.5", "", 40500),
        ("x (per ft)", "3.048 USD", "per m", 10),
        ("x (persons)", "1e3", "", 1000),
        ("x", "DN110", "mm", 0.11),
        ("x (mm)", "Ø110", "mm", 0.11),
        ("x [l/(s*ha)]", "100", "mm/h", 1e-5),
        ("x", "65%", "", 0.65),
        ("x", "0:10", "min", 600),
        ("x", "12:10 AM", "min", 600),
        ("x (mm:ss)", "5:30", "min", 330),
        ("x (%)", (0.65, r"0%_);\(0%\)"), "", 0.65),
        ("x", (0.01125, "0.000%;[Red]-0.000%"), "", 0.01125),
        ("x", (65, '0"%"'), "", 0.65),
        ("x (%)", (65, "0_%"), "", 0.65),
        ("x", (datetime.time(0, 10), "h:mm"), "min", 600),
        ("x", (datetime.timedelta(hours=26), "[h]:mm"), "min", 93600),
        ("x", (26 / 24, "h:mm"), "min", 93600),
    ],
)
def test_cells_as_people_write_them(heading, cell, like, value):
    found = table(workbook(a=[["pipe", heading], ["a", cell]]))
    assert found.numbers("x", like) == pytest.approx([value], rel=1e-12)


def test_a_clock_under_minutes_is_ambiguous():
    with pytest.raises(InputError, match=r"line 2: .*hours and minutes, or minutes and seconds"):
        table("pipe,x (min)\na,5:30").numbers("x", "min")


@pytest.mark.parametrize("title", ["", "Rain, 2024\n"])
def test_semicolons_are_found_under_any_headings(title):
    found = table(f"{title}span (min);rain (mm)\n5;10,5\n10;14,25\n")
    assert found.numbers("rain", "mm").tolist() == [0.0105, 0.01425]


def test_no_limit_must_be_spelt_out():
    assert table("pipe,x\na,None\nb,4").numbers("x", none=math.inf).tolist() == [math.inf, 4]
    with pytest.raises(InputError, match=r"line 2: .*write 'none'"):
        table("pipe,x\na,\nb,4").numbers("x", none=math.inf)
