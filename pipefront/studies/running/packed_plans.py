"""A plan packed for another process, which may share no files with this one."""

import pickle
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache

import cloudpickle
from threadpoolctl import ThreadpoolController

from pipefront.errors import InputError, InputWarning, warn
from pipefront.networks.inputs import Inputs
from pipefront.problems.kinds import KINDS
from pipefront.problems.metrics import Metric
from pipefront.problems.problem import Problem
from pipefront.solvers.referee import Budget, Referee
from pipefront.studies.configurations import SolverConfiguration
from pipefront.studies.fingerprints import is_users
from pipefront.studies.formulation import added_metrics, build_problem
from pipefront.studies.jobs import Job
from pipefront.studies.plan import Plan
from pipefront.studies.runs import Run, perform, reason
from pipefront.studies.schema import StudySettings
from pipefront.studies.versions import version


@dataclass(frozen=True)
class _Contents:
    version: str
    settings: StudySettings
    format: int
    files: dict[str, bytes]
    kind: type[Problem]
    metrics: dict[str, Metric]
    configurations: dict[str, SolverConfiguration]
    budget: Budget
    extensions: dict[str, type]
    """The user's own sorts of decision."""


@dataclass(frozen=True)
class Reply:
    """What comes back for a job: its run, or why it could not start."""

    run: Run | None
    error: str = ""
    warnings: tuple[str, ...] = ()

    def opened(self, job: Job) -> Run:
        for message in self.warnings:
            warn(message)
        return self.run or job.lost(self.error)


def pack(plan: Plan) -> bytes:
    """The study, its input files, and whatever code of the user's own it needs."""
    problem, configurations = (
        plan.problem,
        {configuration.label: configuration for configuration in plan.configurations},
    )
    added = added_metrics(problem)
    metrics = added if problem.used & added.keys() else {}  # One may call on another.
    contents = _Contents(
        version(),
        plan.settings,
        plan.document.format,
        plan.inputs.files,
        type(problem),
        metrics,
        configurations,
        plan.budget,
        getattr(problem, "extensions", {}),
    )
    try:
        with _users_code_by_value():
            return cloudpickle.dumps(contents)
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(
            f"your own solver, metric or kind of problem cannot be sent to workers: {error}. "
            "Keep open files and locks out of it, or use one worker."
        ) from None


def carry_out(
    packed_plan: bytes,
    label: str,
    seed: int,
    watch: Callable[[Referee], None] | None,
    stopped: Callable[[], bool],
) -> Reply:
    """One run, in a worker."""
    try:
        contents, problem, libraries = _unpacked(packed_plan)
    except Exception as error:
        return Reply(None, f"a worker could not load the study: {reason(error)}")
    problem.metrics.update(contents.metrics)  # Another study may have used the same names since.
    with warnings.catch_warnings(record=True) as caught, libraries.limit(limits=1):
        warnings.simplefilter("default", InputWarning)
        run = perform(
            problem, contents.configurations[label], seed, contents.budget, watch, stopped
        )
    return Reply(run, warnings=tuple(str(w.message) for w in caught if w.category is InputWarning))


@lru_cache(maxsize=16)
def _unpacked(packed_plan: bytes) -> tuple[_Contents, Problem, ThreadpoolController]:
    contents: _Contents = pickle.loads(packed_plan)
    if contents.version != version():
        raise InputError(f"it has pipefront {version()}. Install {contents.version} there.")
    name = str(contents.settings.problem["kind"])
    if name in KINDS.added or name not in list(KINDS):
        KINDS.add(name, contents.kind)
    contents.kind.metrics.update(contents.metrics)
    getattr(contents.kind, "added", {}).update(contents.extensions)
    with warnings.catch_warnings(action="ignore"):  # They were given when the study was loaded.
        problem = build_problem(contents.settings, Inputs(None, contents.files), contents.format)
    return contents, problem, ThreadpoolController()


@contextmanager
def _users_code_by_value() -> Iterator[None]:
    """Have cloudpickle send the code of the user's modules, which a worker cannot import."""
    already = cloudpickle.list_registry_pickle_by_value()
    modules = [
        module
        for name, module in list(sys.modules.items())
        if is_users(name) and name not in already and getattr(module, "__name__", None) == name
    ]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
