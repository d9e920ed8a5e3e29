"""Batches of a water system: designs as its decisions spell them, or the one in a file."""

from collections.abc import Sequence

import numpy as np

from pipefront.arrays import Array, Floats, Ints
from pipefront.evaluators.water.variants import Variants
from pipefront.lazy import lazy
from pipefront.problems.problem import Problem
from pipefront.problems.water.batch import WaterBatch
from pipefront.problems.water.decisions.decision import Decision
from pipefront.problems.water.load_cases.rows import Rows
from pipefront.problems.water.load_cases.study import Case
from pipefront.problems.water.simulations import Simulations


class DesignBatch(WaterBatch):
    def __init__(
        self,
        problem: Problem,
        designs: Array,
        decisions: Sequence[Decision],
        simulations: Simulations,
        case: Case | None = None,
        rows: Rows | None = None,
    ) -> None:
        super().__init__(problem, designs, simulations, case, rows)
        self.decisions = decisions

    @lazy
    def choices(self) -> Ints:  # type: ignore[override]
        each = (decision.choices(decision.part(self)) for decision in self.decisions)
        parts = [part for part in each if part is not None] or [np.zeros((len(self), 1), int)]
        return np.ascontiguousarray(parts[0] if len(parts) == 1 else np.hstack(parts))

    @lazy
    def own_variants(self) -> Variants | None:  # type: ignore[override]
        variants = None
        for decision in self.decisions:
            variants = decision.vary(decision.part(self), variants)
        return variants

    def cost(self) -> Floats:
        return np.add.reduce([decision.cost(self) for decision in self.decisions])

    def under(self, case: Case, rows: Rows) -> "DesignBatch":
        designs, simulations = self.designs[rows.designs], self._simulations_for(rows)
        batch = type(self)(self.problem, designs, self.decisions, simulations, case, rows)
        batch.choices = self.choices[rows.designs]
        batch.own_variants = self.own_variants and self.own_variants.take(rows.designs)
        return batch

    def _simulations_for(self, rows: Rows) -> Simulations:
        return self.simulations


class FileBatch(DesignBatch):
    """The design in an EPANET file, `model.solved`: priced and simulated just as it stands."""

    @lazy
    def choices(self) -> Ints:  # type: ignore[override]
        return np.zeros((len(self), 1), int)

    @lazy
    def own_variants(self) -> None:  # type: ignore[override]
        return None

    def cost(self) -> Floats:
        return np.add.reduce([decision.cost_of_file(self) for decision in self.decisions])

    @lazy
    def _quick(self) -> Simulations:
        return self.simulations.of_file(self.model.solved, self.problem.settings.engine)

    def _simulations_for(self, rows: Rows) -> Simulations:
        return self.simulations if rows.proof else self._quick
