"""The command line: it parses arguments and prints. Heavy imports wait for their command."""

import json
import sys
import warnings
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import pipefront
from pipefront.errors import InputError, InputWarning

BAD_INPUT, INFEASIBLE = 2, 3

app = typer.Typer(
    help="Optimal design of water mains, storage tanks and sewers.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
StudyName = Annotated[str, Argument(metavar="STUDY", help="A study file, or an example's name.")]
ResultsFolder = Annotated[Path, Argument(metavar="DIR", help="A folder that `run` wrote.")]


class Topic(StrEnum):
    EXAMPLES = "examples"
    SOLVERS = "solvers"
    METRICS = "metrics"


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"pipefront {pipefront.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def run(
    study: StudyName,
    output: Annotated[
        Path | None, Option("-o", "--output", metavar="DIR", help="Default: STUDY-results.")
    ] = None,
    solver: Annotated[
        list[str] | None, Option(metavar="NAME", help="In place of the study's. May be repeated.")
    ] = None,
    seeds: Annotated[int | None, Option(min=1, metavar="N", help="Runs for each solver.")] = None,
    evaluations: Annotated[int | None, Option(min=1, metavar="N", help="Budget per run.")] = None,
    seconds: Annotated[float | None, Option(metavar="S", help="Budget per run.")] = None,
) -> None:
    """Search for the best design, verify it, and write a results folder."""
    from pipefront.reports import terminal
    from pipefront.studies.runner import run_plan

    plan = _load(study)._plan.amended(solver, seeds, evaluations, seconds)
    folder = output or Path(f"{Path(study).stem}-results")
    with terminal.live_progress(plan) as watch:
        outcome = run_plan(plan, folder, watch)
    terminal.print_outcome(outcome)
    print(f"\nResults are in {folder}")
    raise typer.Exit(0 if outcome.choice.verified else INFEASIBLE)


@app.command()
def evaluate(
    study: StudyName,
    design: Annotated[
        Path | None, Option(metavar="FILE", help="Default: the network as it stands.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON, in SI units.")] = False,
) -> None:
    """Show the metrics and broken limits of one design."""
    from pipefront.reports import terminal

    loaded = _load(study)
    assessment = loaded.evaluate(design)
    if as_json:
        print(json.dumps(assessment.to_json(), indent=2))
    else:
        print(f"{'Feasible' if assessment.feasible else 'Not feasible'}, by {assessment.engine}:")
        terminal.print_assessment(loaded.problem, assessment)
    raise typer.Exit(0 if assessment.feasible else INFEASIBLE)


@app.command()
def export(
    folder: ResultsFolder,
    output: Annotated[Path, Option("-o", "--output", metavar="FILE", help="An .inp or .csv file.")],
    design: Annotated[
        int | None, Option(metavar="ID", help="From front.csv. Default: the chosen one.")
    ] = None,
) -> None:
    """Write any design of a front, and verify it."""
    assessment = pipefront.open_results(folder).export(output, design)
    verdict = "verified" if assessment.feasible else "but it is found infeasible"
    print(f"Wrote {output}, {verdict} by {assessment.engine}.")
    raise typer.Exit(0 if assessment.feasible else INFEASIBLE)


@app.command("list")
def list_(topic: Topic) -> None:
    """List the examples, solvers or metrics."""
    from pipefront.examples import description, examples
    from pipefront.problems.kinds import KINDS
    from pipefront.reports.terminal import print_table
    from pipefront.solvers.registry import SOLVERS

    if topic == Topic.EXAMPLES:
        print_table(
            ["example", ""], [(name, description(path)) for name, path in examples().items()]
        )
    elif topic == Topic.SOLVERS:
        rows = [
            (n, (SOLVERS[n].__doc__ or "").partition("\n")[0], ", ".join(SOLVERS[n].model_fields))
            for n in SOLVERS
        ]
        print_table(["solver", "", "options"], rows)
    else:
        for kind in KINDS:
            metrics = KINDS[kind].metrics.items()
            print_table(
                [kind, "per", "unit", ""], [(n, m.per or "", m.unit, m.summary) for n, m in metrics]
            )
            print()


def _load(study: str) -> "pipefront.Study":
    from pipefront.evaluators.compiling import on_first_compile

    on_first_compile(lambda: _tell("Compiling kernels. This happens once, on first use."))
    return pipefront.load(study)


def _tell(message: str) -> None:
    print(message, file=sys.stderr)


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    if issubclass(category, InputWarning):
        _tell(f"Warning: {message}")


def main() -> None:
    warnings.showwarning = _show_warning
    try:
        app(prog_name="pipefront")
    except InputError as error:
        _tell(f"Error: {error}")
        sys.exit(BAD_INPUT)
    except OSError as error:
        _tell(
            f"Error: {error.filename or 'a file'}: {error.strerror}. Check the path and the disk."
        )
        sys.exit(BAD_INPUT)
