"""What the rules, and the study's plain limits on single pipes, leave open to a fixed tree."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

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
from pipefront.networks.sewers.sewer import Sewer
from pipefront.problems.goals import Constraint
from pipefront.problems.sewers.rules import Rules

_ENDS = {"up": (TOP_UP, BOTTOM_UP), "down": (TOP_DOWN, BOTTOM_DOWN)}
_LEVELS = [f"{name}_{end}" for name in ("invert", "depth") for end in _ENDS]
_SKY = -1e3
"""The least depth at an outfall: there is no limit."""


class Bound(NamedTuple):
    """A fixed limit on a metric of each pipe."""

    metric: str
    side: Literal["min", "max"]
    values: Floats
    """Per pipe; NaN where it is free."""


class Limits:
    """`at(flow)` gives (pipes, sizes, 6), with the columns of `pipe_limits`."""

    def __init__(
        self, sewer: Sewer, sizes: Floats, rules: Rules, constraints: list[Constraint]
    ) -> None:
        self._sewer, self._sizes, self._program = sewer, sizes, rules.program
        self.held: list[Constraint] = list(rules.constraints)
        """The constraints that a design within these limits keeps."""
        self._bounds: list[Bound] = []
        for constraint in constraints[len(self.held) :]:
            self._take(constraint)

    def at(self, flow: Floats, tighter: Iterable[Bound] = (), margin: float = 0.0) -> Floats:
        """A `margin` keeps that share inside the limits on velocity and filling."""
        sewer, sizes = self._sewer, self._sizes
        fixed = [(name, int(side == "max"), v) for name, side, v in (*self._bounds, *tighter)]
        bounds = np.array([rule_bounds(self._program, sizes, own) for own in flow])
        for name, side, values in fixed:
            if name in RULED:
                _tighten(bounds[:, :, RULED.index(name), side], side, values)
        bounds[:, :, [VELOCITY, FILLING]] *= [1 + margin, 1 - margin]
        pipes = zip(bounds, flow, sewer.manning, sewer.length)
        limits = np.array([limits_within(own, sizes, *pipe) for own, *pipe in pipes])
        limits[~sewer.buried, :, TOP_DOWN] = _SKY
        limits[~sewer.buried, :, BOTTOM_DOWN] = np.inf
        for name, side, values in fixed:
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
            values = np.full(len(self._sewer.pipes), np.nan)
            values[constraint.value.value if one else slice(None)] = constraint.limit.value
            self._bounds.append(
                Bound(metric.value, "max" if constraint.sign > 0 else "min", values)
            )
            self.held.append(constraint)

    def _hold_level(self, limits: Floats, name: str, side: int, values: Floats) -> None:
        kind, _, end = name.partition("_")
        if kind == "invert":
            side, values = 1 - side, getattr(self._sewer, f"ground_{end}") - values
        _tighten(limits[:, :, _ENDS[end][side]], side, values)


def usable(limits: Floats) -> Bools:
    """(pipes, sizes): whether any slope keeps the rules."""
    return limits[..., LEAST_SLOPE] <= limits[..., MOST_SLOPE]


def _tighten(bound: Floats, side: int, values: Floats) -> None:
    """Raise a least value (side 0), or lower a most, by a value per pipe. NaN leaves it."""
    (np.fmin if side else np.fmax)(bound, values[:, None], out=bound)
