"""Progress and results in the terminal. Users' text is never read as markup."""

import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table

from pipefront.problems.assessment import Assessment, Margin, show
from pipefront.problems.problem import Problem
from pipefront.solvers.referee import Referee
from pipefront.studies.outcome import Outcome
from pipefront.studies.plan import Plan
from pipefront.studies.runner import Watch

_MOST_ROWS = 10
_LOG_SECONDS = 5.0


def console(stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in headings:
        table.add_column(heading, overflow="fold")
    for row in rows:
        table.add_row(*row)
    console().print(table)


@contextmanager
def live_progress(plan: Plan) -> Iterator[Watch]:
    """A bar on a terminal; elsewhere, a line now and then."""
    screen = console(stderr=True)
    order = [(entrant.label, seed) for entrant in plan.entrants for seed in plan.seeds]
    columns = BarColumn(20), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    due = 0.0
    with Progress(*columns, console=screen, transient=True, disable=not screen.is_terminal) as bar:
        task = bar.add_task("starting", total=len(order))

        def watch(label: str, seed: int, referee: Referee) -> None:
            nonlocal due
            if time.monotonic() < due:
                return
            due = time.monotonic() + (0.1 if screen.is_terminal else _LOG_SECONDS)
            text = f"{label}, seed {seed}: {referee.evaluations:,} designs, {_standing(referee)}"
            bar.update(
                task, description=text, completed=order.index((label, seed)) + referee.progress
            )
            if not screen.is_terminal:
                screen.print(text, soft_wrap=True)

        yield watch


def _standing(referee: Referee) -> str:
    best, objectives = referee.best, referee.problem.objectives
    if best is None or not best.feasible[0]:
        return "none feasible yet"
    if len(objectives) > 1:
        return f"{len(best):,} on the front"
    return f"{objectives[0].name} {show(objectives[0].sign * best.objectives[0, 0])}"


def print_assessment(problem: Problem, assessment: Assessment) -> None:
    values = {name: show(value) for name, value in assessment.objectives.items()}
    values |= {
        name: show(value, problem.metrics[name].unit) for name, value in assessment.metrics.items()
    }
    width = max(map(len, values), default=0)
    for name, value in values.items():
        console().print(f"  {name:{width}}  {value}", style="bold" if name == "cost" else "")
    console().print()
    if assessment.failure:
        console().print(f"No result: {assessment.failure}.")
    elif assessment.violations:
        _print_margins("broken limit", "missed by", assessment.violations)
    elif assessment.tightest:
        _print_margins("tightest limit", "margin", assessment.tightest)


def _print_margins(heading: str, gap: str, margins: list[Margin]) -> None:
    rows = [
        (m.constraint, m.place, m.shown(m.value), m.shown(abs(m.excess)))
        for m in margins[:_MOST_ROWS]
    ]
    print_table([heading, "where", "value", gap], rows)
    if len(margins) > _MOST_ROWS:
        console().print(f"and {len(margins) - _MOST_ROWS:,} more")


def print_outcome(outcome: Outcome) -> None:
    choice, problem, screen = outcome.choice, outcome.problem, console()
    evaluations = sum(run.evaluations for run in outcome.runs)
    seconds = sum(run.seconds for run in outcome.runs)
    screen.print(f"Evaluated {evaluations:,} designs in {seconds:.1f} s. Engine: {problem.engine}.")
    for name, note in choice.run.notes.items():
        label = name.replace("_", " ").capitalize()
        screen.print(f"{label}: {show(note) if isinstance(note, float) else note}")
    origin = f"{choice.run.solver}, seed {choice.run.seed}"
    if not choice.verified:
        screen.print(f"\nNo feasible design was found. The nearest ({origin}):", style="bold red")
    else:
        what = (
            f"Design {choice.id} of a front of {len(outcome.pool):,}"
            if len(outcome.names) > 1
            else "Best design"
        )
        screen.print(f"\n{what} ({origin}), verified by {problem.reference}:", style="bold green")
    print_assessment(problem, choice.assessment)
