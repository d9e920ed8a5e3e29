"""Batches of a water system: designs as its decisions spell them, or the one in a file."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pipefront.arrays import Array, Bools, Floats, Ints
from pipefront.errors import InputError, listing, unknown
from pipefront.evaluators.water.epanet.states import EpanetStates
from pipefront.evaluators.water.hydraulics import States
from pipefront.evaluators.water.period_runs import day_of
from pipefront.evaluators.water.variants import Variants
from pipefront.lazy import lazy
from pipefront.problems.audit import Audit
from pipefront.problems.problem import Problem
from pipefront.problems.water.batch import WaterBatch
from pipefront.problems.water.decisions.decision import Decision
from pipefront.problems.water.load_cases.rows import Members, Rows
from pipefront.problems.water.load_cases.study import Case
from pipefront.problems.water.period.extended import ExtendedPeriod
from pipefront.problems.water.simulations import Hydraulics, Simulation, Simulations
from pipefront.problems.water.verification.case_file import CaseFile
from pipefront.problems.water.verification.findings import Finding, Place
from pipefront.problems.water.verification.judge import newly_broken
from pipefront.problems.water.verification.verifier import SINGLE_ENGINE, Terms, Verifier, failure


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
        same = self.choices.shape == self.designs.shape and np.may_share_memory(
            self.choices, self.designs
        )
        batch.choices = designs if same else self.choices[rows.designs]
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

    def shut(self) -> Bools:
        """A file may open a pipe that the study's network has closed, and limits then bind it."""
        shut = super().shut()
        if not (shut.any() and (shut & self.network.closed).any()):
            return shut
        return shut & ~(self.network.closed & self.states.is_open.any(axis=0))

    def audit(self) -> Audit:
        states, rows, case = self.solved_states, self.rows, self.conditions
        if (rows and not rows.proof) or not isinstance(states, EpanetStates):
            return super().audit()
        verifier, place = self.simulation(case_verifier), Place(case.name)
        if rows:
            place = replace(place, label=rows.label)
        is_case = case.name in self.cases  # Not the run up to an event.
        terms = Terms(place, self._judge, self.problem.settings, is_case)
        has_file = is_case and case.name and len(self) == 1
        file = self._file_of(case, rows and rows.members) if has_file else None
        audit = verifier.audit(states, self.variants, terms, file)
        if is_case and not (rows and rows.members):
            audit = verifier.scope(place) + audit
        if ExtendedPeriod in self.results and not self.simulation(ExtendedPeriod).shared:
            verifier = self.simulation(_period_verifier)
            terms = Terms(replace(place, period=True), self._judge_period, binding=False)
            audit += verifier.scope(terms.place)
            audit += verifier.audit(self.results[ExtendedPeriod].states, self.variants, terms)
        if self.results.keys() - {Hydraulics, ExtendedPeriod}:
            audit += Audit(unchecked=[SINGLE_ENGINE])
        return audit + super().audit()

    def case_file(self, case: str, member: str | None = None) -> bytes:
        """A load case, or a member of a family, as a file that EPANET runs from start to end."""
        names, family = [name for name in self.cases if name], self.cases.families.get(case)
        if case not in names:
            raise InputError(unknown("load case", case, names))
        if family is None and member is not None:
            raise InputError(f"load case '{case}' is no family. Name no member.")
        if family is not None and member is None:
            labels = listing(map(family.label, range(len(family))), 5)
            raise InputError(f"load case '{case}' is a family ({labels}). Name one by its id.")
        members = None if family is None else family.named(str(member))
        return self._file_of(self.cases[case], members).inp.to_bytes()

    def _file_of(self, case: Case, members: Members | None) -> CaseFile:
        return CaseFile(self.model.solved, case, members)

    def failure(self) -> str:
        states = self.results.get(Hydraulics)
        if isinstance(states, EpanetStates) and not states.converged[0]:
            return failure(states, Place(self.conditions.name))
        if not all(result.converged[0] for result in self.results.values()):
            place = Place(self.conditions.name, period=True)
            return f"the simulation did not converge in {place.name}"
        return super().failure()

    def _judge(self, states: States) -> Iterator[Finding]:
        results = self.results | {Hydraulics: states}
        if self.simulation(ExtendedPeriod).shared:
            results.pop(ExtendedPeriod, None)
        return self._judged(results)

    def _judge_period(self, states: States) -> Iterator[Finding]:
        day = day_of(states, self.simulation(ExtendedPeriod).duration)
        return self._judged(self.results | {ExtendedPeriod: day})

    def _judged(self, results: dict[type[Simulation], Any]) -> Iterator[Finding]:
        """The limits that break once another engine's results stand in for ours."""
        given = self.designs, self.decisions, self.simulations, self.conditions, self.rows
        other = FileBatch(self.problem, *given)
        other.results = results
        other.case_name = self.case_name
        return newly_broken(self, other, self.conditions.name)

    @lazy
    def _quick(self) -> Simulations:
        return self.simulations.of_file(self.model.solved, self.problem.settings.engine)

    def _simulations_for(self, rows: Rows) -> Simulations:
        return self.simulations if rows.proof else self._quick


def case_verifier(simulations: Simulations, case: Case) -> Verifier:
    return Verifier(simulations.model.solved, simulations.of(Hydraulics, case).load)


def _period_verifier(simulations: Simulations, case: Case) -> Verifier:
    return Verifier(simulations.model.solved, simulations.of(ExtendedPeriod, case).load)
