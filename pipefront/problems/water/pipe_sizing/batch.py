"""Pipe-sizing designs with their hydraulics."""

from typing import TYPE_CHECKING

import numpy as np

from pipefront.arrays import Array, Bools, Floats, Ints
from pipefront.evaluators.water.hydraulics import States, restrict
from pipefront.lazy import lazy
from pipefront.problems.expressions.terms import evaluate
from pipefront.problems.water.batch import WaterBatch
from pipefront.problems.water.period import PeriodRuns

if TYPE_CHECKING:
    from pipefront.problems.water.pipe_sizing.problem import PipeSizing


class PipeBatch(WaterBatch):
    """Designs under one load case. Arrays per link cover all the candidate links."""

    problem: "PipeSizing"

    def __init__(self, problem: "PipeSizing", designs: Array, case: str = "") -> None:
        super().__init__(problem, designs)
        self.network, self.conditions = problem.candidates.network, problem.cases[case]
        self._others: dict[str, PipeBatch] = {}

    @lazy
    def choices(self) -> Ints:
        return self.problem.encoding.choices(self.designs)

    @lazy
    def link_ends(self) -> tuple[Floats, Floats]:
        """(designs, links): the diameters at the start and at the end."""
        return self.problem.encoding.diameters(self.choices)

    @lazy
    def link_diameter(self) -> Floats:
        """Of a split pipe, the narrower."""
        start, end = self.link_ends
        return start if start is end else np.minimum(start, end)

    @lazy
    def runs(self) -> PeriodRuns:
        return self.conditions.period.of_pipes(self.choices)

    def bill(self) -> tuple[Bools, Floats]:
        """Per link of the first design, whether it is bought, and its price per metre."""
        candidates = self.problem.candidates
        chosen = np.arange(len(self.network.links)), candidates.options.columns(self.choices)[0]
        return candidates.bought[chosen], candidates.price[chosen]

    def end_diameters(self) -> tuple[Floats, Floats]:
        start, end = self.link_ends
        return self.of_pipes(start), self.of_pipes(end)

    def solve(self) -> States:
        states, solved = self.conditions.engine.solve(self.choices), self.problem.hydraulic_network
        return restrict(states, solved, self.network) if self.problem.encoding.second else states

    def cost(self) -> Floats:
        return self.problem.encoding.cost(self.choices)

    def min_pressure(self) -> Floats:
        return np.nan_to_num(evaluate(self.conditions.min_pressure, self))

    def present(self, per: str) -> Bools | None:
        """A pipe that is not laid, or is closed for good, is bound by no limit."""
        shut = self.conditions.shut
        if per != "pipe" or not (self.problem.candidates.parallel or shut.any()):
            return None
        return self.of_pipes((self.link_diameter > 0) & ~shut)

    def case(self, name: str) -> "PipeBatch":
        if name == self.conditions.name:
            return self
        if name not in self._others:
            self._others[name] = self._under(name)
        return self._others[name]

    def failed(self) -> Bools:
        failed = super().failed() | ("runs" in vars(self) and self.runs.failed())
        for other in self._others.values():
            failed |= other.failed()
        return failed

    def _under(self, case: str) -> "PipeBatch":
        return PipeBatch(self.problem, self.designs, case)
