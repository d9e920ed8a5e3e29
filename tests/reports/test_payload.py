import json

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pipefront.reports.page import Payload


def stored(content):
    payload = Payload()
    payload.add("it", content)
    script = payload.script()
    assert "<" not in script
    data = json.loads(script, parse_constant=lambda name: 1 / 0)
    return data["parts"][data["entries"]["it"]["@"]]


@given(st.lists(st.floats(-1e18, 1e18) | st.sampled_from([np.nan, np.inf]), max_size=8))
def test_numbers_keep_what_a_plot_can_show(numbers):
    values = np.array(numbers, float)
    back, finite = np.array(stored(values), float), np.isfinite(values)
    assert np.array_equal(np.isnan(back), ~finite)
    if finite.any():
        values, error = values[finite], np.abs(back - values)[finite]
        assert (error <= 0.006 * np.abs(values) + 1e-12).all()
        assert (error <= 1e-4 * np.ptp(values) + 1e-8 * np.abs(values).max() + 1e-12).all()


@given(st.lists(st.text() | st.sampled_from(["</script>", "<!--", "NaN", "1.0,"]), min_size=1))
def test_text_comes_back_whole(texts):
    assert stored(texts) == texts


def test_equal_arrays_are_stored_once():
    payload, values = Payload(), np.random.default_rng(0).random(1000)
    payload.add("first", values)
    size = payload.size
    payload.add("second", values.copy())
    assert payload.size - size < 20
