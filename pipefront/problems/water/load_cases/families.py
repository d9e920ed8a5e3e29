"""A fire at each junction, each link closed, and uncertain demand."""

import math
from abc import abstractmethod
from collections.abc import Collection, Mapping, Sequence
from copy import copy
from typing import Any, Self

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.errors import InputError, listing
from pipefront.evaluators.compiled.lanes import LANES
from pipefront.networks.water.network import WaterNetwork
from pipefront.problems.families.family import Z_95, Family
from pipefront.problems.margins import clock
from pipefront.problems.water.load_cases.batch import CaseBatch
from pipefront.problems.water.load_cases.case import Case
from pipefront.problems.water.load_cases.rows import Members

_VALUES_IN_CACHE = 300_000
_USUAL_DRAWS, _FEWEST_DRAWS, _DRAWN_VALUES, _MOST_VALUES = 20_000, 2_000, 2_000_000, 30_000_000
_SEARCH_ERRORS = Z_95 + 2.33 * math.sqrt(2)
"""By how many standard errors the search aims above the confidence.

Verification takes the first term for its interval. The second lets the two samples differ as much
as they do once in a hundred times.
"""


class WaterFamily(Family):
    def __init__(self, case: Case, network: WaterNetwork) -> None:
        self.name, self.case = case.name, case
        load = case.load
        duration = network.duration if load.duration is None else load.duration
        span = f"for {duration / 3600:g} h" if duration else "at one instant"
        self.conditions = f"at {listing(map(clock, load.times))}" if load.times else span
        self.conditions += f" from {clock(load.start)}" if load.start else ""
        self.states = int(max(load.times, default=duration) // network.step) + 1
        self.rows_at_once = LANES * max(
            _VALUES_IN_CACHE // (self.states * len(network.links) * LANES), 1
        )

    @abstractmethod
    def members(self, numbers: Ints) -> Members: ...

    def solve(self, batch: Any, members: Ints, proof: bool = False) -> CaseBatch:
        return batch.facing(self.case, self.members(members), proof)


class ListedFamily(WaterFamily):
    """A member for each of some elements."""

    def __init__(self, case: Case, network: WaterNetwork, ids: Sequence[str]) -> None:
        super().__init__(case, network)
        self.ids = self._named = list(ids)

    def __len__(self) -> int:
        return len(self.ids)

    def whole(self) -> Self:
        """With the members that are left out."""
        family = copy(self)
        family.ids = self._named
        return family

    def leave_out(self, ids: Collection[str], verb: str, named: str, why: str = "") -> None:
        if ids:
            more = " more" * bool(self.omitted)
            count = f"{len(ids):,}{more} of its {len(self._named):,} {self.what}"
            sentence = f"Load case '{self.name}' {verb} {count}{why}: {named}."
            gone = set(ids)
            self.ids = [name for name in self.ids if name not in gone]
            self.left_out = [*self.left_out, sentence]
            self.omitted = [*self.omitted, *ids]


class Fires(ListedFamily):
    what = "fires"

    def __init__(self, case: Case, network: WaterNetwork, ids: Sequence[str], flow: float) -> None:
        super().__init__(case, network, ids)
        self.flow = flow

    def label(self, member: int) -> str:
        return f"fire at {self.ids[member]}"

    def members(self, numbers: Ints, flows: Floats | None = None) -> Members:
        flows = np.full(len(numbers), self.flow) if flows is None else flows
        return Members(self, numbers, fires=[self.ids[k] for k in numbers], fire_flow=flows)


class Closures(ListedFamily):
    what = "closures"

    def __init__(self, case: Case, network: WaterNetwork, cut_off: Mapping[str, list[str]]) -> None:
        super().__init__(case, network, list(cut_off))
        self.cut_off = cut_off
        """By link, the junctions that it alone feeds. Links that are left out are here too."""

    def set_aside(self, dry: Mapping[str, Sequence[str]]) -> None:
        """Leave out the links whose closure leaves these junctions dry, whatever the design."""
        links = sorted(filter(dry.get, dry), key=lambda link: -len(dry[link]))
        named = listing(f"{link} (junction {listing(dry[link], 2)})" for link in links)
        self.leave_out(
            links, "sets aside", named, ", as they cut off customers whatever the design"
        )

    def label(self, member: int) -> str:
        return f"{self.ids[member]} closed"

    def members(self, numbers: Ints) -> Members:
        links = [self.ids[k] for k in numbers]
        return Members(self, numbers, closed=links, stranded=[self.cut_off[k] for k in links])


class Draws(WaterFamily):
    """Each junction's demand is normal, independent and never negative.

    The search has one fixed set of draws, so that a design always scores the same. A design may
    come to suit those, so it is verified on another set.
    """

    what = "fresh draws of demand"
    drawn = True

    def __init__(
        self, case: Case, network: WaterNetwork, spread: float, confidence: float, count: int | None
    ) -> None:
        super().__init__(case, network)
        self.junctions, self.spread, self.confidence = network.junctions, spread, confidence
        # With fewer, the search would have to hold in every draw and still fall short.
        fewest = math.ceil(2 * _SEARCH_ERRORS**2 * confidence / (1 - confidence))
        usual = np.clip(
            _DRAWN_VALUES // (self.states * len(self.junctions)), _FEWEST_DRAWS, _USUAL_DRAWS
        )
        self._count = count or max(int(usual), fewest)
        if self._count < fewest:
            raise InputError(f"a confidence of {confidence:g} takes at least {fewest:,} draws.")
        if self._count * len(self.junctions) > _MOST_VALUES:
            raise InputError(
                f"{self._count:,} draws of {len(self.junctions):,} demands are too many to hold. "
                "Lower `draws` or `confidence`."
            )
        self._errors, self.factors = _SEARCH_ERRORS, self._draw(0)

    def __len__(self) -> int:
        return self._count

    @property
    def forgiven(self) -> int:
        share = 1 - self.confidence
        error = math.sqrt(share * self.confidence / len(self))
        return math.floor((share - self._errors * error) * len(self))

    def forgiven_of(self, count: int) -> int:
        """A small sample is given the benefit of one standard error."""
        share = self.forgiven / len(self)
        doubt = math.sqrt(count * share * (1 - share) * (1 - count / len(self)))
        return self.forgiven if count == len(self) else math.ceil(share * count + doubt)

    def for_proof(self) -> Self:
        """A design passes if the whole 95% interval of its share lies above the confidence."""
        fresh = copy(self)
        fresh._errors, fresh.factors = Z_95, self._draw(1)
        return fresh

    def label(self, member: int) -> str:
        return f"draw {member + 1}"

    def members(self, numbers: Ints) -> Members:
        return Members(self, numbers, junctions=self.junctions, factors=self.factors[numbers])

    def _draw(self, stream: int) -> Floats:
        normal = np.random.default_rng(stream).standard_normal((len(self), len(self.junctions)))
        return np.maximum(1 + self.spread * normal, 0.0)
