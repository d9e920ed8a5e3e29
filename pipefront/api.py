"""What `import pipefront` offers."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, nullcontext
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml

from pipefront.arrays import Array
from pipefront.errors import InputError, unknown
from pipefront.examples import examples
from pipefront.networks import units
from pipefront.networks.inputs import Inputs, read_bytes
from pipefront.objects import account, decoded, is_genes, plain_study, reference_batch
from pipefront.plugins import load_installed_plugins
from pipefront.problems.assessment import Assessment
from pipefront.problems.kinds import KINDS
from pipefront.problems.metrics import OWN, UNKNOWN, Metric
from pipefront.problems.problem import Problem
from pipefront.problems.tabulation import batches, tabulate
from pipefront.reports.notebook import plan_html
from pipefront.reports.progress import progress_bar
from pipefront.results import Location, Results, ScenarioResults
from pipefront.solvers.registry import SOLVERS
from pipefront.solvers.solver import Solver
from pipefront.studies.document import Document
from pipefront.studies.jobs import Observer
from pipefront.studies.plan import Plan
from pipefront.studies.results.folder import Folder, stored_format, stored_inputs
from pipefront.studies.results.outcome import Found
from pipefront.studies.running.runner import Runner

if TYPE_CHECKING:
    from pandas import DataFrame

MAX_WORKERS = 256


class Study:
    """A problem, with the solvers, seeds and budget to try on it. `load` makes one."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    def __repr__(self) -> str:
        solvers = ", ".join(configuration.label for configuration in self._plan.configurations)
        return f"<Study of {self.problem!r} by {solvers}>"

    def _repr_html_(self) -> str:
        return plan_html(self._plan)

    @property
    def problem(self) -> Problem:
        return self._plan.problem

    @property
    def scenarios(self) -> dict[str, "Study"]:
        """Each of the study's scenarios, as a study of its own."""
        return {name: Study(plan) for name, plan in self._plan.scenarios.items()}

    def run(
        self,
        output: Location | None = None,
        *,
        solvers: Sequence[Any] | None = None,
        seeds: int | Sequence[int] | None = None,
        evaluations: int | None = None,
        seconds: float | None = None,
        workers: int = 1,
        scheduler: Any = None,
        progress: bool | None = None,
    ) -> Any:
        """Run every solver with every seed. Returns `Results`, or `ScenarioResults`.

        `output` names a results folder, whose finished runs are not done again. `solvers`, `seeds`
        and the limits replace the study's own; a solver is given as in the study file, as a
        `Solver`, or as a pymoo algorithm. The runs are shared among `workers` local processes, or
        sent to a Dask `scheduler`, which is an address or a client. `progress` shows a bar, as
        it does by default in a notebook.
        """
        plan = self._plan.amended(solvers, seeds, evaluations, seconds)
        folder = None if output is None else Folder(Path(output))
        with progress_bar(progress) as observer:
            return conduct(plan, folder, workers, scheduler, observer)

    def evaluate(self, design: Any = None) -> Assessment:
        """One design on the reference engine, or else the network as it stands.

        A design is a file's path, a WNTR model, a DataFrame like `Results.design`, or genes.
        """
        with progress_bar():
            return account(self._plan, design)[1]

    def metrics(self, designs: Any, names: str | Sequence[str] | None = None) -> "DataFrame":
        """Metrics or expressions of several designs, in SI. By default, the usual ones.

        Rows of genes go to the engine of the search. Anything else is taken as `evaluate` takes it.
        """
        problem = self.problem
        if is_genes(designs):
            return tabulate(problem, batches(problem, decoded(problem, designs)), names)
        each = designs if isinstance(designs, list | tuple) else [designs]
        return tabulate(problem, (reference_batch(problem, design) for design in each), names)


def conduct(
    plan: Plan, folder: Folder | None, workers: int, scheduler: Any, observer: Observer
) -> Results | ScenarioResults:
    """Check, run, choose, save and report."""
    if not isinstance(workers, Integral) or not 1 <= workers <= MAX_WORKERS:
        counts = f"a whole number from 1 to {MAX_WORKERS}"
        raise InputError(f"the number of workers is {counts}, not {workers!r}.")
    if workers > 1 and scheduler is not None:
        raise InputError("a cluster has its own workers. Give either workers or a scheduler.")
    plan.check()
    with folder.claimed(plan) if folder else nullcontext():
        runner = Runner(plan, folder, observer)
        with closing(observer):
            runner.run(workers, scheduler)
        results = _results(runner.conclude(), folder)
        if folder:
            results._report()
    return results


def _results(found: Found, folder: Folder | None) -> Results | ScenarioResults:
    return ScenarioResults(found, folder) if isinstance(found, dict) else Results(found, folder)


def load(study: Location | Mapping[str, Any]) -> Study:
    """A study from its file, an example's name, or a dict with WNTR models or DataFrames in it."""
    load_installed_plugins()
    if isinstance(study, Mapping):
        inputs = Inputs(Path.cwd())
        text = yaml.safe_dump(plain_study(study, inputs), sort_keys=False, allow_unicode=True)
        document = replace(Document.read(text.encode(), "study"), lines={})
        return Study(Plan.read(document, inputs))
    path = Path(study)
    if not path.is_file() and not path.suffix and len(path.parts) == 1:
        if str(study) not in examples():
            raise InputError(unknown("study file or example", str(study), examples()))
        path = examples()[str(study)]
    if path.suffix.lower() in (".inp", ".csv", ".xlsx"):
        raise InputError(
            "this is a network, not a study. `pipefront init` writes one for it.", str(study)
        )
    document = Document.read(read_bytes(path), str(study), stored_format(path))
    return Study(Plan.read(document, Inputs(path.parent, places=stored_inputs(path)), path))


def open_results(folder: Location) -> Any:
    """The `Results` or `ScenarioResults` that a run stored."""
    load_installed_plugins()
    stored = Folder(Path(folder))
    with progress_bar():
        return _results(stored.read(), stored)


def register_metric(
    name: str,
    function: Callable[[Any], Array],
    *,
    kind: str = "pipe-sizing",
    unit: str = "",
    per: str | None = None,
) -> None:
    """Make `function(batch)` a name in the expressions of studies loaded from now on.

    It returns SI values, of the dimension that `unit` has: one per design, or with `per`, one per
    design and element.
    """
    metrics = KINDS[kind].metrics
    built_in = name in metrics and metrics[name].built_in
    if not name.isidentifier():
        raise InputError(f"an expression cannot hold '{name}'. Use letters, digits and _.")
    units.unit(unit)
    metrics[name + OWN if built_in else name] = Metric(function, unit, per, needs=UNKNOWN)


def register_solver(name: str, solver: type[Solver]) -> None:
    """Let studies name a solver of your own."""
    _require_subclass(solver, Solver)
    SOLVERS.add(name, solver)


def register_problem(kind: str, problem: type[Problem]) -> None:
    """Let studies name a kind of problem of your own."""
    _require_subclass(problem, Problem)
    KINDS.add(kind, problem)


def register_decision(name: str, decision: type) -> None:
    """Let a `water-system` study hold a sort of decision of your own, under `decisions:`."""
    from pipefront.problems.water.decisions.own import Decision
    from pipefront.problems.water.system import WaterSystem

    _require_subclass(decision, Decision)
    WaterSystem.added[name] = decision


def _require_subclass(given: Any, base: type) -> None:
    if not (isinstance(given, type) and issubclass(given, base)):
        raise InputError(f"register a subclass of pipefront.{base.__name__}, not {given!r:.60}.")
