"""A load case with many members, such as a fire at each hydrant."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from pipefront.arrays import Ints
from pipefront.problems.metrics import Batch


class Family(ABC):
    """Conditions that are alike but for one thing, and so are solved as rows of one batch."""

    name: str
    what: str
    """The members in the plural, such as `fires`."""
    conditions: str
    """What they share, such as `for 2 h from 19:00`."""
    confidence: float = 1.0
    """The share of the members in which all limits must hold."""
    rows_at_once: int
    drawn = False
    """Whether the members are random draws, so that a part of them is a sample of the whole."""
    left_out: Sequence[str] = ()
    """Sentences on the members that the study names, but that are not solved."""
    omitted: Sequence[str] = ()
    """The ids of those members."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def label(self, member: int) -> str:
        """Such as `fire at J-12`."""

    @abstractmethod
    def solve(self, batch: Any, members: Ints, proof: bool = False) -> Batch:
        """A row for each of the first design's members, then the second's, and so on.

        With `proof`, the rows are simulated and audited as the batch itself is.
        """

    @property
    def everyone(self) -> Ints:
        return np.arange(len(self))

    @property
    def allowed_failures(self) -> int:
        """How many members may fail."""
        return math.floor((1 - self.confidence) * len(self) + 1e-9)

    def allowed_failures_among(self, count: int) -> int:
        """How many may fail among some of the members, before a design is taken to fail."""
        return self.allowed_failures

    def for_proof(self) -> Self:
        """The members on which a design is verified."""
        return self

    def chunks(self, members: Ints) -> list[Ints]:
        """The members, in parts that one design can be solved under at once."""
        return [members[part] for part in slices(len(members), self.rows_at_once)]


def share_interval(held: int, count: int) -> tuple[float, float]:
    """Wilson's 95% interval for a share of random draws."""
    from scipy.stats import binomtest  # It takes a second to import.

    low, high = binomtest(held, count).proportion_ci(method="wilson")
    return float(low), float(high)


def slices(count: int, step: int) -> list[slice]:
    return [slice(first, first + step) for first in range(0, count, step)]
