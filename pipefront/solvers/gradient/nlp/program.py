"""Solve a Pyomo model with Ipopt, for our solvers and behind Pyomo's `SolverFactory`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.opt import SolverResults, SolverStatus, TerminationCondition

from pipefront.arrays import Bools, Floats
from pipefront.errors import InputError
from pipefront.solvers.gradient.nlp.derivatives import Derivatives
from pipefront.solvers.gradient.nlp.library import has_ipopt, ipopt_library
from pipefront.solvers.referee import Referee

_ITERATIONS = 300
_OPTIONS = {
    "print_level": 0,
    "sb": "yes",  # No banner.
    "option_file_name": "",  # A stray ipopt.opt must not change a result.
    "nlp_scaling_method": "none",
    "bound_relax_factor": 0.0,  # Roots and powers have no value beyond the bounds.
    "tol": 1e-7,
    "acceptable_tol": 1e-4,
    "acceptable_iter": 8,
    "acceptable_constr_viol_tol": 1e-6,
    "max_iter": _ITERATIONS,
}
_WARM = {"mu_init": 1e-3, "bound_push": 1e-4, "bound_frac": 1e-4}
_STEEPEST = 100.0
"""The objective is scaled so that this is its steepest slope at the start."""
_CONVERGED = (0, 1)
_ENDINGS = {
    2: TerminationCondition.infeasible,
    4: TerminationCondition.unbounded,
    -1: TerminationCondition.maxIterations,
    -4: TerminationCondition.maxTimeLimit,
}
"""By Ipopt's status."""


@dataclass(frozen=True)
class IpoptResult:
    status: int
    """Ipopt's own code."""
    objectives: Floats
    """All of the model's, each to be minimised."""
    iterations: int

    @property
    def converged(self) -> bool:
        """Whether Ipopt found a local optimum."""
        return self.status in _CONVERGED


class Program:
    """A model's expressions, read once.

    Starting values, bounds, fixed variables and active constraints are read anew at each solve.
    A variable's size is told by the model's `scaling_factor` suffix, if it has one.
    """

    def __init__(self, model: Any) -> None:
        self._objectives = list(model.component_data_objects(pyo.Objective))
        self._constraints = list(model.component_data_objects(pyo.Constraint))
        relations = [constraint.to_bounded_expression(True) for constraint in self._constraints]
        self._functions = Derivatives(
            [o.expr if o.sense == pyo.minimize else -o.expr for o in self._objectives]
            + [body for _, body, _ in relations]
        )
        self._limits = np.zeros((2, self._functions.count))
        self._given = slice(len(self._objectives), len(self._objectives) + len(relations))
        self._limits[:, self._given] = _bounds([(low, high) for low, _, high in relations])
        self._variables = [v for v in self._functions.variables if v is not None]
        self._own = np.array([v is not None for v in self._functions.variables], bool)
        factors = getattr(model, "scaling_factor", pyo.ComponentMap())
        self._sizes = np.array([1 / factors.get(v, np.nan) for v in self._variables])

    def solve(
        self,
        weights: Floats | None = None,
        ceilings: Floats | None = None,
        proceed: Callable[[], bool] = lambda: True,
        options: Mapping[str, Any] | None = None,
    ) -> IpoptResult:
        """Minimise a weighted sum of the objectives, by default the first, under their ceilings.

        Ipopt stops early once `proceed` is false. The variables are left where it ended.
        """
        count = len(self._objectives)
        goal, limits = np.zeros(self._functions.count), self._limits.copy()
        goal[:count] = np.eye(count)[0] if weights is None else weights
        limits[0, :count], limits[1, :count] = -np.inf, np.inf if ceilings is None else ceilings
        wanted = np.isfinite(limits[0]) | np.isfinite(limits[1])
        wanted[self._given] &= np.array([c.active for c in self._constraints], bool)
        x, bounds, sizes = self._start()
        view = _ScaledProgram(
            self._functions, x, sizes, bounds[0] < bounds[1], wanted, goal, proceed
        )
        status = view.run(bounds, limits, _OPTIONS | dict(options or {}))
        for variable, value in zip(self._variables, np.clip(x, *bounds)[self._own].tolist()):
            variable.set_value(value, skip_validation=True)
        self._functions.move(x)
        return IpoptResult(status, self._functions.values[:count].copy(), view.iterations)

    def solve_for(
        self,
        referee: Referee,
        weights: Floats | None = None,
        ceilings: Floats | None = None,
        warm: bool = False,
    ) -> IpoptResult:
        """As `solve`, within a run's budget. An iteration counts as an evaluation.

        It stops soon enough for the point that it has reached to be rounded and judged.
        """
        referee.check()
        allowed = int(min(_ITERATIONS, 0.8 * referee.evaluations_left))
        spare = min(0.1 * referee.seconds_left, 0.5)
        options = {"max_iter": allowed} | (_WARM if warm else {})
        solution = self.solve(weights, ceilings, lambda: referee.seconds_left > spare, options)
        referee.charge(solution.iterations)
        return solution

    def _start(self) -> tuple[Floats, Floats, Floats]:
        """Per column: its value, its two bounds and its usual size."""
        x, sizes = np.zeros(len(self._own)), np.full(len(self._own), np.nan)
        bounds = _bounds([(None, None)] * len(x))
        bounds[:, self._own] = _bounds(
            [(v.value, v.value) if v.fixed else v.bounds for v in self._variables]
        )
        x[self._own] = [variable.value or 0.0 for variable in self._variables]
        x = np.clip(np.nan_to_num(x), *bounds)
        self._functions.lift(x)
        sizes[self._own] = self._sizes
        return x, bounds, np.where(np.isnan(sizes), np.maximum(np.abs(x), 1.0), sizes)


class _ScaledProgram:
    """What Ipopt sees: the free variables and the rows that they move, all scaled.

    The callbacks have cyipopt's names. `x` holds the whole point, and is updated in place.
    """

    def __init__(
        self,
        functions: Derivatives,
        x: Floats,
        sizes: Floats,
        free: Bools,
        wanted: Bools,
        goal: Floats,
        proceed: Callable[[], bool],
    ) -> None:
        self._functions, self._x, self._free, self._proceed = functions, x, free, proceed
        self._sizes, self.iterations = sizes[free], 0
        self._place = np.cumsum(free) - 1
        first, second = functions.jacobian_pattern, functions.hessian_pattern
        self._rows = wanted & (np.bincount(first.rows, free[first.columns], len(wanted)) > 0)
        self._first = np.flatnonzero(self._rows[first.rows] & free[first.columns])
        self._second = np.flatnonzero(free[second.rows] & free[second.columns])
        self._aims = np.flatnonzero((goal[first.rows] != 0) & free[first.columns])

        functions.move(x)
        steepest = np.zeros(len(wanted))
        slopes = np.abs(functions.jacobian()) * (sizes * free)[first.columns]
        np.maximum.at(steepest, first.rows, slopes)
        self._scale = 1 / np.where(steepest > 1e-9, steepest, 1.0)
        self._goal = goal * _STEEPEST / (np.abs(goal * steepest).max() or 1.0)
        self._first_scale = (self._scale[first.rows] * sizes[first.columns])[self._first]
        self._second_scale = (sizes[second.rows] * sizes[second.columns])[self._second]
        self._aim_scale = (self._goal[first.rows] * sizes[first.columns])[self._aims]
        self._aim_place = self._place[first.columns[self._aims]]

    def run(self, bounds: Floats, limits: Floats, options: Mapping[str, Any]) -> int:
        if not len(self._sizes):
            return 0
        lb, ub = bounds[:, self._free] / self._sizes
        cl, cu = (limits * self._scale)[:, self._rows]
        problem = ipopt_library().Problem(len(lb), len(cl), self, lb, ub, cl, cu)
        for option in options.items():
            problem.add_option(*option)
        found, account = problem.solve(self._x[self._free] / self._sizes)
        problem.close()
        if np.isfinite(found).all():
            self._at(found)
        return int(account["status"])

    def objective(self, scaled: Floats) -> float:
        aimed = self._goal != 0
        return float((self._goal[aimed] * self._at(scaled).values[aimed]).sum())

    def gradient(self, scaled: Floats) -> Floats:
        slopes = self._at(scaled).jacobian()[self._aims] * self._aim_scale
        return np.bincount(self._aim_place, slopes, len(scaled)).astype(float)

    def constraints(self, scaled: Floats) -> Floats:
        return self._at(scaled).values[self._rows] * self._scale[self._rows]

    def jacobianstructure(self) -> tuple[Any, Any]:
        pattern = self._functions.jacobian_pattern
        rows = (np.cumsum(self._rows) - 1)[pattern.rows[self._first]]
        return rows, self._place[pattern.columns[self._first]]

    def jacobian(self, scaled: Floats) -> Floats:
        return self._at(scaled).jacobian()[self._first] * self._first_scale

    def hessianstructure(self) -> tuple[Any, Any]:
        pattern = self._functions.hessian_pattern
        return self._place[pattern.rows[self._second]], self._place[pattern.columns[self._second]]

    def hessian(self, scaled: Floats, multipliers: Floats, objective_factor: float) -> Floats:
        weights = objective_factor * self._goal
        weights[self._rows] += multipliers * self._scale[self._rows]
        return self._at(scaled).hessian(weights)[self._second] * self._second_scale

    def intermediate(self, _: int, iteration: int, *progress: float) -> bool:
        self.iterations = iteration
        return self._proceed()

    def _at(self, scaled: Floats) -> Derivatives:
        self._x[self._free] = scaled * self._sizes
        self._functions.move(self._x)
        return self._functions


def _bounds(pairs: list[tuple[float | None, float | None]]) -> Floats:
    """Lower and upper bounds as two rows, infinite where there is none."""
    given = np.array(pairs, float).reshape(-1, 2).T
    return np.where(np.isnan(given), [[-np.inf], [np.inf]], given)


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
