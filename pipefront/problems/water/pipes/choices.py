"""Which pipes are designed, which of them go together, and what each may become."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pipefront.arrays import Bools, Ints
from pipefront.errors import InputError, at, listing
from pipefront.networks.inputs import Inputs
from pipefront.networks.water.catalogue import read_catalogue
from pipefront.networks.water.network import WaterNetwork
from pipefront.problems.water.pipes.offers import Action, Offer, conveyance, make_offer
from pipefront.problems.water.pipes.prices import PipeData, Pricing
from pipefront.problems.water.pipes.settings import CatalogueSource, PipeSettings
from pipefront.problems.water.selection import select_pipes

_PRICED = ("line", "replace", "duplicate")
_GROUP_TERMS = ("action", "keep", "shrink", "min_diameter", *_PRICED)


@dataclass(frozen=True, eq=False)
class PipeChoice:
    """One variable: what is done to some of the user's pipes."""

    name: str
    pipes: list[str]
    offer: Offer
    places: Ints
    """Of its pipes among the offer's."""
    columns: Ints
    """Per option, its column of the offer."""

    @property
    def options(self) -> int:
        return len(self.columns)

    @property
    def optional(self) -> bool:
        """Whether option 0 is to buy nothing."""
        return bool(self.columns[0] == 0)


class Choices:
    """Reads a study's pipes. `variables` go in the order of their first pipes in the file."""

    def __init__(self, settings: Any, network: WaterNetwork, inputs: Inputs) -> None:
        self._settings, self._network, self._inputs = settings, network, inputs
        self._lax = bool(settings.defaults)
        self._data = PipeData(settings.pipe_data, network, inputs)
        self.variables: list[PipeChoice] = []
        self.pricings: dict[str, Pricing] = {}
        """One for each catalogue."""
        self._stuck: list[str] = []
        self._aged: dict[str, None] = {}
        if settings.catalogue is not None:
            with at("catalogue"):
                self._pricing(settings.catalogue)
        grouped = self._read_groups()
        with at("pipes"):
            singles = [p for p in select_pipes(settings.pipes, network) if p not in grouped]
        if singles:
            self._add(settings, singles, None)
        self.variables.sort(key=lambda choice: network.link_index[choice.pipes[0]])

    @property
    def remarks(self) -> list[str]:
        remarks = [
            f"The terms under `{key}` are not used, as no `action` that they apply to names it."
            for key in self._idle_terms()
        ]
        if self._stuck:
            remarks.append(
                f"{len(self._stuck):,} pipe(s) are left as they are, since the catalogue and the "
                f"rules offer nothing for them: {listing(self._stuck)}."
            )
        if self._aged:
            remarks.append(
                f"The catalogue gives no roughness. Pipe {listing(list(self._aged))} has aged, so "
                "a new pipe there gets a usual one. Elsewhere it gets the old pipe's."
            )
        return remarks

    def _idle_terms(self) -> list[str]:
        """The actions that the problem or a group gives terms for, but does not allow."""
        settings = self._settings
        offers = {choice.offer for choice in self.variables}
        anywhere = [Action(action).name.lower() for offer in offers for action in offer.action]
        idle = settings.model_fields_set - {*anywhere}
        for group in settings.groups:
            idle |= group.model_fields_set - {*(group.action or settings.action)}
        return [key for key in _PRICED if key in idle]

    def _read_groups(self) -> set[str]:
        grouped: set[str] = set()
        for number, group in enumerate(self._settings.groups):
            with at("groups", number):
                with at("pipes"):
                    pipes = select_pipes(group.pipes, self._network)
                    if not pipes:
                        raise InputError("a group needs at least one pipe.")
                    if twice := [pipe for pipe in pipes if pipe in grouped]:
                        raise InputError(
                            f"pipe '{twice[0]}' is in an earlier group. Keep it in one."
                        )
                grouped.update(pipes)
                own = {key: getattr(group, key) for key in _GROUP_TERMS}
                own = {key: value for key, value in own.items() if value is not None}
                own["catalogue"] = group.catalogue or self._settings.catalogue
                name = (group.name or f"group {number + 1}") if group.shared else None
                self._add(self._settings.model_copy(update=own), pipes, name)
        return grouped

    def _add(self, terms: PipeSettings, pipes: list[str], shared_as: str | None) -> None:
        if not terms.action:
            with at("action"):
                raise InputError("name at least one of leave, line, replace and duplicate.")
        if set(terms.action) == {"leave"}:
            return
        if terms.catalogue is None:
            raise InputError("'catalogue' is missing. Add the sizes and prices of pipes.")
        with at("catalogue"):
            pricing = self._pricing(terms.catalogue)
        links = np.array([self._network.link_index[pipe] for pipe in pipes])
        offer = make_offer(terms, pricing, links, self._lax)
        unstated = np.isnan(pricing.catalogue.roughness).all()
        for action in (Action.REPLACE, Action.DUPLICATE):
            if unstated and getattr(terms, action.name.lower()).roughness is None:
                new = offer.roughness[:, offer.action == action]
                self._aged |= dict.fromkeys(
                    np.compress((new != offer.roughness[:, :1]).any(1), pipes)
                )
        actions = set(offer.action.tolist()) - {Action.LEAVE}
        if terms.split and (len(actions) > 1 or Action.LINE in actions):
            with at("action"):
                raise InputError(
                    "`split` takes one action, replace or duplicate. Drop one of them."
                )
        with at("one_size"):
            sets = [list(range(len(pipes)))] if shared_as else self._sets(links)
        offered = ~np.isnan(offer.price)
        offered[:, 0] = offer.optional
        for places in sets:
            names = [pipes[place] for place in places]
            name = shared_as or (f"{names[0]} and {len(names) - 1} more" if names[1:] else names[0])
            columns = self._columns(offer, places, offered, len(actions) > 1)
            self._stuck += names if columns.tolist() == [0] else []
            self.variables.append(PipeChoice(name, names, offer, np.array(places), columns))

    def _columns(self, offer: Offer, places: list[int], offered: Bools, mixed: bool) -> Ints:
        """Leaving comes first. Several actions are ordered by what they carry."""
        columns = np.flatnonzero(offered[places].all(axis=0) if places[1:] else offered[places[0]])
        if not (mixed and len(columns)):
            return columns if len(columns) else np.zeros(1, int)
        carried = conveyance(self._network.formula, offer.diameter[places], offer.roughness[places])
        carried += (offer.action == Action.DUPLICATE) * carried[:, :1]
        keys = offer.price[places].sum(axis=0), carried.sum(axis=0), offer.action != Action.LEAVE
        return columns[np.lexsort([key[columns] for key in keys])]

    def _sets(self, links: Ints) -> list[list[int]]:
        """The places of the links that have one size."""
        if not self._settings.one_size:
            return [[place] for place in range(len(links))]
        from scipy.cluster.hierarchy import DisjointSet  # It is slow to import.

        sets = DisjointSet(range(len(links)))
        for rule in self._settings.one_size:
            firsts: dict[str | int, int] = {}
            for place, marks in enumerate(self._marks(rule, links)):
                for mark in marks:
                    sets.merge(place, firsts.setdefault(mark, place))
        return [sorted(places) for places in sets.subsets()]

    def _marks(self, rule: str, links: Ints) -> list[list[str | int]]:
        """Per link, what it may have in common with another of its size."""
        network = self._network
        if rule == "run":
            degree = np.bincount(np.append(network.start, network.end))
            inner = (degree == 2) & (np.arange(len(degree)) < len(network.junctions))
            ends = np.column_stack([network.start[links], network.end[links]]).tolist()
            return [[node for node in pair if inner[node]] for pair in ends]
        if rule == "tag":
            texts = [network.link_tags.get(name, "") for name in network.links]
        else:
            texts = self._data.texts(rule)
        return [[texts[link]] if texts[link] else [] for link in links]

    def _pricing(self, source: CatalogueSource) -> Pricing:
        if (key := repr(source)) not in self.pricings:
            settings = self._settings
            table = self._inputs.table(source)
            works = (getattr(b, k) for b in (settings, *settings.groups) for k in _PRICED)
            own_prices = any(work and work.cost for work in works)
            priced = not own_prices and not any(f"{k}_cost" in table for k in _PRICED)
            catalogue = read_catalogue(table, self._network, priced, self._lax)
            self.pricings[key] = Pricing(catalogue, self._data, self._lax)
        return self.pricings[key]
