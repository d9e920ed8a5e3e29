"""One run of one solver with one seed."""

import re
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from pipefront.arrays import Array, Floats
from pipefront.errors import InputError
from pipefront.problems.metering import refereed_by
from pipefront.problems.problem import Evaluation, Problem
from pipefront.solvers.referee import Budget, BudgetSpent, Referee
from pipefront.stopping import stopped_by
from pipefront.studies.configurations import SolverConfiguration

Status = Literal["finished", "interrupted", "failed"]
_GRACE = 20.0
"""The seconds by which the first design may overrun the budget, since a run needs one."""


@dataclass(frozen=True)
class Run:
    solver: str
    seed: int
    evaluations: int
    seconds: float
    kept: Evaluation
    """The referee's archive, best first. `design` gives a row of it as the problem takes it."""
    trace: Floats
    """As `Referee.trace` gives it."""
    notes: dict[str, Any] = field(default_factory=dict)
    status: Status = "finished"
    error: str = ""
    traceback: str = ""
    swept: dict[str, Any] = field(default_factory=dict)
    """The options that set its solver apart from the rest of a grid."""
    own_models: bool = False
    """Whether its solver also worked on models of its own, which counts no evaluations."""

    @classmethod
    def lost(cls, problem: Problem, solver: str, seed: int, error: str) -> Self:
        """A run of which nothing is left but the reason."""
        trace = np.empty((0, 3 + len(problem.objectives)))
        return cls(solver, seed, 0, 0.0, _nothing(problem), trace, status="failed", error=error)

    @property
    def feasible(self) -> bool:
        return bool(self.kept.feasible.any())

    def design(self, row: int) -> Array:
        design = self.kept.designs[row]
        return design.astype(np.int64) if design.dtype == np.int16 else design


class _Interruptible(Referee):
    """A referee whose budget also ends once `stopped()` is true."""

    stopped: Callable[[], bool]
    cut_short = False
    watched = False
    """Whether the solver is a user's, whose direct calls to the problem are sent here."""

    @property
    def seconds_left(self) -> float:
        return 0.0 if self._is_stopped() else super().seconds_left

    def check(self) -> None:
        super().check()
        if self.has_design and self._is_stopped():
            raise BudgetSpent

    def evaluate(self, genes: ArrayLike) -> Evaluation:
        with refereed_by(None):
            return super().evaluate(genes)

    def evaluate_designs(self, designs: Array) -> Evaluation:
        with refereed_by(None):
            return super().evaluate_designs(designs)

    def probe(self, genes: ArrayLike) -> tuple[Evaluation, Array]:
        with refereed_by(None):
            return super().probe(genes)

    def charge(self, count: int) -> None:
        spent = self.evaluations_left <= 1 or not self.seconds_left
        if spent and not self.has_design and self.watched:
            raise InputError("it spent its budget outside the referee. Call `referee.evaluate`.")
        super().charge(count)

    def stop_simulation(self) -> None:
        """End a simulation that is under way, if the time is up."""
        if self.seconds_left:
            return
        if self.has_design:
            raise BudgetSpent
        if self._is_stopped():
            raise KeyboardInterrupt
        if self.seconds > self._time_limit + _GRACE:
            raise InputError(
                "one simulation takes longer than the budget. Give it more `seconds`, or shorten "
                "the model's run."
            )

    def _is_stopped(self) -> bool:
        self.cut_short = self.cut_short or self.stopped()
        return self.cut_short


def perform(
    problem: Problem,
    configuration: SolverConfiguration,
    seed: int,
    budget: Budget,
    watch: Callable[[Referee], None] | None = None,
    stopped: Callable[[], bool] = lambda: False,
) -> Run:
    """The run, however it ends: what it had found outlives an error or an interruption."""
    problem.begin_run()
    earlier = problem.tallies()
    referee = _Interruptible(problem, budget, configuration.solver.patience(problem), watch)
    referee.stopped = stopped
    referee.watched = not type(configuration.solver).__module__.startswith("pipefront.")
    ending: dict[str, Any] = {}
    try:
        with refereed_by(referee if referee.watched else None), stopped_by(referee.stop_simulation):
            configuration.solver.solve(referee, np.random.default_rng(seed))
    except BudgetSpent:
        pass
    except KeyboardInterrupt:
        referee.cut_short = True
    except Exception as error:
        # Results get passed on, so they name the files of the code and not where those lie.
        trail = re.sub(r'(?m)^(\s*File ").*[\\/](?=.*", line)', r"\1", traceback.format_exc())
        ending = {"status": "failed", "error": reason(error), "traceback": trail}
    if referee.cut_short:
        ending = {"status": "interrupted"}
    kept = _compact(referee.best or _nothing(problem))
    seconds, notes = referee.seconds, plain(referee.notes | (problem.tallies() - earlier))
    return Run(
        configuration.label,
        seed,
        int(referee.evaluations),
        seconds,
        kept,
        referee.trace(),
        notes,
        swept=configuration.swept,
        own_models=configuration.solver.uses_own_models,
        **ending,
    )


def reason(error: BaseException) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def _nothing(problem: Problem) -> Evaluation:
    return Evaluation(np.empty((0, 0)), np.empty((0, len(problem.objectives))), np.empty(0))


def _compact(kept: Evaluation) -> Evaluation:
    """In a quarter of the memory, for a study holds the fronts of all its runs at once."""
    if kept.designs.dtype != np.int64 or np.abs(kept.designs).max(initial=0) >= 2**15:
        return kept
    return replace(kept, designs=kept.designs.astype(np.int16))


def plain(note: Any) -> Any:
    """A solver's note or option as JSON can hold it."""
    if isinstance(note, np.generic | np.ndarray):
        note = note.tolist()
    if isinstance(note, dict):
        return {str(name): plain(part) for name, part in note.items()}
    if isinstance(note, list | tuple):
        return [plain(part) for part in note]
    if isinstance(note, float):
        return note if np.isfinite(note) else None
    return note if note is None or isinstance(note, int | str) else str(note)
