"""What `import pipefront` offers."""

import re
import tempfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, nullcontext
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from pipefront.arrays import Array
from pipefront.errors import InputError, unknown
from pipefront.examples import examples
from pipefront.networks import units
from pipefront.networks.inputs import Inputs, read_bytes
from pipefront.problems.assessment import Assessment, assess
from pipefront.problems.kinds import KINDS
from pipefront.problems.metrics import Metric
from pipefront.problems.problem import Problem
from pipefront.reports.progress import LiveProgress
from pipefront.results import Location, Results, ScenarioResults
from pipefront.solvers.registry import SOLVERS
from pipefront.solvers.solver import Solver
from pipefront.studies.document import Document
from pipefront.studies.formulation import added_metrics
from pipefront.studies.jobs import Observer
from pipefront.studies.plan import Plan
from pipefront.studies.results.folder import Folder
from pipefront.studies.results.outcome import Found
from pipefront.studies.running.runner import Runner


class Study:
    """A problem, with the solvers, seeds and budget to try on it. `load` makes one."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan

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
        progress: bool = False,
    ) -> Any:
        """Run every solver with every seed. Returns `Results`, or `ScenarioResults`.

        `output` names a results folder, whose finished runs are not done again. `solvers`, `seeds`
        and the limits replace the study's own; a solver is given as in the study file, as a
        `Solver`, or as a pymoo algorithm. The runs are shared among `workers` local processes, or
        sent to a Dask `scheduler`, which is an address or a client.
        """
        plan = self._plan.amended(solvers, seeds, evaluations, seconds)
        folder = None if output is None else Folder(Path(output))
        return conduct(plan, folder, workers, scheduler, LiveProgress() if progress else Observer())

    def evaluate(self, design: Location | None = None) -> Assessment:
        """The design in a file, or else the network as it stands, on the reference engine."""
        problem = self.problem
        batch = (
            problem.read(read_bytes(Path(design)), str(design)) if design else problem.as_given()
        )
        return assess(problem, batch, problem.reference)


def conduct(
    plan: Plan, folder: Folder | None, workers: int, scheduler: Any, observer: Observer
) -> Results | ScenarioResults:
    """Check, run, choose, save and report."""
    if not isinstance(workers, Integral) or workers < 1:
        raise InputError(f"the number of workers is a whole number from 1 up, not {workers!r}.")
    if workers > 1 and scheduler is not None:
        raise InputError("a cluster has its own workers. Give either workers or a scheduler.")
    plan.check_solvers()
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
    """A study from its file, an example's name, or a dict whose network may be a WNTR model."""
    if isinstance(study, Mapping):
        inputs = Inputs(Path.cwd())
        text = yaml.safe_dump(_plain(study, inputs), sort_keys=False, allow_unicode=True)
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
    return Study(Plan.read(Document.read(read_bytes(path), str(study)), Inputs(path.parent)))


def open_results(folder: Location) -> Any:
    """The `Results` or `ScenarioResults` that a run stored."""
    stored = Folder(Path(folder))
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
    if name in metrics and name not in added_metrics(KINDS[kind]):
        raise InputError(f"'{name}' is a built-in metric. Choose another name.")
    if not name.isidentifier():
        raise InputError(f"an expression cannot hold '{name}'. Use letters, digits and _.")
    units.unit(unit)
    metrics[name] = Metric(function, unit, per, costly=True)


def register_solver(name: str, solver: type[Solver]) -> None:
    """Let studies name a solver of your own."""
    _require_subclass(solver, Solver)
    SOLVERS.add(name, solver)


def register_problem(kind: str, problem: type[Problem]) -> None:
    """Let studies name a kind of problem of your own."""
    _require_subclass(problem, Problem)
    KINDS.add(kind, problem)


def _require_subclass(given: Any, base: type) -> None:
    if not (isinstance(given, type) and issubclass(given, base)):
        raise InputError(f"register a subclass of pipefront.{base.__name__}, not {given!r:.60}.")


def _plain(value: Any, inputs: Inputs) -> Any:
    """A dict's content as YAML can hold it. A WNTR model becomes an input file."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item, inputs) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple | range | np.ndarray):
        return [_plain(item, inputs) for item in value]
    if isinstance(value, Solver) or type(value).__module__.startswith("pymoo."):
        raise InputError("a study names its solvers. Pass this one to `run(solvers=[...])`.")
    if type(value).__name__ != "WaterNetworkModel":
        return str(value)
    import wntr

    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "network.inp")
        wntr.network.write_inpfile(value, str(path))
        # Its opening comments hold the time, which would make each copy a different study.
        content = re.sub(rb"\A(;.*\n)+", b"", path.read_bytes())
    name = f"network-{len(inputs.files) + 1}.inp" if inputs.files else "network.inp"
    inputs.files[name] = content
    return name
