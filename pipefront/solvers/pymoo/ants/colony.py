"""What the ant colony algorithms share."""

from typing import Any

import numpy as np

from pipefront.arrays import Ints
from pipefront.solvers.novelty import Novelty
from pipefront.solvers.pymoo.array_algorithm import ArrayAlgorithm


class AntAlgorithm(ArrayAlgorithm):
    """A search of the whole numbers between a pymoo problem's bounds."""

    def _setup(self, problem: Any, **kwargs: Any) -> None:
        self.low = np.ceil(problem.xl).astype(np.int64)
        self.options = np.floor(problem.xu).astype(np.int64) - self.low + 1
        self.novelty = Novelty(self.options)

    def untried(self, genes: Ints) -> Ints:
        """The ants' genes as variables, with none spent on a design that is known already."""
        genes = self.novelty.renewed(genes, self.random_state)
        self.exhausted = self.novelty.exhausted
        return genes + self.low
