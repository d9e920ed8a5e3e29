"""Manning and Colebrook-White in plain Python: the reference, which shares no code with kernels."""

import math

_FULLEST = 5.2781071
"""The wetted angle of the greatest discharge."""


def normal_depth(
    flow: float, diameter: float, slope: float, roughness: float, viscosity: float = 0.0
) -> tuple[float, float]:
    """Filling (h/D) and velocity (m/s), by Brent's method. With no viscosity, by Manning."""
    from scipy.optimize import brentq

    def area(angle: float) -> float:
        return diameter**2 * (angle - math.sin(angle)) / 8

    def spare(angle: float) -> float:
        radius = area(angle) / (angle * diameter / 2)
        if not viscosity:
            return area(angle) * radius ** (2 / 3) * math.sqrt(slope) / roughness - flow
        drive = math.sqrt(8 * 9.81 * radius * slope)
        losses = roughness / (14.8 * radius) + 2.51 * viscosity / (4 * radius * drive)
        return area(angle) * -2 * drive * math.log10(losses) - flow

    if flow > 0 and (slope <= 0 or spare(_FULLEST) < 0):
        return 1.0, flow / area(2 * math.pi)
    if flow <= 0 or spare(1e-5) >= 0:
        return 0.0, 0.0
    angle = brentq(spare, 1e-5, _FULLEST)
    return (1 - math.cos(angle / 2)) / 2, flow / area(angle)
