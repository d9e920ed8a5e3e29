"""Sparse rows of sums, on lanes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.evaluators.compiled.compiling import inlined
from pipefront.evaluators.compiled.lanes import Lanes, full, load


class Sums(NamedTuple):
    """Row r is the sum of weight[k] × x[column[k]], for k from first[r] up to first[r + 1]."""

    first: Ints
    column: Ints
    weight: Floats


def offsets(rows: Sequence[Sequence[object]]) -> Ints:
    return np.cumsum([0, *map(len, rows)])


@inlined
def row_sum(sums: Sums, row: int, x: Floats) -> Lanes:
    total = full(0.0)
    for k in range(sums.first[row], sums.first[row + 1]):
        total += sums.weight[k] * load(x, sums.column[k])
    return total
