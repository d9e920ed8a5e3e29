"""A sewer's rules inside kernels: the slopes and depths that they leave open to one size."""

import math

from pipefront.arrays import Floats
from pipefront.evaluators.compiled.compiling import inlined
from pipefront.evaluators.sewers.part_full import (
    slope_for_filling,
    slope_for_shear,
    slope_for_velocity,
)

RULED = (
    *("cover", "depth", "velocity", "filling", "slope"),
    *("shear", "low_flow_velocity", "diameter", "low_flow"),
)
"""`bounds` holds the least and the most of each, in this order. The last is no limit: its first
column is the flow at which the two before `diameter` are taken."""
COVER, DEPTH, VELOCITY, FILLING, SLOPE, SHEAR, LOW_VELOCITY, DIAMETER, LOW_FLOW = range(len(RULED))
COLUMNS = 10
LEAST_SLOPE, MOST_SLOPE, TOP_UP, BOTTOM_UP, TOP_DOWN, BOTTOM_DOWN = range(6)
"""The first columns of `limits`. Top and bottom are the least and most depth to the invert at an
end. A size whose least slope exceeds its most cannot be laid to a fall."""
TOP, BOTTOM, BORE, PUMPABLE = range(6, COLUMNS)
"""The depths between the ends, the diameter, and 1 if the size would do for a force main."""
LEAST_FALL = 0.001
"""Every pipe falls at least this far (m)."""
SLACK = 1e-10
"""Depths this close (m) are equal."""
FAR = 1e3
"""As a slope or as a height (m), no limit."""
_MARGIN = 1e-6
"""Slopes keep this far inside a hydraulic limit, so that rounding in a file cannot pass it."""


@inlined
def _slope_range(
    bounds: Floats, diameter: float, flow: float, roughness: float, viscosity: float
) -> tuple[float, float]:
    least, most, low = 0.0, math.inf, bounds[LOW_FLOW, 0]
    pipe = diameter, roughness, viscosity
    if flow > 0:
        least = max(
            slope_for_filling(bounds[FILLING, 1], flow, *pipe),
            slope_for_velocity(bounds[VELOCITY, 0], flow, *pipe),
        )
        most = min(
            slope_for_filling(bounds[FILLING, 0], flow, *pipe),
            slope_for_velocity(bounds[VELOCITY, 1], flow, *pipe),
        )
    elif bounds[VELOCITY, 0] > 0 or bounds[FILLING, 0] > 0:
        most = -1.0
    if low > 0:
        least = max(
            least,
            slope_for_shear(bounds[SHEAR, 0], low, *pipe),
            slope_for_velocity(bounds[LOW_VELOCITY, 0], low, *pipe),
        )
        most = min(
            most,
            slope_for_shear(bounds[SHEAR, 1], low, *pipe),
            slope_for_velocity(bounds[LOW_VELOCITY, 1], low, *pipe),
        )
    elif bounds[SHEAR, 0] > 0 or bounds[LOW_VELOCITY, 0] > 0:
        most = -1.0
    return least * (1 + _MARGIN), most * (1 - _MARGIN)


@inlined
def within(
    bounds: Floats, diameter: float, flow: float, roughness: float, viscosity: float, limits: Floats
) -> None:
    """Fill in the slopes and depths at which one size keeps within `bounds`."""
    least, most = _slope_range(bounds, diameter, flow, roughness, viscosity)
    allowed = bounds[DIAMETER, 0] - 1e-9 <= diameter <= bounds[DIAMETER, 1] + 1e-9
    top = max(bounds[COVER, 0] + diameter, bounds[DEPTH, 0])
    bottom = min(bounds[COVER, 1] + diameter, bounds[DEPTH, 1])
    limits[LEAST_SLOPE] = max(least, bounds[SLOPE, 0])
    limits[MOST_SLOPE] = min(most, bounds[SLOPE, 1], FAR) if allowed else -1.0
    limits[TOP_UP] = limits[TOP_DOWN] = limits[TOP] = top
    limits[BOTTOM_UP] = limits[BOTTOM_DOWN] = bottom
    limits[BOTTOM], limits[BORE] = min(bottom, FAR), diameter
    limits[PUMPABLE] = allowed and flow <= bounds[VELOCITY, 1] * math.pi / 4 * diameter**2


@inlined
def can_fall(limits: Floats) -> bool:
    """Whether any slope keeps the rules."""
    return limits[LEAST_SLOPE] <= limits[MOST_SLOPE]


@inlined
def not_too_deep(limits: Floats, up: float, down: float) -> bool:
    return up <= limits[BOTTOM_UP] + SLACK and down <= limits[BOTTOM_DOWN] + SLACK
