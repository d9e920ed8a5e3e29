"""A sewer as exact solvers and local searches see it: a tree of pipes with fixed flows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pipefront.arrays import Bools, Floats, Ints
from pipefront.evaluators.sewers.laying import Route, lay
from pipefront.evaluators.sewers.limits import (
    LEAST_SLOPE,
    TOP_DOWN,
    TOP_UP,
)
from pipefront.networks.sewers.sewer import Sewer
from pipefront.problems.expressions.terms import Term
from pipefront.problems.goals import Constraint, Objective
from pipefront.problems.sewers.batch import Basis, SewerBatch
from pipefront.problems.sewers.costs import LEVEL_TOLERANCE
from pipefront.problems.sewers.indices import INDICES


class LayingTargets(NamedTuple):
    """Designs as what `lay` is asked for, so that a change to one pipe carries downstream."""

    sizes: Ints
    """(designs, pipes): places in the list of sizes."""
    covers: Floats
    """(designs, 2, pipes): −∞ at an end that lies as high as it can."""
    pumped: Bools


@dataclass(frozen=True)
class Goals:
    """A study's objectives and constraints, sorted by what an exact method can do with them."""

    floors: dict[str, float]
    """The least value that the study allows of each index, a mean of the pipes' by volume."""
    traded: list[str]
    """The indices that the study maximises."""
    indices: list[str]
    """All those that it names."""
    obstacles: list[str]
    """Why dynamic programming cannot solve this study exactly, if so."""


@dataclass(frozen=True)
class PipeTree:
    sewer: Sewer
    """With the flows for which the limits hold."""
    route: Route
    limits: Floats
    """(pipes, sizes, 6), with the columns of `pipe_limits`."""
    basis: Basis
    goals: Goals
    rules: list[Constraint]
    steady: Callable[[Floats], SewerBatch]
    """Designs under those flows."""
    confirms: Callable[[Floats], bool] = lambda design: True
    """Whether a simulation bears out the flows for a design. If not, no bound on cost holds."""

    @property
    def sizes(self) -> Floats:
        return self.route.sizes

    @property
    def shape(self) -> tuple[int, int]:
        """How many pipes, and how many sizes."""
        return len(self.limits), len(self.route.sizes)

    @property
    def ground_fall(self) -> Floats:
        return self.route.ground_up - self.route.ground_down

    def keeps_rules(self, design: Floats) -> bool:
        batch = self.steady(design[None])
        return not any(rule.violation(batch)[0] for rule in self.rules)

    def account(self, design: Floats) -> dict[str, float]:
        """A design's `cost`, its `volume` and its indices, at the fixed flows."""
        batch = self.steady(design[None])
        return {name: float(batch[name].sum()) for name in ("cost", "volume", *self.goals.indices)}

    def sizes_of(self, designs: Floats) -> Ints:
        return np.searchsorted(self.route.sizes, designs[..., : self.shape[0]] - 1e-9)

    def fallback(self, pumps: bool = True) -> Floats:
        """A design that comes near the rules even where none can keep them."""
        shape = (1, self.shape[0])
        covers = np.full((1, 2, shape[1]), -np.inf)
        route = self.route._replace(pumps=self.route.pumps and pumps)
        return lay(route, self.limits, np.full(shape, -1), covers, np.zeros(shape, bool))[0]

    def lay(self, targets: LayingTargets) -> Floats:
        return lay(self.route, self.limits, *targets)

    def covers(self, designs: Floats) -> Floats:
        """(designs, 2, pipes): from the ground to the crown."""
        return self.depths(designs) - designs[:, None, : self.shape[0]]

    def targets(self, designs: Floats) -> LayingTargets:
        """What to ask of `lay` to get these designs."""
        route, sizes = self.route, self.sizes_of(designs)
        limits, depths = self.limits[np.arange(self.shape[0]), sizes], self.depths(designs)
        up, down = depths[:, 0], depths[:, 1]
        inlet = np.full((len(designs), self.shape[0] + 1), -np.inf)
        np.maximum.at(inlet.T, route.drains_to, (down - route.offset[sizes]).T)
        inlet = inlet[:, :-1] + route.offset[sizes]
        pumped = up < inlet - LEVEL_TOLERANCE
        highest_up = np.maximum(np.where(pumped, -np.inf, inlet), limits[..., TOP_UP])
        sink = limits[..., LEAST_SLOPE] * route.length - self.ground_fall
        highest = np.stack([highest_up, np.maximum(up + sink, limits[..., TOP_DOWN])], axis=1)
        covers = np.where(depths > highest + LEVEL_TOLERANCE, self.covers(designs), -np.inf)
        return LayingTargets(sizes, covers, pumped)

    def depths(self, designs: Floats) -> Floats:
        """(designs, 2, pipes): from the ground to the invert."""
        inverts = designs.reshape(len(designs), 3, -1)[:, 1:]
        return np.stack([self.route.ground_up, self.route.ground_down]) - inverts


def sort_goals(
    objectives: list[Objective], constraints: list[Constraint], held: list[Constraint]
) -> Goals:
    """`held` are the constraints that the limits of a tree keep."""
    terms = [o.term for o in objectives] + [c.gap for c in constraints]
    goals = Goals({}, [], [name for name in INDICES if any(name in t.names for t in terms)], [])
    has_cost, kept = False, set(map(id, held))
    for objective in objectives:
        name = _metric(objective.term)
        if name in INDICES and objective.sign < 0:
            goals.traded.append(name)
        elif name == "cost" and objective.sign > 0:
            has_cost = True
        else:
            goals.obstacles.append(f"'{objective.name}' is neither least cost nor a best index")
    if not has_cost:
        goals.obstacles.append("no objective is `minimize: cost`")
    for constraint in constraints:
        name = _metric(constraint.value)
        if name in INDICES and constraint.sign < 0 and constraint.limit.constant:
            floor = float(np.nanmax(constraint.limit.value))
            goals.floors[name] = max(floor, goals.floors.get(name, floor))
        elif id(constraint) not in kept:
            goals.obstacles.append(
                f"'{constraint.text}' is neither a fixed limit on a pipe nor an index's floor"
            )
    return goals


def _metric(term: Term) -> str:
    """The name that a term consists of, if it is only that."""
    return term.value if term.operation == "name" else ""
