"""Results in the terminal. Users' text is never read as markup."""

import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table

from pipefront.problems.assessment import Assessment, Margin, show
from pipefront.problems.views import Heading
from pipefront.reports.wording import capital, measures, shown_values, unit_of, verifiers
from pipefront.studies.comparison import TOO_FEW, Columns, Comparison
from pipefront.studies.plan import Plan
from pipefront.studies.results.outcome import Outcome, suite_of

_MOST_ROWS = 10
_MOST_TESTS = 28
_WIDTH_IN_FILES = 160
_HEADINGS = {
    "iqr": "IQR",
    "evaluations_to_target": "after",
    "seconds_to_target": "after (s)",
    "verdict_by_seconds": "by seconds",
    "igd_plus": "IGD+",
    "p_holm": "p (Holm)",
    "a12": "A12",
}


def console(stderr: bool = False) -> Console:
    width = None if (sys.stderr if stderr else sys.stdout).isatty() else _WIDTH_IN_FILES
    return Console(
        stderr=stderr, width=width, markup=False, emoji=False, highlight=False, soft_wrap=True
    )


def print_table(
    headings: Sequence[str], rows: Iterable[Sequence[str]], numbers: Iterable[int] = ()
) -> None:
    """`numbers` gives the columns to set flush right."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading in headings:
        table.add_column(heading, overflow="fold")
    for column in numbers:
        table.columns[column].justify = "right"
    for row in rows:
        table.add_row(*row)
    console().print(table, soft_wrap=False)


def _print_columns(columns: Columns, names: Sequence[str], most: int | None = None) -> None:
    names = [name for name in names if name in columns]
    cells = [[_cell(name, value) for value in columns[name][:most]] for name in names]
    numbers = [k for k, name in enumerate(names) if not isinstance(columns[name][0], str)]
    print_table([_HEADINGS.get(name, name) for name in names], zip(*cells), numbers)


def _cell(name: str, value: Any) -> str:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, str | bool):
        return {True: "yes", False: "no"}.get(value, str(value))  # type: ignore[arg-type]
    if value is None or math.isnan(value):
        return "-"
    if name in ("feasible", "success"):
        return f"{value:.0%}"
    if name in ("p_holm", "a12"):
        return f"{value:#.2g}"
    return f"{value:,.0f}" if name == "evaluations_to_target" else show(value)


def print_assessment(plan: Plan, assessment: Assessment) -> None:
    values = shown_values(plan.problem, assessment)
    width = max(map(len, values), default=0)
    noted = "cost" if "cost" in values else next(iter(values), "")
    for name, value in values.items():
        note = f"  {plan.placeholders}".rstrip() if name == noted else ""
        console().print(f"  {name:{width}}  {value}{note}", style="bold" if name == "cost" else "")
    console().print()
    if assessment.failure:
        console().print(f"No result: {assessment.failure}.")
    elif assessment.violations:
        _print_margins("broken limit", "missed by", assessment.violations)
    elif assessment.tightest:
        _print_margins("tightest limit", "margin", assessment.tightest)
    audit = assessment.audit
    _print_sentences("Faults", audit.faults, "red")
    _print_sentences("Warnings", audit.warnings)
    _print_sentences("Checked", audit.checked)
    _print_sentences("Not checked", audit.unchecked)


def print_tables(tables: Mapping[str, Columns]) -> None:
    for title, columns in tables.items():
        if count := len(next(iter(columns.values()), ())):
            console().print(f"\n{title}", style="bold")
            _print_columns(columns, list(columns), _MOST_ROWS)
            _print_rest(count)


def _print_sentences(heading: str, sentences: Sequence[str], style: str = "") -> None:
    if sentences:
        console().print(f"\n{heading}:", style=style)
        for sentence in sentences[:_MOST_ROWS]:
            console().print(f"  {sentence}")
        _print_rest(len(sentences))


def _print_rest(count: int) -> None:
    if count > _MOST_ROWS:
        console().print(f"and {count - _MOST_ROWS:,} more")


def _print_margins(heading: str, gap: str, margins: list[Margin]) -> None:
    rows = [
        (m.constraint, m.place, m.shown(m.value), m.shown(abs(m.excess)))
        for m in margins[:_MOST_ROWS]
    ]
    print_table([heading, "where", "value", gap], rows)
    _print_rest(len(margins))


def print_outcome(outcome: Outcome, warned: Iterable[str] = ()) -> None:
    choice, problem, screen = outcome.choice, outcome.problem, console()
    evaluations = sum(run.evaluations for run in outcome.runs)
    seconds = sum(run.seconds for run in outcome.runs)
    effort = f"{seconds:.1f} s" + (f" over {len(outcome.runs):,} runs" if outcome.runs[1:] else "")
    screen.print(f"Evaluated {evaluations:,} designs in {effort}. Engine: {problem.engine}.")
    if sum(map(len, outcome.comparison.runs.values())) > 1:
        _print_comparison(outcome.comparison)
    for name, note in choice.run.notes.items():
        label = capital(name.replace("_", " "))
        screen.print(f"{label}: {show(note) if isinstance(note, float) else note}")
    said = {*warned, *choice.assessment.audit.unchecked}
    _print_sentences("Remarks", [text for text in problem.remarks if text not in said])
    origin = f"{choice.run.solver}, seed {choice.run.seed}"
    if not choice.verified:
        screen.print(f"\nNo feasible design was found. The nearest ({origin}):", style="bold red")
    else:
        what = (
            f"Design {choice.id} of a front of {len(outcome.pool):,}"
            if len(outcome.names) > 1
            else "Best design"
        )
        engines = verifiers(choice.assessment)
        screen.print(f"\n{what} ({origin}), verified by {engines}:", style="bold green")
    print_assessment(outcome.plan, choice.assessment)


def _print_comparison(comparison: Comparison) -> None:
    screen, tests = console(), comparison.tests
    screen.print(f"\nSolvers by {comparison.measure}. {comparison.basis}")
    failed = ["failed"] if any(comparison.statistics["failed"]) else []
    spread = ["feasible", "best", "median", "iqr"]
    nearness = ["success", "evaluations_to_target", "seconds_to_target", "igd_plus", "epsilon"]
    _print_columns(comparison.statistics, ["solver", "runs", *failed, *spread, *nearness])
    if set(tests["verdict"]) - {TOO_FEW}:
        screen.print("\nMann-Whitney tests. A12 is the chance that the first solver's run wins.")
        shown = ["solver", "against", "p_holm", "a12", "verdict", "verdict_by_seconds"]
        _print_columns(tests, shown, _MOST_TESTS)
        if len(tests["p"]) > _MOST_TESTS:
            screen.print(f"and {len(tests['p']) - _MOST_TESTS:,} more in tests.csv")
    if comparison.caveat:
        screen.print(f"\n{comparison.caveat}")


def print_scenarios(outcomes: Mapping[str, Outcome]) -> None:
    """Each scenario's comparison of solvers, if it has one, and then the chosen designs."""
    for name, outcome in outcomes.items():
        if len(outcome.comparison.runs) > 1:
            console().print(f"Scenario {name}", style="bold", end="")
            _print_comparison(outcome.comparison)
            console().print()
    # What any scenario aims at or limits is what tells them apart.
    telling = {"cost"} | {
        Heading(name, unit_of(o.problem, name))
        for o in outcomes.values()
        for name in [*o.names, *(o.problem.used & o.choice.assessment.metrics.keys())]
    }
    table: Columns = {
        "scenario": list(outcomes),
        "verified": [outcome.choice.verified for outcome in outcomes.values()],
        **{label: values for label, values in measures(outcomes).items() if label in telling},
    }
    _print_columns(table, list(table))
    for name, outcome in outcomes.items():
        audit = outcome.choice.assessment.audit
        notes = [outcome.plan.placeholders, *audit.faults, *audit.warnings, *audit.unchecked]
        _print_sentences(f"Scenario {name}", list(filter(None, notes)))
    if suite := suite_of(outcomes):
        console().print("\nSolvers by their mean rank over the scenarios:")
        _print_columns(suite.table, ["solver", "mean_rank"])
        console().print(suite.verdict)
