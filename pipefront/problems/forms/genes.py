"""Genes, for libraries whose operators know nothing of whole numbers."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from pipefront.arrays import Ints
from pipefront.problems.evaluation import Evaluation


class Searchable(Protocol):
    """What another library needs of a problem."""

    options: Ints

    @property
    def objectives(self) -> Sequence[Any]: ...

    def evaluate(self, X: ArrayLike) -> Evaluation: ...


def nearest_genes(values: ArrayLike, options: Ints) -> Ints:
    """The valid genes nearest to any real numbers. NaN counts as the first option."""
    return np.fmin(np.fmax(np.rint(values), 0), options - 1).astype(np.int64)
