"""A problem, with the solvers, seeds and budget to try on it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from pipefront.errors import InputError, at
from pipefront.networks.inputs import Inputs
from pipefront.problems.problem import Problem
from pipefront.settings import parse
from pipefront.solvers.referee import Budget
from pipefront.studies.compromise import check_compromise
from pipefront.studies.document import Document
from pipefront.studies.formulation import Entrant, build_entrants, build_problem
from pipefront.studies.schema import BudgetEntry, StudySettings


@dataclass(frozen=True)
class Plan:
    """All that a study says. `document` and `inputs` are enough to build it again anywhere."""

    document: Document
    inputs: Inputs
    settings: StudySettings
    problem: Problem
    entrants: list[Entrant]
    seeds: list[int]
    budget: Budget

    @classmethod
    def read(cls, document: Document, inputs: Inputs) -> Self:
        with document.blamed():
            settings = parse(StudySettings, document.data)
            entrants = build_entrants(settings.solvers)
            problem = build_problem(settings, inputs)
            with at("compromise"):
                check_compromise(settings.compromise, [o.name for o in problem.objectives])
        budget = Budget(settings.budget.evaluations, settings.budget.seconds)
        return cls(document, inputs, settings, problem, entrants, _seeds(settings.seeds), budget)

    def amended(
        self,
        solvers: Sequence[Any] | None = None,
        seeds: int | Sequence[int] | None = None,
        evaluations: int | None = None,
        seconds: float | None = None,
    ) -> Self:
        """With these in place of the study's own. Either limit replaces the whole budget."""
        plan = self
        if solvers:
            own = {entrant.label: entrant for entrant in self.entrants}
            entries = [
                own.get(entry, entry) if isinstance(entry, str) else entry for entry in solvers
            ]
            plan = replace(plan, entrants=build_entrants(entries))
        if seeds is not None:
            wanted = seeds if isinstance(seeds, int) else list(seeds)
            plan = replace(
                plan, seeds=_seeds(parse(StudySettings, {"problem": {}, "seeds": wanted}).seeds)
            )
        if evaluations is not None or seconds is not None:
            limits = parse(BudgetEntry, {"evaluations": evaluations, "seconds": seconds})
            plan = replace(plan, budget=Budget(limits.evaluations, limits.seconds))
        return plan

    def check_solvers(self) -> None:
        """Refuse, before anything runs, a solver that cannot take the problem."""
        for entrant in self.entrants:
            try:
                entrant.solver.check(self.problem)
            except InputError as error:
                message = f"solver '{entrant.label}' cannot take this problem: {error.message}"
                raise InputError(message, self.document.name) from None


def _seeds(seeds: int | list[int]) -> list[int]:
    return list(range(seeds) if isinstance(seeds, int) else dict.fromkeys(seeds))
