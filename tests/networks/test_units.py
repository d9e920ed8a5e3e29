import contextlib
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipefront.errors import InputError
from pipefront.networks.units import EVERYDAY, from_pint, quantity


@pytest.mark.parametrize("symbol", [symbol for symbol in EVERYDAY if symbol])
def test_everyday_units_agree_with_pint(symbol):
    assert EVERYDAY[symbol].factor == pytest.approx(from_pint(symbol).factor, rel=1e-12)
    assert EVERYDAY[symbol].dimension == from_pint(symbol).dimension


@pytest.mark.parametrize(
    ("text", "like", "value"),
    [
        ("12 IN", "mm", 0.3048),
        ("36 M3/H", "L/s", 0.01),
        ("86.4 ML/DAY", "L/s", 1),
        ("60 gal/min", "L/s", 0.003785411784),
        ("3.048 USD/ft", "per m", 10),
        ("5 €/m", "per m", 5),
        ("5 ریال/m", "per m", 5),
        ("−۲٫۵ m", "m", -2.5),
        ("0.4333 psi", "m", 0.3048),
    ],
)
def test_quantities(text, like, value):
    assert quantity(text, like) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "message"),
    [("30,5 m", "comma"), ("30", "needs its unit"), ("3 s", "wrong kind"), ("3 mx", "unknown")],
)
def test_faults(text, message):
    with pytest.raises(InputError, match=message):
        quantity(text, "m", bare=False)


@given(st.text("1.e-m/s3^*% perQ$", max_size=12))
def test_any_text_is_a_finite_quantity_or_refused(text):
    with contextlib.suppress(InputError):
        assert math.isfinite(quantity(f"1{text}", "m"))
