"""Designs that can be put under any load case."""

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np

from pipefront.arrays import Bools, Ints
from pipefront.evaluators.water.hydraulics import States
from pipefront.lazy import lazy
from pipefront.networks.water.network import WaterNetwork
from pipefront.problems.audit import Audit
from pipefront.problems.metrics import Batch
from pipefront.problems.water.load_cases.case import BaseRunState, Case
from pipefront.problems.water.load_cases.rows import Members, Rows


class CaseBatch(Batch, ABC):
    """It answers for the load cases that were opened from it, but not for their families' rows."""

    cases: Any
    """The study's `LoadCases`."""
    network: WaterNetwork
    states: States
    solved_states: States
    case_name = ""
    _unstarted: Bools | None = None
    """The rows of an event whose base run failed before it began."""

    @property
    @abstractmethod
    def controlled(self) -> Ints:
        """The links of `solved_states` on which controls or rules may act."""

    @abstractmethod
    def under(self, case: Case, rows: Rows) -> Self:
        """A new batch of `self.designs[rows.designs]`, solved with `rows.overrides`."""

    def case(self, name: str) -> Self:
        if name == self.case_name:
            return self
        if name not in self._opened:
            self._opened[name] = self.facing(self.cases[name])
        return self._opened[name]

    def facing(self, case: Case, members: Members | None = None, proof: bool = True) -> Self:
        """A new batch with a row for each design, or for each design and member."""
        designs = np.arange(len(self)).repeat(len(members) if members else 1)
        base_run = unstarted = None
        if case.lead_in and case.follows_base_run(self.network, self.controlled):
            if (key := (case.lead_in, proof)) not in self._lead_ins:
                self._lead_ins[key] = self.facing(case.lead_in, proof=proof)
            run = self._lead_ins[key]
            base_run = BaseRunState.of(run.solved_states, self.controlled, designs)
            unstarted = run.failed()[designs]
        batch = self.under(case, Rows(designs, members, case.initial, base_run, proof))
        batch.case_name, batch._unstarted = case.name, unstarted
        return batch

    def failed(self) -> Bools:
        failed = super().failed() if self._unstarted is None else self._unstarted
        for other in self._parts:
            failed = failed | other.failed()
        return failed

    def failure(self) -> str:
        culprit = next((other for other in self._parts if other.failed()[0]), None)
        return culprit.failure() if culprit else super().failure()

    def audit(self) -> Audit:
        # No limit binds the run up to an event, so only what makes it unsound is of interest.
        faults = [fault for run in self._lead_ins.values() for fault in run.audit().faults]
        audits = (other.audit() for other in self._opened.values())
        return sum(audits, super().audit() + Audit(faults=faults))

    @property
    def _parts(self) -> list[Self]:
        return [*self._lead_ins.values(), *self._opened.values()]

    @lazy
    def _opened(self) -> dict[str, Self]:
        return {}

    @lazy
    def _lead_ins(self) -> dict[tuple[Case, bool], Self]:
        return {}
