"""The metric of a family as a whole."""

import numpy as np

from pipefront.arrays import Floats
from pipefront.problems.families import misses
from pipefront.problems.metrics import Metrics
from pipefront.problems.water.load_cases.batch import CaseBatch
from pipefront.problems.water.simulations import Hydraulics

CASE_METRICS = Metrics()


@CASE_METRICS.add(needs=Hydraulics)
def cases_held(batch: CaseBatch) -> Floats:
    """The share of a family's cases in which all its limits hold."""
    problem, held, count = batch.problem, np.zeros(len(batch)), 0
    for name in [batch.case_name] if batch.case_name else problem.families:
        family = problem.families[name]
        limits = [limit for limit in problem.constraints if limit.case == name]
        step = max(family.rows_at_once // len(batch), 1)
        for first in range(0, len(family), step):
            rows = family.solve(batch, family.everyone[first : first + step])
            held += (misses(limits, rows)[0] == 0).reshape(len(batch), -1).sum(axis=1)
        count += len(family)
    return held / count if count else held + 1
