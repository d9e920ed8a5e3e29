"""What the runs of a study found: the pooled designs, and the one that is chosen and verified."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pipefront.arrays import Array, Floats, Ints
from pipefront.errors import InputError, warn
from pipefront.problems.assessment import Assessment
from pipefront.problems.problem import Evaluation
from pipefront.solvers.archive import front
from pipefront.studies.compromise import preference
from pipefront.studies.plan import Plan
from pipefront.studies.runs import Run

FORMAT = 1
_MOST_TRIES = 25


@dataclass(frozen=True)
class Choice:
    id: int
    """The design's number in the pool, from 1."""
    design: Array
    run: Run
    assessment: Assessment
    """By the reference engine."""
    verified: bool
    rejected: int
    """How many designs that the search preferred failed verification."""


class Outcome:
    def __init__(self, plan: Plan, runs: list[Run]) -> None:
        self.plan, self.problem, self.runs = plan, plan.problem, runs
        self.names = [objective.name for objective in self.problem.objectives]
        everything = Evaluation.join([run.kept for run in runs])
        if not len(everything):
            raise InputError("no run evaluated a design.")
        rows = self._worth_keeping(everything)
        self.pool = everything[rows]
        """The front; with one objective, the best few; with nothing feasible, the nearest."""
        self._finder = np.repeat(np.arange(len(runs)), [len(run.kept) for run in runs])[rows]

    def natural(self, objectives: Floats) -> Floats:
        """Minimised objectives in their natural sign."""
        return objectives * [objective.sign for objective in self.problem.objectives]

    def design(self, id: int) -> Array:
        if not 1 <= id <= len(self.pool):
            raise InputError(f"there is no design {id}. Choose from 1 to {len(self.pool)}.")
        return self.pool.designs[id - 1]

    @cached_property
    def choice(self) -> Choice:
        """The most preferred design that the reference engine confirms, or else the first."""
        order = np.arange(len(self.pool))
        if len(self.names) > 1 and len(order) > 1:
            order = preference(self.plan.settings.compromise, self.pool.objectives, self.names)
        tried: list[Choice] = []
        for row in order[:_MOST_TRIES].tolist():
            design, run = self.pool.designs[row], self.runs[self._finder[row]]
            assessment = self.problem.verify(design)
            tried.append(Choice(row + 1, design, run, assessment, assessment.feasible, len(tried)))
            if assessment.feasible:
                if len(tried) > 1:
                    warn(
                        f"{self.problem.reference} rejected the {len(tried) - 1} best design(s) of "
                        "the search, so the next best is chosen."
                    )
                return tried[-1]
        return tried[0]

    def front_table(self) -> dict[str, Any]:
        """The columns of `front.csv`."""
        ids = np.flatnonzero(self.pool.feasible) + 1
        values = self.natural(self.pool.objectives[ids - 1])
        return {"design": ids, **dict(zip(self.names, values.T))}

    def run_rows(self) -> list[dict[str, Any]]:
        return [
            {
                "solver": run.solver,
                "seed": run.seed,
                "evaluations": run.evaluations,
                "seconds": round(run.seconds, 3),
                "feasible": run.feasible,
                "objectives": self._best_values(run),
                "notes": run.notes,
            }
            for run in self.runs
        ]

    def run_table(self) -> dict[str, Any]:
        """The columns of `runs.csv`."""
        rows = self.run_rows()
        facts = ("solver", "seed", "evaluations", "seconds", "feasible")
        values = {
            name: [row["objectives"].get(name, np.nan) for row in rows] for name in self.names
        }
        return {name: [row[name] for row in rows] for name in facts} | values

    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`."""
        choice, assessment = self.choice, self.choice.assessment
        return {
            "format": FORMAT,
            "engine": self.problem.engine,
            "best": {
                "design": choice.id,
                "solver": choice.run.solver,
                "seed": choice.run.seed,
                "feasible": assessment.feasible,
                "verified": choice.verified,
                "verified_by": assessment.engine,
                "rejected": choice.rejected,
                **assessment.to_json(),
            },
            "runs": self.run_rows(),
        }

    def _best_values(self, run: Run) -> dict[str, float]:
        best = self.natural(run.kept.objectives.min(axis=0)).tolist() if len(run.kept) else []
        return dict(zip(self.names, best))

    def _worth_keeping(self, everything: Evaluation) -> Ints:
        rows = np.flatnonzero(everything.feasible)
        if not len(rows):
            return everything.ranking()[:1]
        values = everything.objectives[rows]
        single = len(self.names) == 1
        return rows[
            np.unique(values, return_index=True)[1][:_MOST_TRIES] if single else front(values)
        ]
