"""How the solvers of a study compare. Tables are plain columns, with NaN for no value."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np

from pipefront.arrays import Floats
from pipefront.problems.assessment import in_full
from pipefront.studies.plan import Plan
from pipefront.studies.runs import Run
from pipefront.studies.statistics.indicators import INDICATORS, Yardstick
from pipefront.studies.statistics.ranks import TOO_FEW, rank_tests, seeds_needed

Columns = dict[str, Any]
TARGET_TOLERANCE = 1e-6
"""The share by which a run may miss the target and still have reached it."""
_CURVE_POINTS = 120
_NONE_YET = 1e300


class Comparison:
    """Each run has one score: its best objective, or with several, its front's hypervolume.

    Interrupted runs are left out, as they had less than the budget. A run that failed counts as
    one that found nothing feasible.
    """

    def __init__(self, plan: Plan, runs: Sequence[Run], pooled: Floats) -> None:
        """`pooled` holds the minimised objectives of the best feasible designs of all runs."""
        self._plan, self._pooled = plan, pooled
        objectives = plan.problem.objectives
        self.single = len(objectives) == 1
        self.measure = objectives[0].name if self.single else "hypervolume"
        self.sign = objectives[0].sign if self.single else -1
        """1 if a lower score is better, and −1 if a higher one is."""
        self.runs: dict[str, list[Run]] = {}
        """By solver."""
        for run in runs:
            if run.status != "interrupted":
                self.runs.setdefault(run.solver, []).append(run)
        self._indicators: dict[tuple[str, int], list[float]] = {}

    @property
    def target(self) -> float:
        """With one objective, what a run must reach to succeed: the study's, or the best found."""
        if self._plan.settings.target is not None:
            return self._plan.settings.target
        return self.sign * float(self._pooled.min()) if len(self._pooled) else np.nan

    @property
    def basis(self) -> str:
        """What the runs are measured against, in a sentence."""
        settings = self._plan.settings
        if self.single:
            source = "the best found" if settings.target is None else "the study's target"
            value = f", {self.measure} {in_full(self.target)}" if np.isfinite(self.target) else ""
            return f"A run succeeds if it reaches {source}{value}."
        source = settings.reference_front or "the pooled front of all runs"
        return f"Objectives are scaled to {source}, whose hypervolume counts as 1."

    def front(self, run: Run) -> Floats:
        """The minimised objectives of the feasible designs that a run is credited with."""
        return run.kept.objectives[run.kept.feasible & (run.status != "failed")]

    def indicators(self, run: Run) -> list[float]:
        """With several objectives: a run's hypervolume, IGD+ and additive ε."""
        if (key := (run.solver, run.seed)) not in self._indicators:
            ruler = self._yardstick
            self._indicators[key] = ruler.measure(self.front(run)) if ruler else [0, np.nan, np.nan]
        return self._indicators[key]

    @cached_property
    def scores(self) -> dict[str, Floats]:
        """By solver, each run's score in its natural sign; NaN if it found nothing feasible."""
        return {s: np.array([self._score(run) for run in runs]) for s, runs in self.runs.items()}

    @cached_property
    def statistics(self) -> Columns:
        """A row per solver. `best` to `std` are of the scores of its feasible runs."""
        rows = [self._statistics(solver) for solver in self.runs]
        return {name: [row[name] for row in rows] for name in (rows[0] if rows else ["solver"])}

    @cached_property
    def tests(self) -> Columns:
        """A row per pair of solvers: Mann and Whitney's test, with an effect size."""
        runs = [run for own in self.runs.values() for run in own]
        standing = np.array([self._standing(run) for run in runs]).reshape(-1, 2)
        ranks = np.unique(standing, axis=0, return_inverse=True)[1].ravel().astype(float)
        return rank_tests({s: ranks[[run.solver == s for run in runs]] for s in self.runs})

    @property
    def caveat(self) -> str:
        """Why the tests settle less than they might, if so."""
        if TOO_FEW not in self.tests["verdict"]:
            return ""
        return (
            f"There are too few seeds to tell {len(self.runs)} solvers apart. "
            f"Use at least {seeds_needed(len(self.runs))}."
        )

    def convergence(self, against: Literal["evaluations", "seconds"] = "evaluations") -> Columns:
        """The quartiles of each solver's score so far: `solver`, `against`, `q1`, `median`, `q3`.

        A quartile is NaN while it falls among runs that have nothing feasible yet.
        """
        column = ("evaluations", "seconds").index(against)
        table: Columns = {name: [] for name in ("solver", against, "q1", "median", "q3")}
        for solver, runs in self.runs.items():
            steps = [self._steps(run, column) for run in runs]
            if not any(len(when) for when, _ in steps):
                continue
            first = min(run.trace[0, column] for run in runs if len(run.trace))
            last = max(getattr(run, against) for run in runs)
            grid = np.geomspace(max(first, 1e-6), max(last, 1e-6), _CURVE_POINTS)
            grid = np.unique(np.rint(grid).astype(int) if against == "evaluations" else grid)
            so_far = [
                np.append(_NONE_YET, value)[np.searchsorted(when, grid, "right")]
                for when, value in steps
            ]
            quartiles = np.quantile(so_far, [0.25, 0.5, 0.75], axis=0)
            quartiles = np.where(quartiles < _NONE_YET / 10, self.sign * quartiles, np.nan)
            ascending = quartiles if self.sign > 0 else quartiles[::-1]
            for name, values in zip(table, [np.full(len(grid), solver), grid, *ascending]):
                table[name] += values.tolist()
        return table

    @cached_property
    def _yardstick(self) -> Yardstick | None:
        named = self._plan.reference_front
        reference = self._pooled if named is None else named
        return Yardstick(reference) if len(reference) else None

    def _score(self, run: Run) -> float:
        values = self.front(run)
        if not len(values):
            return np.nan
        return self.sign * float(values.min()) if self.single else self.indicators(run)[0]

    def _standing(self, run: Run) -> tuple[float, float]:
        """What ranks a run: its violation, then its score, without the noise of rounding."""
        if len(self.front(run)):
            return 0.0, float(f"{self.sign * self._score(run):.10g}")
        nothing = run.status == "failed" or not len(run.kept)
        return np.inf if nothing else float(run.kept.violation.min()), 0.0

    def _steps(self, run: Run, column: int) -> tuple[Floats, Floats]:
        """When a run's score changed, and to what, as a value to be minimised."""
        rows = run.trace[(run.trace[:, 2] == 0) & (run.status != "failed")]
        if self.single or not len(rows) or not self._yardstick:
            return rows[:, column], rows[:, 3]
        starts = np.unique(rows[:, 0], return_index=True)[1]
        volumes = [self._yardstick.hypervolume(part) for part in np.split(rows[:, 3:], starts[1:])]
        volumes[-1] = self.indicators(run)[0]  # The trace holds only thinned fronts.
        return rows[starts, column], -np.maximum.accumulate(volumes)

    def _statistics(self, solver: str) -> dict[str, Any]:
        runs, scores = self.runs[solver], self.scores[solver]
        found = self.sign * np.sort(self.sign * scores[np.isfinite(scores)])
        values = found if len(found) else np.array([np.nan])
        q1, median, q3 = np.quantile(values, [0.25, 0.5, 0.75]).tolist()
        row = {
            "solver": solver,
            "runs": len(runs),
            "failed": sum(run.status == "failed" for run in runs),
            "feasible": len(found) / len(runs),
            "best": float(values[0]),
            "median": median,
            "worst": float(values[-1]),
            "iqr": q3 - q1,
            "mean": float(values.mean()),
            "std": float(values.std(ddof=1)) if len(values) > 1 else np.nan,
        }
        if self.single:
            reached = [self._evaluations_to_target(run) for run in runs]
            row["success"] = float(np.isfinite(reached).mean())
            row["evaluations_to_target"] = _median(reached)
        else:
            distances = np.array([self.indicators(run) for run in runs]).T[1:]
            row |= {name: _median(each) for name, each in zip(INDICATORS[1:], distances)}
        return row | {
            "evaluations": _median([run.evaluations for run in runs]),
            "seconds": round(_median([run.seconds for run in runs]), 3),
        }

    def _evaluations_to_target(self, run: Run) -> float:
        when, value = self._steps(run, 0)
        reached = when[value <= self.sign * self.target + TARGET_TOLERANCE * abs(self.target)]
        return float(reached[0]) if len(reached) else np.nan


def _median(values: Sequence[float] | Floats) -> float:
    known = np.asarray(values)[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan
