import numpy as np
import pytest

from pipefront.errors import InputError, InputWarning
from pipefront.networks.files.tables import read_table
from pipefront.problems.expressions.scope import Scope, element_data, symbol


def terms(text):
    table = read_table(text.encode(), "nodes.csv")
    return element_data(table, "junction", ["1.1", "1.10", "007"], {"pressure"})


def test_columns_of_numbers_become_names_and_text_is_ignored():
    found = terms("Node;Least Head (ft);street;most\n007;۱۰;12 High St;5 m\n1.10;2,5;Mill Lane;")
    assert list(found) == ["least_head", "most"]
    np.testing.assert_allclose(found["least_head"].value, [np.nan, 0.762, 3.048])
    assert found["most"].dimension == found["least_head"].dimension


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("node,least (m)\n007,n/a", "line 2: .*'n/a' is not a number"),
        ("node,least\n007,3\n1.1,n/a", "line 3"),
        ("node,least\n007,3 psi\n1.1,4", "line 3: .*needs its unit"),
        ("node,least (mx)\n007,3", "unknown unit 'mx'"),
        ("node,pressure\n007,3", "already names a metric"),
        ("node,least\n008,3", "line 2: unknown node '008'"),
        ("node,least\n007,3\n007,4", "line 3: .* twice"),
    ],
)
def test_faults(text, message):
    with pytest.raises(InputError, match=message):
        terms(text)


@pytest.mark.filterwarnings("error")
def test_a_blank_is_an_error_once_its_column_is_used():
    scope = Scope(terms("node,least,most\n007,3,none\n1.1,,5\n1.10,4,6"))
    assert scope.term("sum(most)").value == 11
    with pytest.raises(InputError, match=r"line 3: column 'least' is empty here.*'none'"):
        scope.term("sum(least)")


@pytest.mark.parametrize("rows", ["007,3", "007,3\n1.1,\n1.10,"])
def test_a_column_about_a_few_elements_names_the_others(rows):
    with pytest.warns(InputWarning, match=r"no 'least' for junction 1\.1, 1\.10"):
        assert Scope(terms(f"node,least\n{rows}")).term("sum(least)").value == 3


def test_a_column_takes_a_metrics_name_but_never_voids_a_limit():
    metric = symbol("head", "m", "junction")
    names = terms("node,head (m)\n007,3\n1.1,4\n1.10,5")
    scope = Scope(names, hidden={"head": metric})
    with pytest.warns(InputWarning, match="means your column"):
        assert scope.term("sum(head)").value == 12
        with pytest.raises(InputError, match="same for every design"):
            scope.comparisons("head >= 2 m")
    assert scope.built_in.comparisons("head >= 2 m")[0][0] is metric


def test_designations_and_times_are_numbers_only_in_a_column_of_their_own():
    found = terms(
        "node,size,class,opens,fall\n007,DN80,PN10,6:30,1:50\n1.1,DN 100,PN16,7:00,1:80\n"
        "1.10,DN150,unknown,0:00,1:40"
    )
    assert {name: term.value[2] for name, term in found.items()} == {"size": 0.08, "opens": 23400}


def test_a_blank_may_be_excused_at_some_elements():
    table = read_table(b"node,least,most\nB,,1\nA,2,\nC,3,4", "nodes.csv")
    found = element_data(table, "junction", "ABC", (), np.array([False, True, False]))
    assert found["least"].blank is None
    assert found["most"].blank.line == 3
