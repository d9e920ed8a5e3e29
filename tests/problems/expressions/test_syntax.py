import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipefront.errors import InputError
from pipefront.problems.expressions.scope import MAX_DEPTH, Scope, data, symbol
from pipefront.problems.expressions.terms import Given, evaluate

SCOPE = Scope(
    {
        "cost": symbol("cost"),
        "pressure": symbol("pressure", "m", "junction"),
        "diameter": symbol("diameter", "mm", "pipe", needs_unit=True),
        "least": data(np.array([1.0, np.nan]), "m", "junction"),
    },
    {"junction": ["007", "J-1"], "pipe": ["a"]},
)
VALUES = Given(cost=np.array([2.0]), pressure=np.array([[30.0, 40.0]]), diameter=np.array([[0.3]]))


def value(text):
    with np.errstate(all="ignore"):
        return evaluate(SCOPE.term(text), VALUES)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2 ** 2 + 2 ^ 3 ^ 2", 508),
        ("10 − 4 - 3 × cost / 2 / 3", 5),
        ("pressure[007] + pressure[“J-1”]", 70),
        ("1 < cost ≤ 2", 1),
        ("۱۲ in + 1e3 mm", 1.3048),
        (" + ".join(["cost"] * MAX_DEPTH), 2 * MAX_DEPTH),
    ],
)
def test_values(text, expected):
    assert value(text) == pytest.approx(expected)


def nested(pattern, times):
    text = "cost"
    for _ in range(times):
        text = pattern.format(text)
    return text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("(" * 5000 + "1" + ")" * 5000, "nest or chain"),
        ("-" * 5000 + "1", "nest or chain"),
        ("cost" + "<1" * 5000, "nest or chain"),
        (nested("({})" + "+1" * 50, 40), "nest or chain"),
        (nested("1 < ({}) < 2", 30), "20,000 operations"),
        ("1" * 30_000, "20,000 characters"),
        ("9 ** 9 ** 9", "no finite value"),
        ("pressure >= 30,5 m", "1234.5"),
        ("pressure[J-1]", "in quotes"),
        ("__import__('os').getcwd()", "cannot read"),
        ("cost.real", "cannot read"),
    ],
    ids=lambda text: text[:20],
)
def test_faults(text, message):
    with pytest.raises(InputError, match=message):
        value(text)


ATOMS = [*SCOPE.names, "0", "2", "1e400", "3 m", "2 m/s", "5 %", "pressure[007]", 'least["J-1"]']
SIGNS = ["+", "-", "*", "/", "**", "<=", "==", ">"]
CALLS = ["min", "max", "sum", "mean", "abs", "sqrt", "exp", "log", "where", "-"]
GRAMMATICAL = st.recursive(
    st.sampled_from(ATOMS),
    lambda part: (
        st.builds("({} {} {})".format, part, st.sampled_from(SIGNS), part)
        | st.builds(
            "{}({})".format, st.sampled_from(CALLS), st.lists(part, max_size=3).map(",".join)
        )
    ),
    max_leaves=6,
)
JUMBLED = st.lists(st.sampled_from([*ATOMS, *SIGNS, *CALLS, *"()[],\"' "]) | st.text(max_size=2))


@settings(max_examples=400)
@given(GRAMMATICAL | JUMBLED.map("".join))
def test_any_text_has_a_value_or_is_refused(text):
    with contextlib.suppress(InputError):
        assert np.asarray(value(text)).dtype == float
