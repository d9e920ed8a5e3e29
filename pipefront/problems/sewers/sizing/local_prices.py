"""What a study's own costs and limits on single pipes add to each way of building one."""

from dataclasses import dataclass, field, replace

import numpy as np

from pipefront.arrays import Floats
from pipefront.evaluators.sewers.loads import DRY
from pipefront.networks.sewers.sewer import Sewer
from pipefront.problems.expressions.terms import Given, Term
from pipefront.problems.metrics import Metrics
from pipefront.problems.sewers.basis import Basis
from pipefront.problems.sewers.batch import SewerBatch
from pipefront.problems.sewers.goals import PipeTerm, Place
from pipefront.problems.sewers.metrics import METRICS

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
