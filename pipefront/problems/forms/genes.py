"""Genes, for libraries whose operators know nothing of whole numbers."""

import numpy as np
from numpy.typing import ArrayLike

from pipefront.arrays import Ints


def nearest_genes(values: ArrayLike, options: Ints) -> Ints:
    """The valid genes nearest to any real numbers. NaN counts as the first option."""
    return np.fmin(np.fmax(np.rint(values), 0), options - 1).astype(np.int64)
