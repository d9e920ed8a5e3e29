"""Sewer designs whose flows SWMM routes."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from pipefront.arrays import Array, Bools, Floats
from pipefront.evaluators.sewers.part_full import FULL_SHARE, capacity
from pipefront.evaluators.sewers.swmm.router import Peaks
from pipefront.lazy import lazy
from pipefront.problems.sewers.batch import SewerBatch

if TYPE_CHECKING:
    from pipefront.problems.sewers.problem import SewerProblem


class RoutedBatch(SewerBatch):
    """Flow, filling and velocity are each the peak of a simulation. At other loads, for the
    indices, the peak flow is scaled and taken as steady."""

    def __init__(
        self,
        problem: "SewerProblem",
        designs: Array,
        route: Callable[[Floats], Peaks],
        doubt: float = 0.0,
    ) -> None:
        super().__init__(problem, designs, problem.sewer)
        self._route, self.doubt = route, doubt

    @property
    def flow(self) -> Floats:
        return self._peaks.flow

    @property
    def flooding(self) -> Floats:
        return self._peaks.flooding

    @lazy
    def capacity(self) -> Floats:
        """A kinematic wave spills whatever exceeds the flow of a pipe running just full."""
        return FULL_SHARE * capacity(self.diameter, self["slope"], self.sewer.manning)

    def failed(self) -> Bools:
        return np.isnan(self.flow[:, 0])

    @lazy
    def _peaks(self) -> Peaks:
        found = np.full((len(Peaks._fields), *self.diameter.shape), np.nan)
        for row in np.flatnonzero((self["fall"] >= 0).all(axis=1)):  # SWMM refuses a rising pipe.
            found[:, row] = self._route(self.designs[row])
        return Peaks(*found)

    def _solve(self, load: float) -> Floats:
        if load != 1:
            return super()._solve(load)
        return np.stack([self._peaks.depth / self.diameter, self._peaks.velocity])
