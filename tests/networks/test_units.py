import contextlib
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipefront.errors import STORED_EARLIER, InputError
from pipefront.networks.units import EVERYDAY, for_display, from_pint, quantity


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
        ("1 MGAL/D", "L/s", 3785.411784 / 86400),
        ("1 mgd", "L/s", 3785.411784 / 86400),
        ("1 MG", "m3", 3785.411784),
        ("3785.411784 per MG", "per m3", 1),
        ("2 MG/L", "mg/L", 0.002),
        ("2 Mm3", "m3", 2e6),
        ("1 acre-ft", "m3", 1233.48183754752),
        ("1 imp gal", "m3", 0.00454609),
        ("36 km/h", "m/s", 10),
        ("100 l/(s*ha)", "mm/h", 1e-5),
        ("100 L/s·ha", "mm/h", 1e-5),
        ("100 L/s per ha", "mm/h", 1e-5),
        ("86.4 L/person/day", "L/s", 1e-6),
        ("86.4 l/h/d", "L/s", 1e-6),
        ("2 m³ s⁻¹", "L/s", 2),
        ("5 ft/1000ft", "", 0.005),
        ("5 ‰", "", 0.005),
        ("2 kWh/m3", "J/L", 7.2e6),
        ("1 kg/cm2", "m", 10.00525),
        ("1e3 persons", "", 1000),
        ("2 M€", "", 2e6),
        ("DN110", "mm", 0.11),
        ("PN 10", "m", 102.02516),
        ("26:30", "h", 95400),
        ("0:10:30", "h", 630),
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


@pytest.mark.parametrize(
    "name",
    ["PHP", "MYR", "TL", "Rs", "kr", "KES", "GEL", "CUP", "MGA", "Ft", "KM", "R$", "₹", "zł"],
)
def test_no_currency_is_a_physical_unit(name):
    assert quantity(f"7 {name}/m", "per m") == 7


@pytest.mark.parametrize("symbol", ["ms", "Gs", "pt", "mil", "at", "A", "PM", "ton", "nan"])
def test_units_of_other_fields_are_unknown(symbol):
    with pytest.raises(InputError, match="unknown unit"):
        quantity(f"1 {symbol}", "m")


def test_energy_per_volume_is_no_pressure():
    with pytest.raises(InputError, match="wrong kind"):
        quantity("1 kWh/m3", "m")


@given(st.text("1.e-m/s3^*% perQ$", max_size=12))
def test_any_text_is_a_finite_quantity_or_refused(text):
    with contextlib.suppress(InputError):
        assert math.isfinite(quantity(f"1{text}", "m"))


@pytest.mark.parametrize(
    ("text", "like", "value"),
    [
        ("2 k€/m", "per m", 2),
        ("2 fathom/ms", "m/s", 3657.6),
        ("1 ton", "kg", 907.185),
        ("1 N/cm2", "m", 1.02),
        ("760 mmHg", "m", 10.34),
    ],
)
def test_a_stored_study_keeps_the_units_of_its_release(text, like, value):
    token = STORED_EARLIER.set(True)
    try:
        assert quantity(text, like) == pytest.approx(value, rel=1e-3)
        assert for_display(text.split()[1]) == ""
    finally:
        STORED_EARLIER.reset(token)
    assert quantity("2 k€/m", "per m") == 2000
