"""The design in an EPANET file, which is priced, simulated and audited just as it stands."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from pipefront.arrays import Bools, Floats
from pipefront.errors import InputError, listing, unknown
from pipefront.evaluators.water.epanet.states import EpanetStates
from pipefront.evaluators.water.hydraulics import States
from pipefront.evaluators.water.period_runs import day_of
from pipefront.lazy import lazy
from pipefront.problems.audit import Audit
from pipefront.problems.water.batch import WaterBatch
from pipefront.problems.water.load_cases.rows import Members, Rows
from pipefront.problems.water.load_cases.study import Case
from pipefront.problems.water.period.extended import ExtendedPeriod
from pipefront.problems.water.simulations import Hydraulics, Simulation, Simulations
from pipefront.problems.water.verification.case_file import CaseFile
from pipefront.problems.water.verification.findings import Finding, Place
from pipefront.problems.water.verification.judge import newly_broken
from pipefront.problems.water.verification.verifier import SINGLE_ENGINE, Terms, Verifier, failure


class FileBatch(WaterBatch):
    """The design in an EPANET file, `model.solved`: priced and simulated just as it stands."""

    def cost(self) -> Floats:
        return np.add.reduce([decision.cost_of_file(self) for decision in self.model.decisions])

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
        given = self.designs, self.simulations, self.conditions, self.rows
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
