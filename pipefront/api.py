"""What `import pipefront` offers."""

import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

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
from pipefront.solvers.registry import SOLVERS
from pipefront.solvers.solver import Solver
from pipefront.studies.document import Document
from pipefront.studies.folder import Folder
from pipefront.studies.outcome import Outcome
from pipefront.studies.plan import Plan
from pipefront.studies.runner import run_plan

if TYPE_CHECKING:
    from pandas import DataFrame

Location = str | PathLike[str]


class Results:
    """What a study's runs found."""

    def __init__(self, outcome: Outcome) -> None:
        self._outcome = outcome

    @property
    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`."""
        return self._outcome.summary()

    @property
    def best(self) -> Assessment:
        """The chosen design's metrics and limits, as the reference engine finds them."""
        return self._outcome.choice.assessment

    @property
    def design(self) -> "DataFrame":
        """The chosen design, a row per element."""
        return _frame(self._outcome.problem.table(self._outcome.choice.design))

    @property
    def front(self) -> "DataFrame":
        """The feasible non-dominated designs of all runs."""
        return _frame(self._outcome.front_table())

    @property
    def runs(self) -> "DataFrame":
        return _frame(self._outcome.run_table())

    def export(self, path: Location, design: int | None = None) -> Assessment:
        """Write the chosen design, or the one with an id of the front, and verify it."""
        outcome, target = self._outcome, Path(path)
        problem, suffix = outcome.problem, target.suffix.lower()
        if suffix not in problem.formats:
            raise InputError(f"end the name in {' or '.join(problem.formats)}.", str(path))
        if target.is_file() and target.read_bytes() in outcome.plan.inputs.files.values():
            raise InputError("this is an input of the study. Choose another name.", str(path))
        chosen = outcome.choice.design if design is None else outcome.design(design)
        target.write_bytes(problem.write(chosen, suffix))
        return problem.verify(chosen)

    def to_wntr(self, design: int | None = None) -> Any:
        """A design of a pressurised network as WNTR's `WaterNetworkModel`."""
        import wntr

        with tempfile.TemporaryDirectory() as scratch:
            self.export(Path(scratch, "design.inp"), design)
            return wntr.network.WaterNetworkModel(str(Path(scratch, "design.inp")))


class Study:
    """A problem, with the solvers, seeds and budget to try on it. `load` makes one."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    @property
    def problem(self) -> Problem:
        return self._plan.problem

    def run(
        self,
        output: Location | None = None,
        *,
        solvers: Sequence[Any] | None = None,
        seeds: int | Sequence[int] | None = None,
        evaluations: int | None = None,
        seconds: float | None = None,
    ) -> Results:
        """Run every solver with every seed, and write a results folder if `output` names one.

        The other arguments replace the study's own. A solver is given as in the study file, or as
        a `Solver`.
        """
        plan = self._plan.amended(solvers, seeds, evaluations, seconds)
        return Results(run_plan(plan, Path(output) if output else None))

    def evaluate(self, design: Location | None = None) -> Assessment:
        """The design in a file, or else the network as it stands, on the reference engine."""
        problem = self.problem
        batch = (
            problem.read(read_bytes(Path(design)), str(design)) if design else problem.as_given()
        )
        return assess(problem, batch, problem.reference)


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


def open_results(folder: Location) -> Results:
    """The results that a run stored."""
    return Results(Folder(Path(folder)).read())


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
    if name in metrics and metrics[name].function.__module__.startswith("pipefront."):
        raise InputError(f"'{name}' is a built-in metric. Choose another name.")
    units.unit(unit)
    metrics[name] = Metric(function, unit, per, costly=True)


def register_solver(name: str, solver: type[Solver]) -> None:
    """Let studies name a solver of your own."""
    SOLVERS.add(name, solver)


def register_problem(kind: str, problem: type[Problem]) -> None:
    """Let studies name a kind of problem of your own."""
    KINDS.add(kind, problem)


def _frame(columns: dict[str, Any]) -> "DataFrame":
    from pandas import DataFrame

    return DataFrame(columns)


def _plain(value: Any, inputs: Inputs) -> Any:
    """A dict's content as YAML can hold it. A WNTR model becomes an input file."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item, inputs) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple | range | np.ndarray):
        return [_plain(item, inputs) for item in value]
    if type(value).__name__ != "WaterNetworkModel":
        return str(value)
    import wntr

    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "network.inp")
        wntr.network.write_inpfile(value, str(path))
        inputs.files[path.name] = path.read_bytes()
    return path.name
