"""A sewer as exact solvers and local searches see it: a tree of pipes with fixed flows."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pipefront.arrays import Array, Bools, Floats, Ints
from pipefront.evaluators.sewers.laying import AT_TRUE_FLOWS, DrainageTrees, lay, needed_covers
from pipefront.evaluators.sewers.loads import DRY
from pipefront.evaluators.sewers.site import GRAVITY_ONLY, LEAST_SLOPE, MOST_SLOPE, site_limits
from pipefront.networks.sewers.sewer import Sewer, downstream_order
from pipefront.problems.expressions.terms import Given, Term
from pipefront.problems.goals import Constraint
from pipefront.problems.metrics import Metrics
from pipefront.problems.sewers.basis import Basis
from pipefront.problems.sewers.batch import SewerBatch
from pipefront.problems.sewers.goals import Goals, PipeTerm, Place
from pipefront.problems.sewers.metrics import METRICS
from pipefront.problems.sewers.site.trenches import FixedLimit, build_site

_AT_ONCE = 30_000


@dataclass
class _OnePipe:
    """Stands in for the problem, in the batches of one pipe."""

    basis: Basis
    data: dict[str, Term] = field(default_factory=dict)
    metrics: Metrics = field(default_factory=lambda: METRICS)


@dataclass(frozen=True)
class LocalPrices:
    """Prices are infinite where a limit is broken."""

    sewer: Sewer
    basis: Basis
    terms: list[PipeTerm]

    @property
    def on_drops(self) -> bool:
        return any(term.place in ("drop", "invert_drop") for term in self.terms)

    def concern(self, pipe: int, *places: Place) -> list[PipeTerm]:
        return [term for term in self.terms if term.place in places and term.pipes[pipe]]

    def of_laying(self, pipe: int, ways: Floats, forced: bool = False) -> Floats:
        """For rows of a size's place, and the depths to the invert at the upper and lower end."""
        prices, terms = np.zeros(len(ways)), self.concern(pipe, "pipe")
        for first in range(0, len(ways) * bool(terms), _AT_ONCE):
            part = slice(first, first + _AT_ONCE)
            batch = self.batch(pipe, ways[part], forced)
            for term in terms:
                prices[part] += np.array(term.price(pipe, batch), ndmin=3).max(axis=0)[:, 0]
        return prices

    def of_drops(self, pipe: int) -> Floats:
        """(kinds, sizes or 1, heights): a table for the step from a pipe into the next.

        The first kind is by the aligned line, and has the price of a drop manhole. Any second is by
        the step between the inverts.
        """
        costs, sizes = self.basis.costs, self.basis.rules.sizes[:, None]
        if not self.on_drops:
            return costs.drop_prices[None, None]
        pipes: dict[str, Floats | float] = {"diameter": sizes, "joined": 1.0}
        tables = [costs.drop_prices[None] + self._total(pipe, "drop", costs.drop_heights, **pipes)]
        if any(term.place == "invert_drop" for term in self.terms):
            tables.append(self._total(pipe, "invert_drop", costs.drop_heights, **pipes))
        return np.stack(np.broadcast_arrays(*tables))

    def of_lifts(self, pipe: int, lifts: Floats) -> Floats:
        """Beyond what the pipe costs with no station."""
        without = np.nan_to_num(self._total(pipe, "lift", 0.0), posinf=0.0)
        return self._total(pipe, "lift", lifts) - without

    def batch(self, pipe: int, ways: Floats, forced: bool) -> SewerBatch:
        """Of a sewer that has only this pipe, with a design for each of the ways."""
        basis, sewer = self.basis, self.sewer.only(pipe)
        ground, crossings = basis.ground.on(pipe), basis.crossings.on(pipe)
        problem = _OnePipe(replace(basis, rainfall=None, ground=ground, crossings=crossings))
        designs = np.column_stack(
            [
                basis.rules.sizes[ways[:, 0].astype(int)],
                sewer.ground_up - ways[:, 1],
                sewer.ground_down - ways[:, 2],
                np.full(len(ways), forced),
            ]
        )
        return SewerBatch(problem, designs, sewer)

    def _total(
        self, pipe: int, place: Place, height: Floats | float, **known: Floats | float
    ) -> Floats:
        sewer = self.sewer
        dry = sewer.flow[pipe] if sewer.carried is None else sewer.carried[pipe, DRY]
        given = Given(length=sewer.length[pipe], flow=sewer.flow[pipe], dry_flow=dry, **known)
        given[place] = height
        return sum((term.price(pipe, given) for term in self.concern(pipe, place)), np.zeros(()))


class TreeLimits:
    """What the rules, and the study's fixed limits on pipes, leave open to a tree."""

    def __init__(self, sewer: Sewer, basis: Basis, bounds: list[FixedLimit]) -> None:
        self._sewer, self._basis, self._bounds = sewer, basis, bounds
        carried = np.zeros((len(sewer.pipes), 3)) if sewer.carried is None else sewer.carried
        tree = downstream_order(sewer.drains_to), sewer.drains_to, 0 * sewer.drains_to, carried
        rows: list[Array] = [np.array(part[None], order="C") for part in tree]
        self.route = DrainageTrees(build_site(sewer, basis, bounds), *rows)

    def at(self, flow: Floats, tighter: Iterable[FixedLimit] = (), margin: float = 0.0) -> Floats:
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
class PipeTree:
    sewer: Sewer
    """With the flows for which the limits hold."""
    route: DrainageTrees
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
    offered: Callable[[Floats], Floats] = lambda design: design
    """A design of this tree, as one of the problem."""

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

    @cached_property
    def local(self) -> LocalPrices:
        """What the objective adds to `cost`, in its unit, and the limits that are no rules."""
        objective, pipes = self.goals.objective, np.ones(self.shape[0], bool)
        terms = objective.scaled_terms(1 / self._worth)
        if objective.weight != self._worth:  # The programme counts each price once by itself.
            price = Term("name", value="pipe_cost")
            terms.append(PipeTerm(price, "pipe", pipes, objective.weight / self._worth - 1))
        return LocalPrices(self.sewer, self.basis, terms + [term for _, term in self.goals.limits])

    @cached_property
    def usual_volume(self) -> float:
        """The pipes' volume in an ordinary design. Multipliers are prices per m³, as suits an
        index, so a limit on a sum is scaled by this."""
        return float(self.steady(self.fallback()[None])["volume"].sum())

    def keeps_rules(self, design: Floats) -> bool:
        """And the study's limits on single pipes."""
        batch = self.steady(design[None])
        limits = [*self.rules, *(limit for limit, _ in self.goals.limits)]
        return not any(limit.violation(batch)[0] for limit in limits)

    def account(self, design: Floats) -> dict[str, float]:
        """A design's `volume`, its indices and sums, and as `cost` what the programme minimises."""
        batch = self.steady(design[None])
        found = {name: float(batch[name].sum()) for name in ("volume", *self.goals.indices)}
        for name, spare in self.goals.sums.items():
            found[name] = spare.value(batch) * self.usual_volume / found["volume"]
        return found | {"cost": self.goals.objective.value(batch) / self._worth}

    @cached_property
    def _worth(self) -> float:
        """What a unit of `cost` is worth in the objective, or about that if it names no cost."""
        if (objective := self.goals.objective).weight > 0:
            return objective.weight
        batch = self.steady(self.fallback()[None])
        worth = abs(objective.value(batch) / batch["cost"][0])
        return worth if 0 < worth < np.inf else 1.0

    def sizes_of(self, designs: Floats) -> Ints:
        return np.searchsorted(self.sizes, designs[..., : self.shape[0]] - 1e-9)

    def fallback(self, pumps: bool = True) -> Floats:
        """A design that comes near the rules even where none can keep them."""
        shape = (1, self.shape[0])
        covers = np.full((1, 2, shape[1]), -np.inf)
        site = self.route.site if pumps else self.route.site._replace(pumps=GRAVITY_ONLY)
        targets = np.full(shape, -1), covers, np.zeros(shape, np.int64)
        return lay(self.route._replace(site=site), self._laying_limits, *targets)[0]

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
