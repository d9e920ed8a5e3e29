import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from pipefront.evaluators.sewers.part_full import (
    PASCAL,
    capacity,
    normal_flow,
    part_full,
    shear_stress,
    slope_for_filling,
    slope_for_shear,
    slope_for_velocity,
)
from pipefront.evaluators.sewers.scalar import normal_depth

diameters, slopes = st.floats(0.1, 3), st.floats(1e-4, 0.2)


def test_agrees_with_brent_from_a_trickle_to_beyond_capacity():
    shares = np.concatenate([np.logspace(-7, -1, 60), np.linspace(0.1, 0.9999, 200), [1.001, 3]])
    flows = shares * capacity(0.4, 0.003, 0.013)
    expected = np.transpose([normal_depth(flow, 0.4, 0.003, 0.013) for flow in flows])
    assert part_full(flows, 0.4, 0.003, 0.013) == pytest.approx(expected, rel=1e-9)


def test_a_half_full_pipe_runs_as_fast_as_a_full_one():
    speed = (0.6 / 4) ** (2 / 3) * 0.01**0.5 / 0.013
    assert normal_flow(speed * np.pi * 0.6**2 / 8, 0.6, 0.01, 0.013, 0.0) == pytest.approx(
        (0.5, speed)
    )


def test_capacity_peaks_at_a_filling_of_0_938():
    most = capacity(1.0, 0.01, 0.013)
    assert normal_flow(most * (1 - 1e-12), 1.0, 0.01, 0.013, 0.0)[0] == pytest.approx(
        0.938, abs=3e-4
    )
    assert normal_flow(most * 1.0001, 1.0, 0.01, 0.013, 0.0)[0] == 1


@pytest.mark.parametrize("slope", [0.0, -0.01])
def test_a_pipe_that_does_not_fall_is_full_unless_dry(slope):
    assert normal_flow(0.01, 0.3, slope, 0.013, 0.0) == pytest.approx(
        normal_depth(0.01, 0.3, slope, 0.013)
    )
    assert normal_flow(0.0, 0.3, slope, 0.013, 0.0) == (0, 0)


@given(diameters, slopes, st.floats(1e-4, 0.99))
def test_filling_and_velocity_give_back_the_slope(diameter, slope, share):
    flow = share * capacity(diameter, slope, 0.013)
    filling, velocity = normal_depth(flow, diameter, slope, 0.013)
    assert slope_for_filling(filling, flow, diameter, 0.013, 0.0) == pytest.approx(slope, rel=1e-7)
    assert slope_for_velocity(velocity, flow, diameter, 0.013, 0.0) == pytest.approx(
        slope, rel=1e-7
    )


def darcy_weisbach(filling, diameter, slope, k, viscosity):
    """Flow, speed and hydraulic radius, with SciPy's root of Colebrook's own implicit equation."""
    half = math.acos(1 - 2 * filling)
    area = diameter**2 / 4 * (half - math.sin(half) * math.cos(half))
    bore = 4 * area / (half * diameter)

    def miss(speed):
        root = math.sqrt(2 * 9.81 * bore * slope) / speed  # Of the friction factor.
        return 1 / root + 2 * math.log10(
            k / (3.7 * bore) + 2.51 * viscosity / (speed * bore * root)
        )

    speed = brentq(miss, 1e-6, 100, xtol=1e-14)
    return speed * area, speed, bore / 4


@given(diameters, slopes, st.floats(0.05, 0.92), st.sampled_from([0.0, 3e-5, 6e-4, 1.5e-3, 6e-3]))
def test_colebrook_white_agrees_with_scipy_both_ways(diameter, slope, filling, k):
    flow, speed, radius = darcy_weisbach(filling, diameter, slope, k, 1.31e-6)
    pipe = flow, diameter, k, 1.31e-6
    for solve in (normal_flow, normal_depth):
        assert solve(flow, diameter, slope, k, 1.31e-6) == pytest.approx((filling, speed), rel=1e-7)
    assert slope_for_filling(filling, *pipe) == pytest.approx(slope, rel=1e-7)
    assert slope_for_velocity(speed, *pipe) == pytest.approx(slope, rel=1e-7)
    assert slope_for_shear(9810 * radius * slope * PASCAL, *pipe) == pytest.approx(slope, rel=1e-7)


def test_colebrook_white_runs_full_beyond_its_capacity():
    most = capacity(0.3, 0.005, 1.5e-3, 1.31e-6)
    assert most == pytest.approx(darcy_weisbach(0.93818, 0.3, 0.005, 1.5e-3, 1.31e-6)[0], rel=1e-6)
    fillings = part_full(most * np.array([0.9999, 1.0001]), 0.3, 0.005, 1.5e-3, 1.31e-6)[0]
    assert 0.92 < fillings[0] < 0.94 and fillings[1] == 1


def test_shear_in_a_half_full_pipe_is_that_of_a_quarter_of_its_diameter():
    pascals, flow = 9810 * 0.1 * 0.002, 0.1 ** (2 / 3) * 0.002**0.5 / 0.013 * np.pi * 0.4**2 / 8
    assert shear_stress(0.5, 0.4, 0.002) / PASCAL == pytest.approx(pascals)
    assert slope_for_shear(pascals * PASCAL, flow, 0.4, 0.013, 0.0) == pytest.approx(0.002)
