import pytest

from pipefront.networks.files.inp import Inp, departures

MODEL = "[TITLE]\nA town\n[TIMESERIES]\nrain 0:00 10\nrain 1:00 40\n[COORDINATES]\nA 0 0\n"


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("rain 1:00 40", "RAIN\t1:00  4.0e1 ; the peak", []),
        ("A town", "Another", []),
        ("A 0 0", "A 5 5", []),
        ("1:00 40", "1:00 4", ["[TIMESERIES] at line 5"]),
        ("rain 1:00 40\n", "", ["[TIMESERIES]"]),
        ("rain 0:00 10\n", "rain 0:00 10\n" * 2, ["[TIMESERIES] at line 5"]),
        ("0:00 10\nrain 1:00 40", "1:00 40\nrain 0:00 10", ["[TIMESERIES] at line 4"]),
        ("[COORDINATES]", "[LOSSES]\na 0 0 1\n[COORDINATES]", ["[LOSSES] at line 7"]),
    ],
)
def test_only_what_is_simulated_counts(old, new, expected):
    changed, model = (Inp.read(text.encode(), "a.inp") for text in (MODEL.replace(old, new), MODEL))
    assert departures(changed, model) == expected
