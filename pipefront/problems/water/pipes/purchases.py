"""What the pipes of an EPANET file have been bought as."""

import numpy as np

from pipefront.arrays import Array, Bools, Floats, Ints
from pipefront.networks.water.network import WaterNetwork
from pipefront.problems.water.pipes.candidates import NOTE
from pipefront.problems.water.pipes.encoding import Encoding
from pipefront.problems.water.pipes.offers import SAME_SIZE, Action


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
        self.option, self.nearest, self.price = self._match()
        """The cheapest option that it matches, or −1; that or the nearest; its price per metre."""
        self.action = candidates.action[self.origin, self.nearest]
        self.bought: Bools = self.action != Action.LEAVE
        self.cost: Floats = self.price * file.length[self.links]

    def design(self) -> Array:
        """Each variable at the option of one of its pipes, and each head at its nearest.

        A split pipe lies between the options of its parts.
        """
        encoding, sized = self.encoding, self.variable >= 0
        design = np.zeros(len(encoding.counts), int)
        for rows in (sized, sized & self.bought):  # A pipe is left if one is laid beside it, too.
            design[self.variable[rows]] = self.nearest[rows]
        for place, head in enumerate(encoding.heads, encoding.sized):
            design[place] = np.abs(head.values - head.found_in(self.file)).argmin()
        split = np.flatnonzero(np.bincount(self.origin) > 1)
        if not len(split):
            return design
        options, values = encoding.candidates.options, design.astype(float)
        numbers = np.indices(options.diameter.shape, float)[1]
        values[options.variable[split]] = self.of_links(numbers, 0.0, least=False)[split]
        return values

    def of_links(self, table: Floats, otherwise: float, least: bool) -> Floats:
        """Per candidate link, a table's value at its option: the least or the mean of its parts."""
        values, length = table[self.origin, self.nearest], self.file.length[self.links]
        present = np.bincount(self.origin, length, len(table))
        if least:
            found = np.full(len(table), np.inf)
            np.minimum.at(found, self.origin, values)
        else:
            found = np.bincount(self.origin, values * length, len(table)) / present.clip(1e-12)
        return np.where(present > 0, found, otherwise)

    def _match(self) -> tuple[Ints, Ints, Floats]:
        candidates, origin = self.encoding.candidates, self.origin
        diameter, roughness = self.file.diameter[self.links], self.file.roughness[self.links]
        gap = np.abs(candidates.options.diameter[origin] - diameter[:, None])
        offered = candidates.offered[origin]
        fits = offered & ((gap < SAME_SIZE) | (self.variable < 0)[:, None])
        same = fits & np.isclose(candidates.options.roughness[origin], roughness[:, None], atol=0)
        self._follow_notes(same)
        # A pipe is kept only if its whole group is, and lined only if nothing is laid beside it.
        shared = np.ones((len(candidates.counts) + 1, same.shape[1]), bool)
        np.logical_and.at(shared, self.variable, same)
        unlaid = np.setdiff1d(np.flatnonzero(candidates.options.variable >= 0), origin)
        absent = candidates.options.diameter[unlaid] == 0
        np.logical_and.at(shared, candidates.options.variable[unlaid], absent)
        match = fits
        for closer in (same, same & shared[self.variable]):
            match = np.where(closer.any(axis=1, keepdims=True), closer, match)
        option = np.where(match, candidates.price[origin], np.inf).argmin(axis=1)
        price, stray = candidates.price[origin, option], ~match.any(axis=1)
        for k in np.flatnonzero(stray):
            laid = np.flatnonzero(candidates.row[origin[k]] >= 0)
            laid = laid[np.argsort(candidates.options.diameter[origin[k], laid], kind="stable")]
            if len(laid):
                sizes = candidates.options.diameter[origin[k], laid]
                price[k] = np.interp(diameter[k], sizes, candidates.price[origin[k], laid])
                price[k] *= max(diameter[k] / sizes[-1], 1.0)  # Beyond the largest, in proportion.
                option[k] = laid[gap[k, laid].argmin()]
        return np.where(stray, -1, option), option, price

    def _follow_notes(self, same: Bools) -> None:
        """Of the options that look alike, keep the one that a pipe's comment names."""
        candidates, inp = self.encoding.candidates, self.file.inp
        if not (same.sum(axis=1) > 1).any():
            return
        place = {self.file.links[link]: k for k, link in enumerate(self.links)}
        given = set(candidates.given.inp.lines)
        for row in inp.rows("PIPES"):
            if (note := NOTE.search(inp.comment(row))) and (k := place.get(row.fields[0], -1)) >= 0:
                link, options = self.origin[k], np.flatnonzero(same[k]).tolist()
                # A pipe that an earlier study has laid keeps its note, and may now be left.
                left = inp.lines[row.index] in given and not candidates.bought[link, options].all()
                named = [o for o in options if not left and candidates.label(link, o) == note[1]]
                same[k] = np.isin(np.arange(same.shape[1]), named or options)
