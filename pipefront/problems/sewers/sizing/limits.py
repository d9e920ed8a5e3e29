"""What the rules, and the study's plain limits on single pipes, leave open to a fixed tree."""

from typing import TYPE_CHECKING

import numpy as np

from pipefront.arrays import Bools, Floats
from pipefront.evaluators.sewers.limits import (
    BOTTOM_DOWN,
    BOTTOM_UP,
    FILLING,
    LEAST_SLOPE,
    MOST_SLOPE,
    RULED,
    TOP_DOWN,
    TOP_UP,
    VELOCITY,
    limits_within,
    rule_bounds,
)
from pipefront.problems.goals import Constraint

if TYPE_CHECKING:
    from pipefront.problems.sewers.sizing.problem import SewerSizing

_ENDS = {"up": (TOP_UP, BOTTOM_UP), "down": (TOP_DOWN, BOTTOM_DOWN)}
_LEVELS = [f"{name}_{end}" for name in ("invert", "depth") for end in _ENDS]
_FULL_FLOW_FILLING = 0.8196
"""Here a pipe carries what it would running just full, which is all that a kinematic wave takes."""
_SKY = -1e3
"""The least depth at an outfall: there is no limit."""


class Limits:
    """`at(flow)` gives (pipes, sizes, 6), with the columns of `sewer_limits`."""

    def __init__(self, problem: "SewerSizing") -> None:
        self._problem = problem
        self.held: list[Constraint] = list(problem.rules.constraints)
        """The constraints that a design within these limits keeps."""
        self._bounds: list[tuple[str, int, Floats]] = []
        for constraint in problem.constraints[len(self.held) :]:
            self._take(constraint)

    def at(self, flow: Floats, margin: float = 0.0) -> Floats:
        """With a `margin`, for routed peaks that may differ from `flow` by that share."""
        sewer, sizes, program = (
            self._problem.sewer,
            self._problem.sizes,
            self._problem.rules.program,
        )
        bounds = np.array([rule_bounds(program, sizes, own) for own in flow])
        for name, side, values in self._bounds:
            if name in RULED:
                _tighten(bounds[:, :, RULED.index(name), side], side, values)
        if margin:
            _tighten(bounds[:, :, FILLING, 1], 1, np.array([_FULL_FLOW_FILLING]))
            bounds[:, :, [VELOCITY, FILLING]] *= [1 + margin, 1 - margin]
        pipes = zip(bounds, flow, sewer.manning, sewer.length)
        limits = np.array([limits_within(own, sizes, *pipe) for own, *pipe in pipes])
        limits[~sewer.buried, :, TOP_DOWN] = _SKY
        limits[~sewer.buried, :, BOTTOM_DOWN] = np.inf
        for name, side, values in self._bounds:
            if name == "diameter":
                limits[(2 * side - 1) * (sizes - values[:, None]) > 1e-9, MOST_SLOPE] = -1
            elif name in _LEVELS:
                self._hold_level(limits, name, side, values)
        return limits

    def _take(self, constraint: Constraint) -> None:
        """Adopt a constraint such as `velocity <= 2 m/s` or `invert_down["7"] >= 60 m`."""
        one = constraint.value.operation == "element"
        metric = constraint.value.parts[0] if one else constraint.value
        plain = metric.operation == "name" and metric.value in (*RULED, *_LEVELS, "diameter")
        if plain and constraint.limit.constant:
            values = np.full(len(self._problem.sewer.pipes), np.nan)
            values[constraint.value.value if one else slice(None)] = constraint.limit.value
            self._bounds.append((metric.value, int(constraint.sign > 0), values))
            self.held.append(constraint)

    def _hold_level(self, limits: Floats, name: str, side: int, values: Floats) -> None:
        kind, _, end = name.partition("_")
        if kind == "invert":
            side, values = 1 - side, getattr(self._problem.sewer, f"ground_{end}") - values
        _tighten(limits[:, :, _ENDS[end][side]], side, values)


def usable(limits: Floats) -> Bools:
    """(pipes, sizes): whether any slope keeps the rules."""
    return limits[..., LEAST_SLOPE] <= limits[..., MOST_SLOPE]


def _tighten(bound: Floats, side: int, values: Floats) -> None:
    """Raise a least value (side 0), or lower a most, by a value per pipe. NaN leaves it."""
    (np.fmin if side else np.fmax)(bound, values[:, None], out=bound)
