"""The network with every pipe that a design might lay, and the tables of their options."""

import re
from collections.abc import Callable
from functools import cached_property
from itertools import cycle

import numpy as np

from pipefront.arrays import Bools, Floats, Ints
from pipefront.evaluators.water.hydraulics import LinkOptions
from pipefront.networks.files.inp import Inp
from pipefront.networks.water.catalogue import Catalogue
from pipefront.networks.water.network import LinkType, WaterNetwork, read_network
from pipefront.problems.water.operation.controls import fresh_ids
from pipefront.problems.water.pipes.choices import SAME_SIZE, Action, Offer, PipeChoice, conveyance
from pipefront.problems.water.pipes.heads import Head

NOTE = re.compile(r"\s*\[pipefront: (.*)\]")
"""In a pipe's comment, it tells apart options that EPANET sees as one, such as two classes."""


class Candidates:
    """`network` is the user's own, `given`, with a parallel pipe wherever one may be laid.

    Its tables are (links, options). A variable that may both change a pipe and lay one beside it
    has both links.
    """

    def __init__(self, given: WaterNetwork, decisions: list[PipeChoice], heads: list[Head]) -> None:
        self.given = given
        self.decisions = decisions
        self.heads = heads
        self.second: dict[str, str] = {}
        """The id of the second part of each pipe that may have one."""
        actions = [set(choice.offer.action[choice.columns].tolist()) for choice in decisions]
        doubled = [
            p for d, own in zip(decisions, actions) if Action.DUPLICATE in own for p in d.pipes
        ]
        self.parallel = fresh_ids(doubled, "-dup", given.links)
        """The id of the pipe that may be laid beside each of the user's."""
        self.network = given
        if doubled:
            inp = given.inp.copy()
            self.add_parallels(inp)
            self.network = read_network(inp)
        self.links = [self._links_of(choice, own) for choice, own in zip(decisions, actions)]
        """The links that each variable sets."""
        self.counts = np.array([choice.options for choice in decisions], int)
        network = self.network
        width = self.counts.max(initial=1)
        self.options = LinkOptions(
            np.full(len(network.links), -1),
            np.repeat(network.diameter[:, None], width, axis=1),
            np.repeat(network.roughness[:, None], width, axis=1),
        )
        self.price = np.zeros((len(network.links), width))
        """Per metre."""
        self.action = np.zeros(self.price.shape, np.int8)
        """What is done to the link itself."""
        self.row = np.full(self.price.shape, -1, np.int32)
        """A new pipe's row of its catalogue; −1 where none is laid."""
        self.offers: dict[Offer, list[int]] = {}
        """The variables of each."""
        for number, choice in enumerate(decisions):
            self.offers.setdefault(choice.offer, []).append(number)
        for offer, variables in self.offers.items():
            self._enter(offer, variables)

    @cached_property
    def variable_cost(self) -> Floats:
        """(variables, options)."""
        return self._by_variable(self.price * self.network.length[:, None])

    @cached_property
    def bought(self) -> Bools:
        return self.action != Action.LEAVE

    @cached_property
    def offered(self) -> Bools:
        """The options that a link has. One that is not designed has only the first."""
        counts = np.append(self.counts, 1)[self.options.variable]
        return np.arange(self.price.shape[1]) < counts[:, None]

    @cached_property
    def nominal(self) -> Floats:
        """The size of a new pipe; 0 where none is laid."""
        return self.of_catalogue(lambda catalogue: catalogue.nominal, 0.0)

    @cached_property
    def pressure_class(self) -> Floats:
        return self.of_catalogue(lambda catalogue: catalogue.pressure_class, np.inf)

    @cached_property
    def widest(self) -> Ints:
        """Per variable, the last of the options that carry the most."""
        options = self.options
        carried = conveyance(self.network.formula, options.diameter, options.roughness)
        return (
            self.price.shape[1] - 1 - self._by_variable(carried * self.offered)[:, ::-1].argmax(1)
        )

    def of_catalogue(self, column: Callable[[Catalogue], Floats], otherwise: float) -> Floats:
        """A table of one of the catalogues' columns, with `otherwise` where no pipe is laid."""
        table = np.full(self.price.shape, otherwise)
        for offer, variables in self.offers.items():
            links = np.isin(self.options.variable, variables)
            table[links] = np.append(column(offer.catalogue), otherwise)[self.row[links]]
        return table

    def catalogue(self, link: int) -> Catalogue:
        return self.decisions[self.options.variable[link]].offer.catalogue

    def label(self, link: int, option: int) -> str:
        """Such as `replace 110 mm PE PN 10`, in signs that any file can hold."""
        row = self.row[link, option]
        action = Action(self.action[link, option]).name.lower()
        text = (
            f"{action} {self.catalogue(link).label(row, self.given.units.us) if row >= 0 else ''}"
        )
        return " ".join(text.encode("ascii", "backslashreplace").decode().split())[:200]

    def add_parallels(self, inp: Inp) -> None:
        """Lay beside each pipe that may have one a parallel pipe of its own size."""
        given = self.given
        units = self.given.units
        rows = []
        for pipe, parallel in self.parallel.items():
            k = given.link_index[pipe]
            ends = given.nodes[given.start[k]], given.nodes[given.end[k]]
            size = [
                getattr(given, n)[k] / getattr(units, n)
                for n in ("length", "diameter", "roughness")
            ]
            checked = given.link_type[k] == LinkType.CHECK_VALVE
            status = "CV" if checked else "Closed" if given.closed[k] else "Open"
            rows.append([parallel, *ends, *size, given.minor_loss[k], status])
        inp.add_rows("PIPES", rows)

    def write_notes(self, inp: Inp, pipes: dict[str, tuple[int, int]]) -> None:
        """Name, by id, the option of a link wherever its size and roughness leave that open."""
        unclear = {name: at for name, at in pipes.items() if self._unclear[at]}
        for row in list(inp.rows("PIPES")) if unclear else []:
            if at := unclear.get(row.fields[0]):
                own = NOTE.sub("", inp.comment(row))
                inp.set_comment(row, f"{own} [pipefront: {self.label(*at)}]")

    @cached_property
    def _unclear(self) -> Bools:
        """A plain catalogue needs no notes, as the cheapest of like options is as good as any."""
        plain = [
            number
            for offer, variables in self.offers.items()
            if not (
                offer.catalogue.detailed or offer.catalogue.columns or Action.LINE in offer.action
            )
            for number in variables
        ]
        links = np.flatnonzero(~np.isin(self.options.variable, [-1, *plain]))
        diameter, roughness = self.options.diameter[links], self.options.roughness[links]
        twins = np.zeros(self.price.shape, int)
        for option in range(self.counts.max(initial=1)):
            same = np.abs(diameter - diameter[:, [option]]) < SAME_SIZE
            same &= np.isclose(roughness, roughness[:, [option]], atol=0)
            twins[links, option] = (same & self.offered[links]).sum(axis=1)
        return twins > 1

    def _links_of(self, choice: PipeChoice, actions: set[int]) -> list[int]:
        beside = [self.parallel[pipe] for pipe in choice.pipes if pipe in self.parallel]
        own = choice.pipes if not beside or actions & {Action.LINE, Action.REPLACE} else []
        return [self.network.link_index[name] for name in (*own, *beside)]

    def _by_variable(self, table: Floats) -> Floats:
        sums = np.zeros((len(self.counts), table.shape[1]))
        variable = self.options.variable
        np.add.at(sums, variable[variable >= 0], table[variable >= 0])
        return sums

    def _enter(self, offer: Offer, variables: list[int]) -> None:
        """Fill the tables for all the links of an offer at once."""
        chosen = np.zeros((len(variables), self.price.shape[1]), int)
        entries = []
        for own, number in enumerate(variables):
            choice = self.decisions[number]
            chosen[own, : choice.options] = choice.columns
            entries += [
                (link, number, own, place)
                for link, place in zip(self.links[number], cycle(choice.places.tolist()))
            ]
        links, variable, own_rows, places = np.array(entries).T
        beside = np.isin(links, [self.network.link_index[p] for p in self.parallel.values()])
        columns = chosen[own_rows]
        # An action on a pipe leaves its parallel unlaid, and the laying of that leaves the pipe.
        columns[(offer.action[columns] == Action.DUPLICATE) != beside[:, None]] = 0
        at = places[:, None], columns
        self.options.variable[links] = variable
        self.price[links] = offer.price[at]
        self.action[links], self.row[links] = offer.action[columns], offer.row[columns]
        self.options.roughness[links] = offer.roughness[at]
        absent = beside[:, None] & (columns == 0)
        self.options.diameter[links] = np.where(absent, 0.0, offer.diameter[at])
