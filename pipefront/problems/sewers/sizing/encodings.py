"""What the genes of a sewer stand for. Both ways keep the rules wherever the sizes allow."""

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.errors import InputError, at
from pipefront.evaluators.sewers.laying import DrainageTrees, lay
from pipefront.evaluators.sewers.site import FORCE_MAIN
from pipefront.networks import units
from pipefront.networks.sewers.sewer import Sewer
from pipefront.problems.sewers.basis import Basis
from pipefront.problems.sewers.settings import TreeSettings


class DiameterEncoding:
    """A size for each pipe, which is laid as shallow as the rules allow.

    Where pumps are priced, a further gene for each pipe below a junction asks for a station.
    Where force mains are too, every pipe has one, whose third option is a force main.
    """

    def __init__(self, settings: TreeSettings, sewer: Sewer, basis: Basis) -> None:
        self._settings, self._sewer, self._sizes = settings, sewer, basis.rules.sizes
        pumps, below = basis.costs.pumps, sewer.drains_to[sewer.drains_to >= 0]
        places = (
            np.arange(len(sewer.pipes)) if pumps == FORCE_MAIN else below if pumps else below[:0]
        )
        self._stations = np.setdiff1d(places, np.flatnonzero(sewer.existing))
        names, options = self._own_genes()
        self.variables = names + [f"pump {sewer.pipes[pipe]}" for pipe in self._stations]
        self.options = np.array([options] * len(names) + [pumps + 1] * len(self._stations))

    def prepare(self, route: DrainageTrees, limits: Floats) -> None:
        """Take the route and the limits at the design flows, before any genes are decoded."""
        self._route = route

    def decode(self, genes: Ints, limits: Floats) -> Floats:
        own, pipes = len(self.options) - len(self._stations), len(self._sewer.pipes)
        pumped = np.zeros((len(genes) if len(self._stations) else 1, pipes), np.int64)
        if len(self._stations):
            pumped[:, self._stations] = genes[:, own:]
        sizes, covers = self._targets(genes[:, :own])
        return lay(self._route, limits, np.array(sizes, np.int64, order="C"), covers, pumped)

    def _own_genes(self) -> tuple[list[str], int]:
        return list(self._sewer.pipes), len(self._sizes)

    def _targets(self, genes: Ints) -> tuple[Ints, Floats]:
        return genes, np.full((1, 2, genes.shape[1]), -np.inf)


class LevelEncoding(DiameterEncoding):
    """A crown level for each node. Each pipe gets the smallest size that works between its two."""

    def __init__(self, settings: TreeSettings, sewer: Sewer, basis: Basis) -> None:
        super().__init__(settings, sewer, basis)
        with at("level_range"):
            span = units.quantity(settings.level_range, "m")
            if span <= 0:
                raise InputError("this must be above 0, such as 2 m.")
        self._step = span / (settings.level_steps - 1)
        self._ends = np.stack([sewer.start, sewer.end])

    def _own_genes(self) -> tuple[list[str], int]:
        return list(self._sewer.nodes), self._settings.level_steps

    def _targets(self, genes: Ints) -> tuple[Ints, Floats]:
        covers = (self._least_cover + self._step * genes).take(self._ends, axis=1)
        return np.full((len(genes), self._ends.shape[1]), -1), covers

    def prepare(self, route: DrainageTrees, limits: Floats) -> None:
        """Find each node's least cover when every pipe has whichever size keeps it highest."""
        super().prepare(route, limits)
        sewer = self._sewer
        pipes = len(sewer.pipes)
        sizes = np.arange(-1, len(self._sizes)).repeat(pipes).reshape(-1, pipes)
        covers = np.full((1, 2, pipes), -1e3)
        pumped = np.full((1, pipes), min(route.site.pumps, 1))
        laid = lay(route, limits, sizes, covers, pumped).reshape(len(sizes), -1, pipes)
        highest = (laid[:, 1:3] + laid[:, :1]).max(axis=0)
        least = np.zeros(len(sewer.nodes))
        for nodes, crowns in zip(self._ends[::-1], highest[::-1]):  # A pipe that leaves decides.
            least[nodes] = sewer.ground[nodes] - crowns
        self._least_cover = least


ENCODINGS = {"diameters": DiameterEncoding, "levels": LevelEncoding}
