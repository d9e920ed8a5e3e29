"""How a design may fail over a period in ways that no sensitivity of a single state shows."""

from collections.abc import Callable

import numpy as np

from pipefront.arrays import Array, Bools
from pipefront.problems.metrics import UNKNOWN
from pipefront.problems.problem import Problem
from pipefront.problems.water.batch import WaterBatch
from pipefront.problems.water.simulations import Hydraulics
from pipefront.problems.water.verification.limits import SUPPLY_METRICS

_DREGS = 1e-3  # m
_COLLAPSE = 0.25  # Of a limit on pressure.


def emptying_test(
    problem: Problem, batch: Callable[[Array], WaterBatch], timed: bool
) -> Callable[[Array], Bools] | None:
    """What `Mains.empties` is. The base case is `timed` if it has several states."""
    plain = [limit for limit in problem.constraints if limit.case not in problem.families]
    seen = None, Hydraulics, UNKNOWN
    names = {name for name, metric in problem.metrics.items() if metric.needs not in seen}
    names |= set(SUPPLY_METRICS if timed else ())
    unseen = [limit for limit in plain if limit.gap.names & names]
    heads = [c for c in plain if timed and not c.case and c.gap.names & {"pressure", "head"}]

    @np.errstate(all="ignore")
    def empties(designs: Array) -> Bools:
        solved, emptied = batch(designs), np.zeros(len(designs), bool)
        for limit in unseen:
            emptied |= limit.violation(solved.case(limit.case)) != 0
        for limit in heads:
            if (collapsed := limit.misses(solved)[1] > _COLLAPSE).any():
                emptied |= collapsed & _run_empty(solved)
        return emptied | solved.failed()

    return empties if unseen else None


def _run_empty(batch: WaterBatch) -> Bools:
    """Whether any tank does."""
    tanks, states = batch.model.tanks, batch.solved_states
    lowest = states.source_head[..., tanks.nodes - len(tanks.network.junctions)].min(axis=0)
    return (lowest < tanks.given.elevation + tanks.min_level + _DREGS).any(axis=1)
