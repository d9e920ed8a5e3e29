"""A sewer as exact solvers and local searches see it: a tree of pipes with fixed flows."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pipefront.arrays import Array, Bools, Floats, Ints
from pipefront.evaluators.sewers.laying import AT_TRUE_FLOWS, Route, lay, needed_covers
from pipefront.evaluators.sewers.limits import LEAST_SLOPE, MOST_SLOPE
from pipefront.evaluators.sewers.loads import DRY
from pipefront.evaluators.sewers.site import GRAVITY_ONLY, site_limits
from pipefront.networks.sewers.sewer import Sewer, downstream_order
from pipefront.problems.expressions.terms import Term
from pipefront.problems.goals import Constraint, Objective
from pipefront.problems.sewers.basis import Basis
from pipefront.problems.sewers.batch import SewerBatch
from pipefront.problems.sewers.indices import INDICES
from pipefront.problems.sewers.site.bounds import Bound
from pipefront.problems.sewers.site.trenches import build_site


class TreeLimits:
    """What the rules, and the study's fixed limits on pipes, leave open to a tree."""

    def __init__(self, sewer: Sewer, basis: Basis, bounds: list[Bound]) -> None:
        self._sewer, self._basis, self._bounds = sewer, basis, bounds
        carried = np.zeros((len(sewer.pipes), 3)) if sewer.carried is None else sewer.carried
        tree = downstream_order(sewer.drains_to), sewer.drains_to, 0 * sewer.drains_to, carried
        rows: list[Array] = [np.array(part[None], order="C") for part in tree]
        self.route = Route(build_site(sewer, basis, bounds), *rows)

    def at(self, flow: Floats, tighter: Iterable[Bound] = (), margin: float = 0.0) -> Floats:
        """(pipes, sizes, `COLUMNS`). A `margin` keeps that share inside velocities and fillings."""
        site, sewer = self.route.site._replace(margin=float(margin)), self._sewer
        if tighter := list(tighter):
            site = build_site(sewer, self._basis, self._bounds + tighter, margin)
        dry = flow if sewer.carried is None else sewer.carried[:, DRY]
        return site_limits(site, np.array(flow, float), np.array(dry, float))


def usable(limits: Floats) -> Bools:
    """(pipes, sizes): whether any slope keeps the rules."""
    return limits[..., LEAST_SLOPE] <= limits[..., MOST_SLOPE]


class LayingTargets(NamedTuple):
    """Designs as what `lay` is asked for, so that a change to one pipe carries downstream."""

    sizes: Ints
    """(designs, pipes): places in the list of sizes."""
    covers: Floats
    """(designs, 2, pipes): −∞ at an end that lies as high as it can."""
    pumped: Ints
    """(designs, pipes): 0, `STATION` or `FORCE_MAIN`."""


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
    """(pipes, sizes, `COLUMNS`)."""
    basis: Basis
    goals: Goals
    rules: list[Constraint]
    steady: Callable[[Floats], SewerBatch]
    """Designs under those flows, or by the rational method under their own."""
    at_flows: Callable[[Floats], "PipeTree"]
    """The same tree, for other flows."""
    confirms: Callable[[Floats], bool] = lambda design: True
    """Whether a simulation bears out the flows for a design. If not, no bound on cost holds."""

    @property
    def sizes(self) -> Floats:
        return self.route.site.sizes

    @property
    def shape(self) -> tuple[int, int]:
        """How many pipes, and how many sizes."""
        return len(self.limits), len(self.sizes)

    @property
    def ground_fall(self) -> Floats:
        return self.sewer.ground_up - self.sewer.ground_down

    @property
    def timed(self) -> bool:
        """Whether flows follow a design's own times of concentration, so that these are a guess."""
        return self.basis.rainfall is not None

    def keeps_rules(self, design: Floats) -> bool:
        batch = self.steady(design[None])
        return not any(rule.violation(batch)[0] for rule in self.rules)

    def account(self, design: Floats) -> dict[str, float]:
        """A design's `cost`, its `volume` and its indices, at the fixed flows."""
        batch = self.steady(design[None])
        return {name: float(batch[name].sum()) for name in ("cost", "volume", *self.goals.indices)}

    def sizes_of(self, designs: Floats) -> Ints:
        return np.searchsorted(self.sizes, designs[..., : self.shape[0]] - 1e-9)

    def fallback(self, pumps: bool = True) -> Floats:
        """A design that comes near the rules even where none can keep them."""
        shape = (1, self.shape[0])
        covers = np.full((1, 2, shape[1]), -np.inf)
        site = self.route.site if pumps else self.route.site._replace(pumps=GRAVITY_ONLY)
        wishes = np.full(shape, -1), covers, np.zeros(shape, np.int64)
        return lay(self.route._replace(site=site), self._laying_limits, *wishes)[0]

    def lay(self, targets: LayingTargets) -> Floats:
        return lay(self.route, self._laying_limits, *targets)

    def settled(self, design: Floats) -> Floats:
        """A design that was made for the fixed flows, laid again for its own."""
        return self.lay(self._targets(design[None], self.limits))[0] if self.timed else design

    def covers(self, designs: Floats) -> Floats:
        """(designs, 2, pipes): from the ground to the crown."""
        return self.depths(designs) - designs[:, None, : self.shape[0]]

    def targets(self, designs: Floats) -> LayingTargets:
        """What to ask of `lay` to get these designs."""
        return self._targets(designs, self._laying_limits)

    def depths(self, designs: Floats) -> Floats:
        """(designs, 2, pipes): from the ground to the invert."""
        inverts = designs.reshape(len(designs), -1, self.shape[0])[:, 1:3]
        return np.stack([self.sewer.ground_up, self.sewer.ground_down]) - inverts

    @property
    def _laying_limits(self) -> Floats:
        return AT_TRUE_FLOWS if self.timed else self.limits

    def _targets(self, designs: Floats, limits: Floats) -> LayingTargets:
        sizes, pumped = self.sizes_of(designs), np.zeros((len(designs), self.shape[0]), np.int64)
        if self.basis.costs.pumps:
            batch = self.steady(designs)
            pumped = pumped + batch.pumped + batch.forced
        covers = needed_covers(self.route, limits, sizes, self.covers(designs), pumped)
        return LayingTargets(sizes, covers, pumped)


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
            floor = float(np.nanmax(constraint.limit.value + constraint.inset))
            goals.floors[name] = max(floor, goals.floors.get(name, floor))
        elif id(constraint) not in kept:
            goals.obstacles.append(
                f"'{constraint.text}' is neither a fixed limit on a pipe nor an index's floor"
            )
    return goals


def _metric(term: Term) -> str:
    """The name that a term consists of, if it is only that."""
    return term.value if term.operation == "name" else ""
