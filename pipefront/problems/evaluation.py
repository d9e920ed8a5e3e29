"""What designs have scored."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pipefront.arrays import Array, Bools, Floats, Ints
from pipefront.problems.goals import FAR

FAILED = 1e18
"""The violation, and each objective, of a design that could not be simulated.

It also stands for an objective that has no finite value.
"""
_UNDEFINED = 1.0
"""What such an objective adds to the violation."""


@dataclass(frozen=True)
class Evaluation:
    """A row per design."""

    designs: Array
    objectives: Floats
    """(n, k), all to be minimised."""
    violation: Floats
    """(n,), 0 if feasible."""

    def __len__(self) -> int:
        return len(self.violation)

    def __getitem__(self, rows: Array | slice) -> "Evaluation":
        return Evaluation(self.designs[rows], self.objectives[rows], self.violation[rows])

    @property
    def feasible(self) -> Bools:
        return self.violation == 0

    def ranking(self, objective: int = 0) -> Ints:
        """Rows from best to worst: feasible ones by an objective, then the rest by violation."""
        return np.lexsort((self.objectives[:, objective], self.violation))

    @staticmethod
    def join(parts: Sequence["Evaluation"]) -> "Evaluation":
        return Evaluation(
            np.concatenate([part.designs for part in parts]),
            np.concatenate([part.objectives for part in parts]),
            np.concatenate([part.violation for part in parts]),
        )


def mark_failed(objectives: Floats, violation: Floats, failed: Bools | bool = False) -> None:
    """Give the worst scores to designs that have failed.

    One with an undefined objective is infeasible, but keeps its violation to guide a search.
    """
    if (undefined := ~np.isfinite(objectives)).any():
        objectives[undefined] = FAILED
        violation[undefined.any(axis=1)] += _UNDEFINED
    # Designs that break only undefined limits tie, and their objectives would lead a search astray.
    far = np.flatnonzero((violation >= FAR) & (violation < FAILED))
    objectives[far[violation[far] % FAR == 0]] = FAILED
    failed = failed | ~(violation < FAILED)
    objectives[failed] = violation[failed] = FAILED
