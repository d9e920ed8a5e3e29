"""Bijari's method, from "Economic diameter of the mains of water distribution networks"."""

from typing import Annotated

import numpy as np
from pydantic import Field

from pipefront.arrays import Array, Floats
from pipefront.errors import InputError, at, listing
from pipefront.problems.mains import HasMains, Mains
from pipefront.problems.problem import Problem
from pipefront.problems.rounding import buildable, genes_of
from pipefront.settings import Count
from pipefront.solvers.bijari.capacities import choices
from pipefront.solvers.bijari.routing import Routing, route
from pipefront.solvers.referee import Referee
from pipefront.solvers.repair import repair
from pipefront.solvers.solver import Solver

FIRE_VELOCITY = 2.0  # m/s
_ROUNDS = 6


class ShortestPath(Solver):
    """Bijari's method: route demands along shortest paths, and size the pipes for those flows."""

    multi_objective = False

    exponent: Annotated[float, Field(gt=0)] | None = None
    """m in the price K·D^m. The paper's is 2. By default it is fitted to the catalogue."""
    fire_flow: str | None = None
    """Every new pipe is to carry this on top of its own flow at no more than 2 m/s."""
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
            raise InputError(
                f"it cannot route flows through these {listing(unmodelled)}. Use auto."
            )
        self._fire_flow(problem)

    def patience(self, problem: Problem) -> int:
        return 10**12  # It ends by itself.

    def solve(self, referee: Referee, rng: np.random.Generator) -> None:
        from pipefront.solvers.bijari.sizing import Sizing

        problem = referee.problem
        assert isinstance(problem, HasMains)
        mains = problem.mains()
        referee.evaluate_designs(mains.largest())  # However short the budget, there is a design.
        design = np.where(mains.optional, 0, mains.largest())
        variable = mains.options.variable
        new = (variable >= 0) & ~mains.optional[variable]
        try:
            for round_ in range(_ROUNDS):
                # Real demands are at junctions, so later rounds take the flows of the last design.
                routings = _routings(referee, mains, design, new & (round_ == 0))
                limits = self._diameter_limits(problem, routings)
                options = choices(mains, routings[0].peak, *limits, self.exponent)
                sizing = Sizing(referee, mains, routings, options)
                values = sizing.solve(self.part_size)
                referee.notes["continuous_cost_at_fitted_prices"] = sizing.cost
                designs = buildable(mains, values)
                found = referee.evaluate_designs(designs)
                settled, design = round_ and np.allclose(design, designs[0], atol=1e-3), designs[0]
                if settled or (found.feasible.any() and round_):
                    break
            if not (mains.split and found.feasible.any()):
                repair(referee, np.rint(genes_of(mains, problem.options, values)).astype(int))
        finally:
            if referee.best is not None and referee.best.feasible[0]:
                referee.notes["rounded"] = float(referee.best.objectives[0, 0])

    def _fire_flow(self, problem: Problem) -> float:
        if self.fire_flow is None:
            return 0.0
        with at("fire_flow"):
            term = problem.scope.term(self.fire_flow, like=problem.scope.names["flow"])
            if not term.constant or term.per or term.dimension is None or term.value <= 0:
                raise InputError("give fire_flow as a flow with its unit, as in '30 L/s'.")
        return float(term.value)

    def _diameter_limits(self, problem: Problem, routings: list[Routing]) -> tuple[Floats, Floats]:
        """Per link, the narrowest and the widest that keep its velocity within limits."""
        flows = np.array([routing.peak for routing in routings])
        fastest = np.array([routing.loading.max_velocity for routing in routings])
        slowest = np.array([routing.loading.min_velocity for routing in routings])
        least = (flows / np.maximum(fastest, 1e-9)).max(axis=0)
        if fire := self._fire_flow(problem):
            least = np.maximum(least, (flows[0] + fire) / FIRE_VELOCITY)
        most = np.where(slowest > 0, flows / np.maximum(slowest, 1e-9), np.inf).min(axis=0)
        return np.sqrt(4 / np.pi * least), np.sqrt(4 / np.pi * most)


def _routings(referee: Referee, mains: Mains, design: Array, new: Array) -> list[Routing]:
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
