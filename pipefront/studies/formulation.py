"""From a study's entries to its problem and its solvers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pipefront.errors import InputError, at
from pipefront.networks.inputs import Inputs
from pipefront.problems.goals import Constraint, Objective
from pipefront.problems.kinds import KINDS
from pipefront.problems.problem import Problem
from pipefront.settings import parse
from pipefront.solvers.registry import SOLVERS
from pipefront.solvers.solver import Solver
from pipefront.studies.schema import StudySettings


@dataclass(frozen=True)
class Entrant:
    """A solver with its options, under the label that results give it."""

    label: str
    solver: Solver


def build_problem(settings: StudySettings, inputs: Inputs) -> Problem:
    with at("problem"):
        if "kind" not in settings.problem:
            raise InputError(f"'kind' is missing. Add one of {', '.join(KINDS)}.")
        with at("kind"):
            kind = KINDS[str(settings.problem["kind"])]
        problem = kind(parse(kind.settings_type, settings.problem), inputs)
    scope, objectives, constraints = problem.scope, list[Objective](), []
    for number, entry in enumerate(settings.objectives):
        with at("objectives", number):
            text, sign = (entry.maximize, -1) if entry.maximize else (entry.minimize or "", 1)
            objective = Objective.parse(scope, text, sign, entry.name)
            if objective.name in ["design", "chosen", *(other.name for other in objectives)]:
                raise InputError(f"the name '{objective.name}' is taken. Give another with `name`.")
            objectives.append(objective)
    for number, text in enumerate(settings.constraints):
        with at("constraints", number):
            constraints += Constraint.parse(scope, text)
    problem.formulate(objectives, constraints)
    return problem


def build_entrants(entries: Sequence[Any]) -> list[Entrant]:
    entrants: list[Entrant] = []
    for number, entry in enumerate(entries):
        with at("solvers", number):
            entrant = _entrant(entry)
            if any(entrant.label == other.label for other in entrants):
                raise InputError(f"two solvers are labelled '{entrant.label}'. Give one a `label`.")
            entrants.append(entrant)
    return entrants


def _entrant(entry: Any) -> Entrant:
    if isinstance(entry, Entrant):
        return entry
    if isinstance(entry, Solver):
        return Entrant(type(entry).__name__.lower(), entry)
    options = dict(entry) if isinstance(entry, Mapping) else {"name": entry}
    if "name" not in options:
        raise InputError("'name' is missing. Add the solver's name, such as `name: ga`.")
    name = str(options.pop("name"))
    label = str(options.pop("label", name))
    return Entrant(label, parse(SOLVERS[name], options))
