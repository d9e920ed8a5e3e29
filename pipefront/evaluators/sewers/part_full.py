"""Steady uniform flow in a circular pipe that runs part full, by Manning's formula.

With θ the wetted angle, h/D = (1 − cos(θ/2))/2, A = D²(θ − sin θ)/8 and R = A/(θD/2). Cubing
Q = A·R^(2/3)·√S/n leaves no fractional power of θ: 8192·(Qn/√S)³/D⁸ = (θ − sin θ)⁵/θ².
"""

import math

import numpy as np

from pipefront.arrays import Floats
from pipefront.evaluators.compiled.compiling import inlined, kernel

PEAK_ANGLE = 5.278107137933795
"""Where discharge is greatest: the root of 3θ − 5θ·cos θ + 2·sin θ."""
PEAK_FILLING = (1 - math.cos(PEAK_ANGLE / 2)) / 2
_PEAK = (PEAK_ANGLE - math.sin(PEAK_ANGLE)) ** 5 / PEAK_ANGLE**2
FULL_SHARE = ((2 * math.pi) ** 3 / _PEAK) ** (1 / 3)
"""The discharge of a pipe running just full, as a share of the greatest."""
_STEPS = 4096
_TRICKLE = 1e-36
"""Below this cubed share of capacity, θ − sin θ is θ³/6 to rounding."""


def _first_guesses() -> Floats:
    """θ at even steps of a variable in which it is nearly straight, at both ends too."""
    angle = np.linspace(PEAK_ANGLE, 0, 50_000)
    share = (angle - np.sin(angle)) ** 5 / np.maximum(angle, 1e-9) ** 2 / _PEAK
    place = np.sqrt(np.maximum(1 - share ** (1 / 16), 0))
    return np.interp(np.arange(_STEPS + 2) / _STEPS, place, angle)


_GUESSES = _first_guesses()


@inlined
def _cubed_share(flow: float, diameter: float, slope: float, manning: float) -> float:
    """The cube of flow over capacity."""
    return 8192 / _PEAK * (flow * manning) ** 3 / (diameter**8 * slope * math.sqrt(slope))


@inlined
def _wetted(cubed_share: float) -> tuple[float, float]:
    """The filling, and θ − sin θ, by Newton's method. One step nearly always reaches rounding."""
    if cubed_share < _TRICKLE:
        angle = (6.0**5 * _PEAK * cubed_share) ** (1 / 13)
        return angle**2 / 16, angle**3 / 6
    root = math.sqrt(math.sqrt(math.sqrt(math.sqrt(cubed_share))))
    place = _STEPS * math.sqrt(1 - root)
    below = int(place)
    angle = _GUESSES[below] + (place - below) * (_GUESSES[below + 1] - _GUESSES[below])
    sine = cosine = segment = step = 0.0
    for _ in range(8):
        sine, cosine = math.sin(angle / 2), math.cos(angle / 2)
        segment = angle - 2 * sine * cosine
        miss = _PEAK * cubed_share * angle**2 - segment**5
        gain = segment**4 * (10 * sine**2 * angle - 2 * segment)
        step = miss * angle / gain if angle < PEAK_ANGLE - 1e-5 else 0.0
        if abs(step) < 1e-6 * angle:
            break
        angle += step
    return (1 - cosine + sine * step / 2) / 2, segment + 2 * sine**2 * step


@kernel
def normal_flow(flow: float, diameter: float, slope: float, manning: float) -> tuple[float, float]:
    """Filling (h/D) and velocity (m/s). Beyond its capacity, a pipe runs full."""
    if flow <= 0:
        return 0.0, 0.0
    cubed_share = _cubed_share(flow, diameter, slope, manning)
    filling, segment = _wetted(cubed_share) if cubed_share <= 1 else (1.0, 2 * math.pi)
    return filling, 8 * flow / (diameter**2 * segment)


@kernel
def _normal_flows(flow: Floats, diameter: Floats, slope: Floats, manning: Floats) -> Floats:
    found = np.empty((2, len(flow)))
    for k in range(len(flow)):
        found[0, k], found[1, k] = normal_flow(flow[k], diameter[k], slope[k], manning[k])
    return found


def part_full(
    flow: Floats | float, diameter: Floats | float, slope: Floats | float, manning: Floats | float
) -> Floats:
    """`normal_flow` for arrays: filling and velocity, stacked."""
    arrays = np.broadcast_arrays(flow, diameter, slope, manning)
    flat = [np.array(array, float, order="C").ravel() for array in arrays]
    return _normal_flows(*flat).reshape(2, *arrays[0].shape)


def capacity(diameter: Floats, slope: Floats, manning: Floats | float) -> Floats:
    """The greatest discharge (m³/s) with a free surface, which comes at a filling of 0.938."""
    return np.cbrt(_PEAK / 8192 * diameter**2) * diameter**2 * np.sqrt(slope) / manning


@inlined
def _slope_at_angle(angle: float, flow: float, diameter: float, manning: float) -> float:
    shape = (angle - math.sin(angle)) ** 5 / angle**2
    return (flow * manning) ** 2 * (8192 / (shape * diameter**8)) ** (2 / 3)


@kernel
def slope_for_filling(filling: float, flow: float, diameter: float, manning: float) -> float:
    """The slope at which a flow fills a pipe so far, or else just stays within its capacity."""
    if filling <= 1e-6:
        return math.inf
    angle = 2 * math.acos(1 - 2 * min(filling, PEAK_FILLING))
    return _slope_at_angle(angle, flow, diameter, manning)


@kernel
def slope_for_velocity(velocity: float, flow: float, diameter: float, manning: float) -> float:
    """The slope at which a flow runs so fast. 0 if it is faster at any slope that carries it."""
    segment = 8 * flow / (velocity * diameter**2)
    if velocity <= 0 or segment >= PEAK_ANGLE - math.sin(PEAK_ANGLE):
        return 0.0
    if segment < 1e-12:
        return math.inf
    angle = (6 * segment) ** (1 / 3)
    for _ in range(30):
        step = (segment - angle + math.sin(angle)) / (1 - math.cos(angle))
        angle += step
        if abs(step) < 1e-7 * angle:
            break
    return _slope_at_angle(angle, flow, diameter, manning)
