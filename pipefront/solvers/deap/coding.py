"""How a genetic algorithm's chromosome spells genes."""

from typing import Literal

import numpy as np

from pipefront.arrays import Ints

CodeName = Literal["binary", "gray", "integer"]


class Coding:
    """A chromosome has a locus for each gene, or for each of the bits that the gene needs."""

    def __init__(self, name: CodeName, options: Ints) -> None:
        self.name, self.options = name, options
        self._bits = np.array([int(count - 1).bit_length() for count in options])
        self.alleles = options if name == "integer" else np.full(self._bits.sum(), 2)
        """How many values each locus can take."""

    def genes(self, chromosomes: Ints) -> Ints:
        """Where there are more codes than options, the spare ones are shared out evenly."""
        if self.name == "integer":
            return chromosomes
        starts = self._bits.cumsum() - self._bits
        codes = np.zeros((len(chromosomes), len(self.options)), np.int64)
        for place in range(self._bits.max()):
            longer = np.flatnonzero(self._bits > place)
            bit = chromosomes[:, starts[longer] + place]
            if self.name == "gray":
                bit = bit ^ (codes[:, longer] & 1)
            codes[:, longer] = 2 * codes[:, longer] + bit
        return (codes * self.options) >> self._bits
