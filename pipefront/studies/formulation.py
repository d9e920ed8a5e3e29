"""From a study's entries to its problem and its solvers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pipefront.errors import InputError, at
from pipefront.networks.inputs import Inputs
from pipefront.problems.goals import Constraint, Objective
from pipefront.problems.kinds import KINDS
from pipefront.problems.metrics import Metric
from pipefront.problems.problem import Problem
from pipefront.settings import parse
from pipefront.solvers.registry import SOLVERS
from pipefront.solvers.solver import Solver
from pipefront.studies.schema import StudySettings
from pipefront.studies.statistics.indicators import INDICATORS

# What stands beside the objectives in front.csv, runs.csv and scenarios.csv.
_OTHER_COLUMNS = (
    *("design", "chosen", "scenario", "verified", "solver", "seed", "evaluations", "seconds"),
    *("feasible", "status", "error", *INDICATORS),
)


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
            if objective.name in [*_OTHER_COLUMNS, *(other.name for other in objectives)]:
                raise InputError(f"the name '{objective.name}' is taken. Give another with `name`.")
            objectives.append(objective)
    for number, text in enumerate(settings.constraints):
        with at("constraints", number):
            constraints += Constraint.parse(scope, text)
    problem.formulate(objectives, constraints)
    problem.recipe = build_problem, (settings, Inputs(None, inputs.files))
    return problem


def added_metrics(problem: Problem | type[Problem]) -> dict[str, Metric]:
    """Those of a kind's metrics that are not built in."""
    return {
        name: metric
        for name, metric in problem.metrics.items()
        if not (getattr(metric.function, "__module__", None) or "").startswith("pipefront.")
    }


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
    """From a solver, or a mapping of its `name`, its `label` and its options."""
    if isinstance(entry, Entrant):
        return entry
    options = dict(entry) if isinstance(entry, Mapping) else {"name": entry}
    if "name" not in options:
        raise InputError("'name' is missing. Add the solver's name, such as `name: ga`.")
    given, label = options.pop("name"), options.pop("label", None)
    if label is not None and not (isinstance(label, str | int) and str(label).strip()):
        raise InputError("a label is a word or two, such as `label: ga-200`.")
    if isinstance(given, str | list | dict):
        return Entrant(str(label or given), parse(SOLVERS[str(given)], options))
    if isinstance(given, type) and issubclass(given, Solver):
        return Entrant(str(label or given.__name__.lower()), parse(given, options))
    if options:
        raise InputError(
            f"'{next(iter(options))}' cannot be set here. Pass it to the solver itself."
        )
    return Entrant(str(label or type(given).__name__.lower()), _as_solver(given))


def _as_solver(given: Any) -> Solver:
    if isinstance(given, Solver):
        return given
    from pipefront.solvers.pymoo.adapter import PymooSolver

    return PymooSolver.of(given)
