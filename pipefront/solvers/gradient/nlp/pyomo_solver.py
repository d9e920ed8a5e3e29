"""Our Ipopt behind the interface of Pyomo's `SolverFactory`."""

from typing import Any, Self

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.opt import SolverResults, SolverStatus, TerminationCondition

from pipefront.errors import InputError
from pipefront.solvers.gradient.nlp.library import has_ipopt
from pipefront.solvers.gradient.nlp.program import Program

_ENDINGS = {
    2: TerminationCondition.infeasible,
    4: TerminationCondition.unbounded,
    -1: TerminationCondition.maxIterations,
    -4: TerminationCondition.maxTimeLimit,
}
"""By Ipopt's status."""


class PyomoIpopt:
    """Leaves the solution in the model's variables. `options` are Ipopt's own."""

    name = "pipefront.ipopt"

    def __init__(self, options: dict[str, Any] | None = None) -> None:
        self.options = Bunch(max_iter=3000)
        self.options.update(options or {})

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        pass

    def available(self, exception_flag: bool = False) -> bool:
        return has_ipopt()

    def license_is_valid(self) -> bool:
        return True

    def solve(
        self, model: Any, *, tee: bool = False, options: dict[str, Any] | None = None
    ) -> SolverResults:
        active = [objective.active for objective in model.component_data_objects(pyo.Objective)]
        if sum(active) != 1:
            raise InputError(f"the model has {sum(active)} active objectives. Leave one active.")
        if any(not (v.fixed or v.is_continuous()) for v in model.component_data_objects(pyo.Var)):
            raise InputError("Ipopt takes no whole-number variables. Fix or relax them.")
        chosen = {"print_level": 5 if tee else 0, **self.options, **(options or {})}
        solution = Program(model).solve(np.array(active, float), options=chosen)
        results = SolverResults()
        results.solver.name, results.solver.iterations = self.name, solution.iterations
        results.solver.status = SolverStatus.ok if solution.converged else SolverStatus.warning
        results.solver.termination_condition = (
            TerminationCondition.optimal
            if solution.converged
            else _ENDINGS.get(solution.status, TerminationCondition.other)
        )
        return results
