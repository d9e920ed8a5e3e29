"""A sewer's rules inside kernels: what they leave open to a pipe of each size.

Rules are formulas of diameter and flow. A layout search meets new flows at every move, so the
formulas run here, as a small postfix program.
"""

import math

import numpy as np

from pipefront.arrays import Floats
from pipefront.evaluators.compiled.compiling import inlined, kernel
from pipefront.evaluators.sewers.part_full import slope_for_filling, slope_for_velocity

RULED = ("cover", "depth", "velocity", "filling", "slope")
"""`bounds` holds the least and the most of each, in this order."""
COVER, DEPTH, VELOCITY, FILLING, SLOPE = range(5)
LEAST_SLOPE, MOST_SLOPE, TOP_UP, BOTTOM_UP, TOP_DOWN, BOTTOM_DOWN = range(6)
"""The columns of `limits`. Top and bottom are the least and most depth to the invert at an end.
A size whose least slope exceeds its most cannot be used."""
LEAST_FALL = 0.001
"""Every pipe falls at least this far (m)."""
SLACK = 1e-10
"""Depths this close (m) are equal."""
_MARGIN = 1e-6
"""Slopes keep this far inside a hydraulic limit, so that rounding in a file cannot pass it."""

OPERATIONS = (
    *("constant", "diameter", "flow", "store", "where"),
    *("negative", "abs", "sqrt", "exp", "log"),
    *("+", "-", "*", "/", "**", "minimum", "maximum", "<=", ">=", "<", ">", "=="),
)
"""A program's rows hold a place in this list and a number: a constant, or where to store."""
_CONSTANT, _DIAMETER, _FLOW, _STORE, _WHERE = range(5)
_UNARY, _BINARY = OPERATIONS.index("negative"), OPERATIONS.index("+")


@inlined
def _unary(which: int, x: float) -> float:
    if which < 2:
        return abs(x) if which else -x
    return math.sqrt(x) if which == 2 else math.exp(x) if which == 3 else math.log(x)


@inlined
def _binary(which: int, x: float, y: float) -> float:
    if which == 4:
        return x**y
    if which < 7:
        return (x + y, x - y, x * y, x / y, 0.0, min(x, y), max(x, y))[which]
    return 1.0 if (x <= y, x >= y, x < y, x > y, x == y)[which - 7] else 0.0


@inlined
def _run(program: Floats, diameter: float, flow: float, stack: Floats, bounds: Floats) -> None:
    top = -1
    for line in range(len(program)):
        operation, number = int(program[line, 0]), program[line, 1]
        if operation <= _FLOW:
            top += 1
            stack[top] = (number, diameter, flow)[operation]
        elif operation == _STORE:
            bounds[int(number) // 2, int(number) % 2] = stack[top]
            top -= 1
        elif operation == _WHERE:
            top -= 2
            stack[top] = stack[top + 1] if stack[top] else stack[top + 2]
        elif operation < _BINARY:
            stack[top] = _unary(operation - _UNARY, stack[top])
        else:
            top -= 1
            stack[top] = _binary(operation - _BINARY, stack[top], stack[top + 1])


@kernel
def rule_bounds(program: Floats, sizes: Floats, flow: float) -> Floats:
    """(sizes, `RULED`, 2): the least and most that the rules allow a pipe with this flow."""
    bounds, stack = np.empty((len(sizes), len(RULED), 2)), np.empty(len(program))
    for size in range(len(sizes)):
        for rule in range(len(RULED)):
            bounds[size, rule, 0], bounds[size, rule, 1] = -math.inf, math.inf
        _run(program, sizes[size], flow, stack, bounds[size])
    return bounds


@inlined
def _slope_range(
    bounds: Floats, diameter: float, flow: float, manning: float
) -> tuple[float, float]:
    if flow <= 0:
        wants_water = bounds[VELOCITY, 0] > 0 or bounds[FILLING, 0] > 0
        return 0.0, -1.0 if wants_water else math.inf
    least = max(
        slope_for_filling(bounds[FILLING, 1], flow, diameter, manning),
        slope_for_velocity(bounds[VELOCITY, 0], flow, diameter, manning),
    )
    most = min(
        slope_for_filling(bounds[FILLING, 0], flow, diameter, manning),
        slope_for_velocity(bounds[VELOCITY, 1], flow, diameter, manning),
    )
    return least * (1 + _MARGIN), most * (1 - _MARGIN)


@kernel
def limits_within(
    bounds: Floats, sizes: Floats, flow: float, manning: float, length: float
) -> Floats:
    """(sizes, 6): the slopes and depths at which a pipe keeps within `bounds`."""
    limits = np.empty((len(sizes), 6))
    for size in range(len(sizes)):
        own, diameter = bounds[size], sizes[size]
        least, most = _slope_range(own, diameter, flow, manning)
        top = max(own[COVER, 0] + diameter, own[DEPTH, 0])
        bottom = min(own[COVER, 1] + diameter, own[DEPTH, 1])
        limits[size, LEAST_SLOPE] = max(least, own[SLOPE, 0], LEAST_FALL / length)
        limits[size, MOST_SLOPE] = min(most, own[SLOPE, 1], 1e3)
        limits[size, TOP_UP] = limits[size, TOP_DOWN] = top
        limits[size, BOTTOM_UP] = limits[size, BOTTOM_DOWN] = bottom
    return limits


@kernel
def pipe_limits(
    program: Floats, sizes: Floats, flow: float, manning: float, length: float
) -> Floats:
    """(sizes, 6): the slopes and depths at which a pipe with this flow keeps the rules."""
    return limits_within(rule_bounds(program, sizes, flow), sizes, flow, manning, length)


@inlined
def shallowest(limits: Floats, up: float, length: float, ground_fall: float) -> tuple[float, float]:
    """The least depths to the invert at both ends, for a pipe that starts no higher than `up`."""
    steepest = limits[TOP_DOWN] + ground_fall - limits[MOST_SLOPE] * length
    up = max(up, limits[TOP_UP], steepest)
    return up, max(up + limits[LEAST_SLOPE] * length - ground_fall, limits[TOP_DOWN])
