"""A run that is still to be done, and how its progress is told."""

import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from pipefront.errors import warn
from pipefront.problems.assessment import show
from pipefront.solvers.referee import Referee
from pipefront.studies.configurations import SolverConfiguration
from pipefront.studies.fingerprints import fingerprint, is_certain
from pipefront.studies.formulation import own_code
from pipefront.studies.plan import Plan
from pipefront.studies.runs import Run, plain
from pipefront.studies.scenarios import slug
from pipefront.studies.versions import version

_NEWS_SECONDS = 0.2


@dataclass(frozen=True, eq=False)
class Job:
    plan: Plan
    configuration: SolverConfiguration
    seed: int
    name: str
    """Of its file. It changes with all that decides the run, so a stored one can be trusted."""

    def __str__(self) -> str:
        parts = self.plan.scenario, self.configuration.label, f"seed {self.seed}"
        return ", ".join(part for part in parts if part)

    @property
    def terms(self) -> dict[str, Any]:
        """What the run was asked, for people to read."""
        solver = self.configuration.solver
        return {
            "algorithm": type(solver).__name__,
            "options": plain(solver.model_dump()),
            "budget": vars(self.plan.budget),
            "version": version(),
        }

    def lost(self, error: str) -> Run:
        run = Run.lost(self.plan.problem, self.configuration.label, self.seed, error)
        return replace(run, swept=self.configuration.swept)


def jobs_of(plan: Plan, stored: bool = False) -> list[Job]:
    """Solver by solver, as results list them. `stored` says whether a folder will keep them."""
    jobs = []
    for configuration in plan.configurations:
        # The user's code is looked at again, as its data may have changed since the study loaded.
        terms: list[Any] = [
            configuration.label,
            configuration.solver,
            plan.budget,
            version(),
            own_code(plan.problem),
        ]
        terms.append(plan.document.format)
        if stored and not is_certain(terms):
            warn(
                "your own code holds something that cannot be compared with an earlier state, "
                "such as an open file or a connection. So its stored runs are never reused."
            )
            terms.append(secrets.token_hex())
        digest = fingerprint(*terms)[:10]
        jobs += [
            Job(plan, configuration, s, f"{slug(configuration.label)}-{s}-{digest}")
            for s in plan.seeds
        ]
    return jobs


@dataclass(frozen=True)
class RunProgress:
    """Where a run has got to."""

    share: float
    text: str


class Observer:
    """Hears how a study goes. This one does nothing about it."""

    interrupted = False
    """Whether the user stopped the study before all its runs were done."""

    def close(self) -> None:
        pass

    def begin(self, jobs: int) -> None:
        pass

    def advance(self, job: Job, progress: RunProgress) -> None:
        pass

    def end(self, job: Job, run: Run) -> None:
        pass

    def say(self, message: str) -> None:
        pass


def reporter(tell: Callable[[RunProgress], None]) -> Callable[[Referee], None]:
    """A referee's watcher that tells the progress a few times a second."""
    due = 0.0

    def watch(referee: Referee) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + _NEWS_SECONDS
            tell(
                RunProgress(referee.progress, f"{referee.evaluations:,} designs, {_best(referee)}")
            )

    return watch


def _best(referee: Referee) -> str:
    best, objectives = referee.best, referee.problem.objectives
    if best is None or not best.feasible[0]:
        return "none feasible yet"
    if len(objectives) > 1:
        return f"{len(best):,} on the front"
    return f"{objectives[0].name} {show(objectives[0].sign * best.objectives[0, 0])}"
