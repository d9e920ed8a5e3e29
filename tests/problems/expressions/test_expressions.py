import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipefront import InputError
from pipefront.problems.expressions.scope import Scope, data, symbol
from pipefront.problems.expressions.terms import Given, evaluate

SCOPE = Scope(
    {
        "cost": symbol("cost"),
        "pressure": symbol("pressure", "m", "junction"),
        "velocity": symbol("velocity", "m/s", "pipe"),
        "diameter": symbol("diameter", "mm", "pipe", needs_unit=True),
        "flow": symbol("flow", "L/s", "pipe"),
        "most": data(np.array([50.0, np.nan, 70.0]), "m", "junction"),
    },
    {"junction": ["A", "007", "C"], "pipe": ["1", "2"]},
)
VALUES = Given(
    cost=np.array([10.0]),
    pressure=np.array([[30.0, 40.0, 20.0]]),
    velocity=np.array([[0.5, 2.0]]),
    diameter=np.array([[0.3048, 0.5]]),
)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2 * 3 - 4 / 8", 6.5),
        ("-2 ** 2 + 2 ^ 3 ^ 2", 508),
        ("min(pressure) + 10 ft", 23.048),
        ('pressure["007"] / 1 m', 40),
        ("mean(pressure - min(pressure))", 10),
        ("sum(most - pressure)", 70),
        ("max(velocity, 1 m/s)", [1, 2]),
        ("sum(0.3 m/s <= velocity <= 1 m/s)", 1),
        ("where(diameter <= 12 in, 1, 2)", [1, 2]),
        ("sqrt(diameter * diameter) >= 0.4 m", [0, 1]),
        ("log(exp(cost)) + abs(-1)", 11),
        ("cost + 100 * max(velocity)", 210),
        ("2 m/cost", 0.2),
        ("10 psi", 7.0344),
        ("cost + $5 + 2 k€ + 3 PHP", 2018),
        ("sum(diameter * 100 €/m)", 80.48),
        ("sum(diameter > DN400)", 1),
        ("sum(diameter * (1 + 1e-15) > 12 in)", 1),
        ("sum(diameter * (1 - 1e-15) == 12 in)", 1),
    ],
)
def test_values(text, expected):
    assert np.squeeze(evaluate(SCOPE.term(text), VALUES)) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("velocity <= 2 m", "units do not agree: m/s against m"),
        ("cost + min(pressure)", "units do not agree"),
        ("diameter >= 300", "Give its unit, as in '300 mm'"),
        ("flow <= 50", "Give its unit, as in '50 L/s'"),
        ("presure >= 30", "Did you mean 'pressure'"),
        ('pressure["B"] >= 30', "unknown junction 'B'"),
        ("pressure / velocity", "per junction meets one per pipe"),
        ("exp(pressure)", "needs a plain number"),
        ("1 / 0", "no finite value"),
        ("cost +", "at the end"),
        ("cost.real", "cannot read"),
        ("__import__(cost)", "unknown function"),
    ],
)
def test_faults_are_named(text, message):
    with pytest.raises(InputError, match=message):
        SCOPE.term(text)


SUMS = st.recursive(
    st.integers(1, 9).map(str),
    lambda parts: st.one_of(
        st.tuples(parts, st.sampled_from(["+", "-", "*", "* -"]), parts).map(" ".join),
        parts.map("({})".format),
    ),
    max_leaves=10,
)


@given(SUMS)
def test_precedence_is_pythons(text):
    assert SCOPE.term(text).value == eval(text)
