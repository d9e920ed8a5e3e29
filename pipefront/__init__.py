"""Optimal design of water mains, storage tanks and sewers.

The names here are the public interface. They load on first use, to keep the command line quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pipefront.release import VERSION

if TYPE_CHECKING:
    from pipefront.api import (
        Study,
        load,
        open_results,
        register_decision,
        register_metric,
        register_problem,
        register_solver,
    )
    from pipefront.errors import InputError, InputWarning
    from pipefront.problems.metrics import Batch, Metrics
    from pipefront.problems.problem import Problem
    from pipefront.problems.views import Chart, Heading, Levels, NetworkMap, Series, Views
    from pipefront.problems.water.attributes import Variable
    from pipefront.problems.water.decisions.own import Decision
    from pipefront.results import Results, ScenarioResults
    from pipefront.settings import Settings
    from pipefront.solvers.referee import Referee
    from pipefront.solvers.solver import Solver

__version__ = VERSION
__all__ = [
    "Batch",
    "Chart",
    "Decision",
    "Heading",
    "InputError",
    "InputWarning",
    "Levels",
    "Metrics",
    "NetworkMap",
    "Problem",
    "Referee",
    "Results",
    "ScenarioResults",
    "Series",
    "Settings",
    "Solver",
    "Study",
    "Variable",
    "Views",
    "load",
    "open_results",
    "register_decision",
    "register_metric",
    "register_problem",
    "register_solver",
]
_HOMES = ("errors", "settings", "problems.views", "problems.metrics", "solvers.referee", "api")


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'pipefront' has no attribute '{name}'")
    if name in ("Decision", "Variable"):
        return getattr(import_module("pipefront.problems.water.decisions.own"), name)
    modules = (import_module(f"pipefront.{home}") for home in _HOMES)
    return next(getattr(module, name) for module in modules if hasattr(module, name))


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
