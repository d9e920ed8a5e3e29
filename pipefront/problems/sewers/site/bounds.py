"""The constraints of a study that are fixed limits on single pipes, which kernels can keep."""

from typing import Literal, NamedTuple

import numpy as np

from pipefront.arrays import Bools, Floats
from pipefront.evaluators.sewers.site import LOW_FLOW, RULED
from pipefront.problems.goals import Constraint

Side = Literal["min", "max"]
LEVELS = [f"{name}_{end}" for name in ("invert", "depth") for end in ("up", "down")]


class Bound(NamedTuple):
    """A fixed limit on a metric of each pipe."""

    metric: str
    side: Side
    values: Floats
    """Per pipe; NaN where it is free."""


def as_bound(constraint: Constraint, existing: Bools) -> Bound | None:
    """A constraint such as `velocity <= 2 m/s` or `invert_down["7"] >= 60 m`, on new pipes."""
    one = constraint.value.operation == "element"
    metric = constraint.value.parts[0] if one else constraint.value
    plain = metric.operation == "name" and metric.value in (*RULED[:LOW_FLOW], *LEVELS)
    if not (plain and constraint.limit.constant) or (one and existing[constraint.value.value]):
        return None
    values = np.full(len(existing), np.nan)
    pipes = constraint.value.value if one else slice(None)
    values[pipes] = constraint.limit.value + constraint.inset
    return Bound(metric.value, "max" if constraint.sign > 0 else "min", values)


def least_drop(constraint: Constraint) -> float | None:
    """The limit of a constraint such as `drop >= 30 mm`."""
    value, limit = constraint.value, constraint.limit
    on_drop = value.operation == "name" and value.value == "drop" and constraint.sign < 0
    fixed = on_drop and limit.constant and not limit.per
    return float(limit.value + constraint.inset) if fixed else None
