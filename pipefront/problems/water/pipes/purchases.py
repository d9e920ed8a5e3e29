"""What the pipes of an EPANET file have been bought as."""

import numpy as np

from pipefront.arrays import Bools, Floats, Ints
from pipefront.networks.water.network import WaterNetwork
from pipefront.problems.water.pipes.encoding import Encoding


class Purchases:
    """Each array has a value for each of `links`."""

    def __init__(self, encoding: Encoding, file: WaterNetwork) -> None:
        self.encoding, self.file = encoding, file
        candidates = encoding.candidates
        first_of = {second: first for first, second in encoding.second.items()}
        index = candidates.network.link_index
        origin = np.array(
            [index.get(first_of.get(file.links[k], file.links[k]), -1) for k in file.pipes]
        )
        self.links: Ints = file.pipes[origin >= 0]
        """The file's pipes, but for those that other decisions have added."""
        self.origin: Ints = origin[origin >= 0]
        """The candidate link that it is, or is a part of."""
        self.variable: Ints = candidates.options.variable[self.origin]
        self.option, self.price = self._match()
        """The cheapest option that it matches, or −1; and its price per metre."""
        self.bought: Bools = candidates.bought[self.origin, self.option]
        self.cost: Floats = self.price * file.length[self.links]

    def design(self) -> Ints:
        """Each variable at the option of one of its pipes, and each head at its nearest."""
        encoding, sized = self.encoding, self.variable >= 0
        design = np.zeros(len(encoding.counts), int)
        design[self.variable[sized]] = self.option[sized].clip(0)
        for variable, head in enumerate(encoding.heads, encoding.sized):
            design[variable] = np.abs(head.values - head.found_in(self.file)).argmin()
        return design

    def _match(self) -> tuple[Ints, Floats]:
        candidates, origin = self.encoding.candidates, self.origin
        diameter, roughness = self.file.diameter[self.links], self.file.roughness[self.links]
        fits = np.abs(candidates.options.diameter[origin] - diameter[:, None]) < 1e-5
        same = fits & np.isclose(candidates.options.roughness[origin], roughness[:, None], atol=0)
        option, price = np.zeros(len(origin), int), np.zeros(len(origin))
        for number, decision in enumerate(candidates.decisions):
            links, sizes = np.flatnonzero(self.variable == number), slice(decision.options)
            shared = same[links, sizes].all(axis=0)  # A pipe is kept only if its whole group is.
            for k in links:
                prices = candidates.price[origin[k], sizes]
                match = next((m for m in (shared, same[k, sizes], fits[k, sizes]) if m.any()), None)
                if match is None:
                    catalogue = decision.catalogue
                    option[k] = -1
                    price[k] = np.interp(diameter[k], catalogue.diameter, catalogue.price)
                else:
                    option[k] = np.where(match, prices, np.inf).argmin()
                    price[k] = prices[option[k]]
        return option, price
