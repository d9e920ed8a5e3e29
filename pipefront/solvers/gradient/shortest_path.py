"""Bijari's method, from "Economic diameter of the mains of water distribution networks"."""

from importlib import import_module
from typing import Annotated

import numpy as np
from pydantic import Field

from pipefront.arrays import Array, Bools, Floats
from pipefront.errors import InputError, at, listing
from pipefront.problems.problem import Problem
from pipefront.problems.water.mains.arrays import HasMains, Mains
from pipefront.problems.water.mains.rounding import SNAP, buildable, genes_of
from pipefront.settings import Count
from pipefront.solvers.gradient.bijari.capacities import choices
from pipefront.solvers.gradient.bijari.routing import RoutedFlows, route
from pipefront.solvers.gradient.nlp.library import ipopt_library
from pipefront.solvers.gradient.repair import repair
from pipefront.solvers.referee import Referee
from pipefront.solvers.solver import Solver

FIRE_VELOCITY = 2.0  # m/s
_FURTHER_PASSES = 5


class ShortestPath(Solver):
    """Bijari's method: route demands along shortest paths, and size the pipes for those flows."""

    multi_objective = False
    uses_own_models = True

    exponent: Annotated[float, Field(gt=0, le=10)] | None = None
    """m in the price K·D^m. The paper's is 2. By default it is fitted to the catalogue."""
    fire_flow: str | None = None
    """Every sized pipe is to carry this on top of its own flow at no more than 2 m/s."""
    part_size: Count = 1000
    """The most junctions whose pipes are sized together."""

    def check(self, problem: Problem) -> None:
        super().check(problem)
        if not isinstance(problem, HasMains):
            raise InputError("it sizes pressurised pipes only. Use a solver such as auto.")
        objective = problem.objectives[0]
        if objective.term.names != {"cost"} or objective.sign < 0:
            raise InputError("it minimises cost only. Use auto or ipopt.")
        if unmodelled := problem.mains().unmodelled:
            raise InputError(f"it cannot route flows with {listing(unmodelled)}. Use auto.")
        self._fire_flow(problem)
        ipopt_library()
        import_module("pipefront.solvers.gradient.bijari.sizing")  # Before any run's clock starts.

    def patience(self, problem: Problem) -> int:
        return 10**12  # It ends by itself.

    def solve(self, referee: Referee, rng: np.random.Generator) -> None:
        problem = referee.problem
        assert isinstance(problem, HasMains)
        mains = problem.mains()
        referee.evaluate_designs(mains.largest())  # However short the budget, there is a design.
        try:
            self._design(referee, mains)
        finally:
            if referee.best is not None and referee.best.feasible[0]:
                referee.notes["after_rounding"] = float(referee.best.objectives[0, 0])

    def _design(self, referee: Referee, mains: Mains) -> None:
        """The paper's pass, further ones, and a repair.

        Water is really drawn at junctions, not at balance points. So each further pass sizes the
        pipes for the flows that the last design has.
        """
        variable = mains.options.variable
        new = (variable >= 0) & ~mains.optional[variable]
        design = np.where(mains.optional, 0, mains.largest())
        designs = buildable(mains, self._size(referee, mains, design, new)[0])
        referee.evaluate_designs(designs)
        for _ in range(_FURTHER_PASSES):
            design = designs[0]
            values, floors = self._size(referee, mains, design, np.zeros_like(new))
            designs = buildable(mains, values)
            feasible = bool(referee.evaluate_designs(designs).feasible.any())
            if feasible or np.allclose(design, designs[0], atol=SNAP):
                break
        if not (mains.split and feasible):
            genes, lowest = (genes_of(mains, referee.problem.options, v) for v in (values, floors))
            # The study's own limits are judged, but nothing else would uphold the shortcut.
            repair(referee, genes, lowest=lowest if self.fire_flow else 0)

    def _size(
        self, referee: Referee, mains: Mains, design: Array, new: Bools
    ) -> tuple[Floats, Floats]:
        """Fractional options, and the least that the velocity limits allow."""
        from pipefront.solvers.gradient.bijari.sizing import FixedFlowSizing

        routings = _routings(referee, mains, design, new)
        limits = self._diameter_limits(referee.problem, routings)
        options = choices(mains, routings[0].peak, *limits, self.exponent)
        sizing = FixedFlowSizing(referee, mains, routings, options)
        values = sizing.solve(self.part_size)
        referee.notes["continuous_optimum_at_fitted_prices"] = float(sizing.cost)
        floors = [choice.option(choice.floor) for choice in options]
        return values, np.pad(floors, (0, len(values) - len(floors)))

    def _fire_flow(self, problem: Problem) -> float:
        if self.fire_flow is None:
            return 0.0
        with at("fire_flow"):
            scope = problem.scope.built_in
            term = scope.term(self.fire_flow)
            is_flow = term.dimension == scope.names["flow"].dimension
            if not term.constant or term.per or not is_flow or term.value <= 0:
                raise InputError("give fire_flow as a flow with its unit, as in '30 L/s'.")
        return float(term.value)

    def _diameter_limits(
        self, problem: Problem, routings: list[RoutedFlows]
    ) -> tuple[Floats, Floats]:
        """Per link, the narrowest and the widest that keep its velocity within limits."""
        flows = np.array([routing.peak for routing in routings])
        fastest = np.array([routing.loading.max_velocity for routing in routings])
        slowest = np.array([routing.loading.min_velocity for routing in routings])
        least = (flows / np.maximum(fastest, 1e-9)).max(axis=0)
        if fire := self._fire_flow(problem):
            least = np.maximum(least, (flows[0] + fire) / FIRE_VELOCITY)
        most = np.where(slowest > 0, flows / np.maximum(slowest, 1e-9), np.inf).min(axis=0)
        return np.sqrt(4 / np.pi * least), np.sqrt(4 / np.pi * most)


def _routings(referee: Referee, mains: Mains, design: Array, new: Bools) -> list[RoutedFlows]:
    """One for each loading, beginning with the base case's heaviest."""
    referee.charge(1)
    batch, laid = referee.problem.batch(design[None]), mains.beside >= 0
    cases = dict.fromkeys(loading.case for loading in mains.loadings)
    flows = np.tile(mains.flows(design[None]), (len(mains.loadings), 1))
    flows[:, mains.is_pipe] = np.concatenate([batch.case(case)["flow"][:, 0] for case in cases])
    flows = np.nan_to_num(flows)
    flows[:, mains.beside[laid]] += flows[:, laid]
    routings = [route(mains, *state, new) for state in zip(mains.loadings, flows)]
    return sorted(routings, key=lambda r: (r.loading.case != "", -r.loading.demand.sum()))
