"""The design in an EPANET file: priced and simulated just as the file stands."""

from typing import TYPE_CHECKING

import numpy as np

from pipefront.arrays import Bools, Floats, Ints
from pipefront.errors import InputError, listing, warn
from pipefront.evaluators.water.epanet.engine import EpanetEngine
from pipefront.evaluators.water.hydraulics import LinkOptions, States, restrict
from pipefront.lazy import lazy
from pipefront.networks.water.network import WaterNetwork
from pipefront.problems.water.period import PeriodRuns
from pipefront.problems.water.pipe_sizing.batch import PipeBatch

if TYPE_CHECKING:
    from pipefront.problems.water.pipe_sizing.problem import PipeSizing


class FileBatch(PipeBatch):
    def __init__(self, problem: "PipeSizing", file: WaterNetwork, case: str = "") -> None:
        super().__init__(problem, np.zeros((1, 1), int), case)
        given = problem.candidates.given
        missing = [name for name in given.links if name not in file.link_index]
        missing += [name for name in given.nodes if name not in file.node_index]
        first_of = {second: first for first, second in problem.encoding.second.items()}
        extra = [n for n in file.links if first_of.get(n, n) not in self.network.link_index]
        if missing or extra:
            fault = f"lacks {listing(missing)}" if missing else f"adds {listing(extra)}"
            raise InputError(
                f"this is no design of the study's network: it {fault}.", file.inp.name
            )
        self.file = file
        self.origin: Ints = np.array(
            [self.network.link_index[first_of.get(n, n)] for n in file.links]
        )
        """For each link of the file, the candidate link that it is, or is a part of."""
        self._is_second = np.isin(file.links, list(first_of))

    @lazy
    def link_ends(self) -> tuple[Floats, Floats]:
        start, second = np.zeros((1, len(self.network.links))), self._is_second
        start[0, self.origin[~second]] = self.file.diameter[~second]
        end = start.copy()
        end[0, self.origin[second]] = self.file.diameter[second]
        return start, end

    @lazy
    def file_states(self) -> States:
        """Of the file's own nodes and links."""
        engine = EpanetEngine(self.file, LinkOptions.fixed(self.file), self.conditions.load)
        return engine.solve(self.designs)

    @lazy
    def purchases(self) -> tuple[Ints, Floats]:
        """Per link of the file: the cheapest option that it matches, or −1, and its price."""
        candidates, file = self.problem.candidates, self.file
        options, origin = candidates.options, self.origin
        variable = options.variable[origin]
        fits = np.abs(options.diameter[origin] - file.diameter[:, None]) < 1e-5
        same = fits & np.isclose(options.roughness[origin], file.roughness[:, None], atol=0)
        option, price = np.zeros(len(origin), int), np.zeros(len(origin))
        for number, decision in enumerate(candidates.decisions):
            links, sizes = np.flatnonzero(variable == number), slice(decision.options)
            shared = same[links, sizes].all(axis=0)  # A pipe is kept only if its whole group is.
            for k in links:
                prices = candidates.price[origin[k], sizes]
                match = next((m for m in (shared, same[k, sizes], fits[k, sizes]) if m.any()), None)
                if match is None:
                    catalogue = decision.catalogue
                    option[k], price[k] = (
                        -1,
                        np.interp(file.diameter[k], catalogue.diameter, catalogue.price),
                    )
                else:
                    option[k] = np.where(match, prices, np.inf).argmin()
                    price[k] = prices[option[k]]
        return option, price

    @lazy
    def runs(self) -> PeriodRuns:
        return self.conditions.period.of_file(self.file)

    def bill(self) -> tuple[Bools, Floats]:
        """Per link of the file."""
        option, price = self.purchases
        return self.problem.candidates.bought[self.origin, option], price

    def solve(self) -> States:
        return restrict(self.file_states, self.file, self.network)

    def cost(self) -> Floats:
        option, price = self.purchases
        if strays := [self.file.links[k] for k in np.flatnonzero(option < 0)]:
            warn(f"pipes {listing(strays)} are no catalogue size; their prices are interpolated.")
        heads = sum(head.cost(head.found_in(self.file)) for head in self.problem.encoding.heads)
        return np.array([round(float(price @ self.file.length + heads), 6)])

    def _under(self, case: str) -> PipeBatch:
        return FileBatch(self.problem, self.file, case)
