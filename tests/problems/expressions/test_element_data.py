import numpy as np
import pytest

from pipefront.errors import InputError
from pipefront.networks.files.tables import read_table
from pipefront.problems.expressions.element_data import element_data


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
