"""The study's limits, put to a second engine's states."""

from collections.abc import Iterator

import numpy as np

from pipefront.networks.units import unit
from pipefront.problems.assessment import TOLERANCE
from pipefront.problems.goals import CASES_HELD, Constraint
from pipefront.problems.metrics import Batch
from pipefront.problems.water.verification.findings import Finding, named
from pipefront.problems.water.verification.limits import SUPPLY_METRICS

_HEAD_SLACK = 0.001  # m
_SLACK = 1e-3  # Of any other limit.


def newly_broken(first: Batch, second: Batch, case: str) -> Iterator[Finding]:
    """The limits of a case that the first batch meets, and the second misses by more than noise."""
    problem = first.problem
    for limit in problem.constraints:
        if limit.case != case or limit.gap.names & {CASES_HELD, *SUPPLY_METRICS}:
            continue
        with np.errstate(all="ignore"):
            met = (limit.excess(first) <= TOLERANCE * limit.scale).all(axis=(0, 2))
            excess = limit.excess(second)
        per, shown = limit.gap.per, limit.limit.unit or limit.value.unit
        ids = named(per, problem.elements[per]) if per else ["the network"]
        size = np.where(met[:, None] & (excess > _slack(limit)), excess, 0)
        yield Finding(f"'{limit.text}' is missed", ids, size, shown)


def _slack(limit: Constraint) -> float:
    is_head = limit.gap.dimension == unit("m").dimension
    return _HEAD_SLACK if is_head else _SLACK * limit.scale
