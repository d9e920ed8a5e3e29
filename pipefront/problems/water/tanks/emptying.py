"""Which tanks a study forbids to run empty."""

from collections.abc import Iterable, Mapping

import numpy as np

from pipefront.arrays import Bools
from pipefront.networks.water.tanks import Tanks
from pipefront.problems.expressions.terms import Given, evaluate
from pipefront.problems.goals import Constraint

_DREGS = 5e-4  # m. The engines take a tank with a third of this for empty.
_AMPLE = 1e3  # m


def never_empty(
    constraints: Iterable[Constraint], tanks: Tanks, reserves: Mapping[str, float]
) -> Bools:
    """The cylinders whose emptying alone would break a limit on `lowest_level`."""
    reserve = np.array([reserves.get(*each) for each in zip(tanks.ids, tanks.min_level)])
    alone = np.eye(len(reserve), dtype=bool)
    forbidden = np.zeros(len(reserve), bool)
    for limit in constraints:
        if not limit.case and limit.gap.names - {"reserve_level"} == {"lowest_level"}:
            breaks = np.ones(len(reserve), bool)
            for level in tanks.min_level + _DREGS, tanks.min_level - _AMPLE:
                lowest = np.where(alone, level, _AMPLE)
                gap = evaluate(limit.gap, Given(lowest_level=lowest, reserve_level=reserve))
                breaks &= limit.sign * (gap.diagonal() if limit.gap.per else gap) > 0
            forbidden |= breaks if limit.gap.defined is None else breaks & limit.gap.defined
    return forbidden & np.array([curve is None for curve in tanks.curves], bool)
