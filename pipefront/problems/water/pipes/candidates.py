"""The network with every pipe that a design might lay, and the way from a design to a file."""

from functools import cached_property

import numpy as np

from pipefront.arrays import Bools, Floats, Ints
from pipefront.evaluators.water.hydraulics import LinkOptions
from pipefront.networks.files.inp import Inp
from pipefront.networks.water.network import LinkType, WaterNetwork, read_network
from pipefront.problems.water.ids import fresh_ids
from pipefront.problems.water.pipes.choices import Decision

_DIAMETER, _ROUGHNESS = 4, 5  # Fields of a row of [PIPES].


class Candidates:
    """`network` is the user's own, `given`, with a parallel pipe wherever one may be laid."""

    def __init__(self, given: WaterNetwork, decisions: list[Decision]) -> None:
        self.given, self.decisions = given, decisions
        doubled = [pipe for decision in decisions if decision.duplicate for pipe in decision.pipes]
        self.parallel = fresh_ids(doubled, "-dup", given.links)
        """The id of the pipe that may be laid beside each of the user's."""
        self.network = given
        if doubled:
            sizes = {
                p: (given.diameter[given.link_index[p]], given.roughness[given.link_index[p]])
                for p in doubled
            }
            self.network = read_network(self._with_parallels(given.inp.copy(), sizes))
        self.links = [
            [self.network.link_index[self.parallel.get(pipe, pipe)] for pipe in decision.pipes]
            for decision in decisions
        ]
        """The links that each variable sizes."""
        self.options, self.price = self._tables()
        """`price` is per metre, by link and option."""

    @cached_property
    def variable_cost(self) -> Floats:
        """(variables, options)."""
        cost = self.price * self.network.length[:, None]
        return np.array([cost[links].sum(axis=0) for links in self.links])

    @cached_property
    def bought(self) -> Bools:
        """(links, options): whether a pipe is bought."""
        bought = np.zeros(self.price.shape, bool)
        for decision, links in zip(self.decisions, self.links):
            bought[links, int(decision.optional) :] = True
        return bought

    def write(self, inp: Inp, option: Ints) -> None:
        """Put each link at an option in a copy of the user's file."""
        network, units = self.network, self.given.units
        tables = self.options.diameter, self.options.roughness, self.bought
        diameter, roughness, bought = (table[np.arange(len(option)), option] for table in tables)
        for row in list(inp.rows("PIPES")):
            link = network.link_index[row.fields[0]]
            if bought[link]:
                if len(row.fields) < _DIAMETER:
                    inp.set_field(row, _DIAMETER - 1, network.length[link] / units.length)
                inp.set_field(row, _DIAMETER, diameter[link] / units.diameter)
                if not np.isclose(roughness[link], network.roughness[link], atol=0):
                    inp.set_field(row, _ROUGHNESS, roughness[link] / units.roughness)
        beside = {pipe: network.link_index[name] for pipe, name in self.parallel.items()}
        laid = {pipe: (diameter[k], roughness[k]) for pipe, k in beside.items() if bought[k]}
        self._with_parallels(inp, laid)

    def _with_parallels(self, inp: Inp, sizes: dict[str, tuple[float, float]]) -> Inp:
        """Lay a pipe of the given diameter and roughness beside each named one."""
        given, units, rows = self.given, self.given.units, []
        for pipe, (diameter, roughness) in sizes.items():
            k = given.link_index[pipe]
            checked = given.link_type[k] == LinkType.CHECK_VALVE
            ends = given.nodes[given.start[k]], given.nodes[given.end[k]]
            size = (
                given.length[k] / units.length,
                diameter / units.diameter,
                roughness / units.roughness,
            )
            status = "CV" if checked else "Closed" if given.closed[k] else "Open"
            rows.append([self.parallel[pipe], *ends, *size, given.minor_loss[k], status])
        inp.add_rows("PIPES", rows)
        return inp

    def _tables(self) -> tuple[LinkOptions, Floats]:
        network, width = self.network, max(decision.options for decision in self.decisions)
        variable = np.full(len(network.links), -1)
        diameter = np.repeat(network.diameter[:, None], width, axis=1)
        roughness = np.repeat(network.roughness[:, None], width, axis=1)
        price = np.zeros(diameter.shape)
        for number, (decision, links) in enumerate(zip(self.decisions, self.links)):
            catalogue, columns = decision.catalogue, slice(int(decision.optional), decision.options)
            variable[links] = number
            if decision.duplicate:
                diameter[links, 0] = 0.0
            diameter[links, columns] = catalogue.diameter
            price[links, columns] = catalogue.price
            own = network.roughness[links, None]
            roughness[links, columns] = np.where(
                np.isnan(catalogue.roughness), own, catalogue.roughness
            )
        return LinkOptions(variable, diameter, roughness), price
