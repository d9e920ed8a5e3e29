"""Every run of a study."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from pipefront.solvers.referee import Referee
from pipefront.studies.folder import Folder
from pipefront.studies.outcome import Outcome
from pipefront.studies.plan import Plan
from pipefront.studies.runs import perform

Watch = Callable[[str, int, Referee], None]
"""Called after every batch, with the solver's label and the seed."""


def run_plan(plan: Plan, output: Path | None = None, watch: Watch | None = None) -> Outcome:
    plan.check_solvers()
    folder = Folder.create(output, plan) if output else None
    runs = []
    for entrant in plan.entrants:
        for seed in plan.seeds:
            watcher = partial(watch, entrant.label, seed) if watch else None
            runs.append(perform(plan.problem, entrant, seed, plan.budget, watcher))
            if folder:
                folder.save_run(runs[-1])
    outcome = Outcome(plan, runs)
    if folder:
        folder.save_outcome(outcome)
    return outcome
