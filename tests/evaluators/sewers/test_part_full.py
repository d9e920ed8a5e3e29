import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipefront.evaluators.sewers.manning import normal_depth
from pipefront.evaluators.sewers.part_full import (
    capacity,
    normal_flow,
    part_full,
    slope_for_filling,
    slope_for_velocity,
)

diameters, slopes = st.floats(0.1, 3), st.floats(1e-4, 0.2)


def test_agrees_with_brent_from_a_trickle_to_beyond_capacity():
    shares = np.concatenate([np.logspace(-7, -1, 60), np.linspace(0.1, 0.9999, 200), [1.001, 3]])
    flows = shares * capacity(0.4, 0.003, 0.013)
    expected = np.transpose([normal_depth(flow, 0.4, 0.003, 0.013) for flow in flows])
    assert part_full(flows, 0.4, 0.003, 0.013) == pytest.approx(expected, rel=1e-9)


def test_a_half_full_pipe_runs_as_fast_as_a_full_one():
    speed = (0.6 / 4) ** (2 / 3) * 0.01**0.5 / 0.013
    assert normal_flow(speed * np.pi * 0.6**2 / 8, 0.6, 0.01, 0.013) == pytest.approx((0.5, speed))


def test_capacity_peaks_at_a_filling_of_0_938():
    most = capacity(1.0, 0.01, 0.013)
    assert normal_flow(most * (1 - 1e-12), 1.0, 0.01, 0.013)[0] == pytest.approx(0.938, abs=3e-4)
    assert normal_flow(most * 1.0001, 1.0, 0.01, 0.013)[0] == 1


@pytest.mark.parametrize("slope", [0.0, -0.01])
def test_a_pipe_that_does_not_fall_is_full_unless_dry(slope):
    assert normal_flow(0.01, 0.3, slope, 0.013) == pytest.approx(
        normal_depth(0.01, 0.3, slope, 0.013)
    )
    assert normal_flow(0.0, 0.3, slope, 0.013) == (0, 0)


@given(diameters, slopes, st.floats(1e-4, 0.99))
def test_filling_and_velocity_give_back_the_slope(diameter, slope, share):
    flow = share * capacity(diameter, slope, 0.013)
    filling, velocity = normal_depth(flow, diameter, slope, 0.013)
    assert slope_for_filling(filling, flow, diameter, 0.013) == pytest.approx(slope, rel=1e-7)
    assert slope_for_velocity(velocity, flow, diameter, 0.013) == pytest.approx(slope, rel=1e-7)
