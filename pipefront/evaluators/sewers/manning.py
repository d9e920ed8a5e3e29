"""Plain scalar Manning: the reference for steady sewers. It shares no code with the kernel."""

import math

_FULLEST = 5.2781071
"""The wetted angle of the greatest discharge."""


def normal_depth(flow: float, diameter: float, slope: float, manning: float) -> tuple[float, float]:
    """Filling (h/D) and velocity (m/s), by Brent's method."""
    from scipy.optimize import brentq

    def area(angle: float) -> float:
        return diameter**2 * (angle - math.sin(angle)) / 8

    def spare(angle: float) -> float:
        hydraulic_radius = area(angle) / (angle * diameter / 2)
        return area(angle) * hydraulic_radius ** (2 / 3) * math.sqrt(slope) / manning - flow

    if flow > 0 and (slope <= 0 or spare(_FULLEST) < 0):
        return 1.0, flow / area(2 * math.pi)
    if flow <= 0 or spare(1e-5) >= 0:
        return 0.0, 0.0
    angle = brentq(spare, 1e-5, _FULLEST)
    return (1 - math.cos(angle / 2)) / 2, flow / area(angle)
