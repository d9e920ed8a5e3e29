"""From a study's `solvers` to labelled solvers, with a grid for options that are swept."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

from pipefront.errors import InputError, at
from pipefront.settings import parse
from pipefront.solvers.registry import SOLVERS
from pipefront.solvers.solver import Solver

MAX_SOLVERS = 1000


@dataclass(frozen=True)
class SolverConfiguration:
    """A solver with its options, under the label that results give it."""

    label: str
    solver: Solver
    swept: dict[str, Any] = field(default_factory=dict)
    """The options that set it apart from the rest of its grid."""


def build_configurations(entries: Sequence[Any]) -> list[SolverConfiguration]:
    configurations: dict[str, SolverConfiguration] = {}
    for number, entry in enumerate(entries):
        with at("solvers", number):
            for configuration in _grid(entry):
                if (label := configuration.label) in configurations:
                    raise InputError(f"two solvers are labelled '{label}'. Give one a `label`.")
                configurations[label] = configuration
            if len(configurations) > MAX_SOLVERS:
                raise InputError(f"a study may have {MAX_SOLVERS:,} solvers in all. List fewer.")
    return list(configurations.values())


def _grid(entry: Any) -> list[SolverConfiguration]:
    """A solver for each combination of the options that are given as `{each: [...]}`."""
    if isinstance(entry, SolverConfiguration):
        return [entry]
    options = dict(entry) if isinstance(entry, Mapping) else {"name": entry}
    axes = {
        name: _values(name, given)
        for name, given in options.items()
        if isinstance(given, Mapping) and "each" in given
    }
    if (size := math.prod(map(len, axes.values()))) > MAX_SOLVERS:
        raise InputError(f"this makes {size:,} solvers. Keep a grid to {MAX_SOLVERS:,}.")
    grid = []
    for values in product(*axes.values()):
        configuration = _configuration(options | dict(zip(axes, values)))
        swept = configuration.solver.model_dump(include=set(axes), mode="json")
        label = configuration.label + "".join(f" {n}={value}" for n, value in zip(axes, values))
        grid.append(SolverConfiguration(label, configuration.solver, swept))
    return grid


def _values(option: str, given: Mapping[str, Any]) -> list[Any]:
    with at(option):
        if option in ("name", "label"):
            raise InputError("only options can be swept. List each solver as an entry of its own.")
        each = given["each"]
        values = [] if isinstance(each, str | Mapping) or not hasattr(each, "__len__") else [*each]
        if len(given) > 1 or not values:
            raise InputError("give the values as a list, as in `{each: [50, 200]}`.")
        if len(set(map(str, values))) < len(values):
            raise InputError("a value is listed twice. Keep one.")
    return values


def _configuration(options: dict[str, Any]) -> SolverConfiguration:
    """From a solver's `name`, its `label` and its options."""
    if "name" not in options:
        raise InputError("'name' is missing. Add the solver's name, such as `name: ga`.")
    given, label = options.pop("name"), options.pop("label", None)
    if label is not None and not (isinstance(label, str | int) and str(label).strip()):
        raise InputError("a label is a word or two, such as `label: ga-200`.")
    if isinstance(given, str | list | dict):
        return SolverConfiguration(str(label or given), parse(SOLVERS[str(given)], options))
    if isinstance(given, type) and issubclass(given, Solver):
        return SolverConfiguration(str(label or given.__name__.lower()), parse(given, options))
    if options:
        raise InputError(
            f"'{next(iter(options))}' cannot be set here. Pass it to the solver itself."
        )
    label = str(label or type(given).__name__.lower())
    if isinstance(given, Solver):
        return SolverConfiguration(label, given)
    from pipefront.solvers.pymoo.adapter import PymooSolver

    return SolverConfiguration(label, PymooSolver.of(given))
