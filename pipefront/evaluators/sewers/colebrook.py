"""The Colebrook-White formula, for any hydraulic radius. `roughness` is k, in metres."""

import math

import numpy as np

from pipefront.arrays import Floats
from pipefront.evaluators.compiled.compiling import inlined

GRAVITY = 9.81
_TWO_LOG10 = 2 / math.log(10)


def velocity(radius: Floats, slope: Floats, roughness: Floats | float, viscosity: float) -> Floats:
    """v = −2·√(8gRS)·log₁₀(k/(14.8R) + 2.51ν/(4R·√(8gRS))), in m/s."""
    drive = np.sqrt(8 * GRAVITY * radius * slope)
    return -2 * drive * np.log10((roughness / 14.8 + 2.51 * viscosity / (4 * drive)) / radius)


@inlined
def friction_slope(radius: float, speed: float, roughness: float, viscosity: float) -> float:
    """The inverse of `velocity`. Newton's method finds the logarithm, in which it is convex."""
    rough = roughness / (14.8 * radius)
    smooth = _TWO_LOG10 * 2.51 * viscosity / (4 * radius * speed)
    if not rough < 1:
        return math.inf
    logarithm = min(math.log(rough + 8 * smooth), 0.0)
    for _ in range(40):
        power = math.exp(logarithm)
        step = (power - rough + smooth * logarithm) / (power + smooth)
        logarithm -= step
        if abs(step) < 1e-8 * -logarithm:
            break
    return (speed / (_TWO_LOG10 * logarithm)) ** 2 / (8 * GRAVITY * radius)
