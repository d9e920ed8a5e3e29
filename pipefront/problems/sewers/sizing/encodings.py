"""What the genes of a sewer stand for. Both ways keep the rules wherever the sizes allow."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.errors import InputError, at
from pipefront.evaluators.sewers.laying import lay
from pipefront.networks import units

if TYPE_CHECKING:
    from pipefront.problems.sewers.sizing.problem import SewerSizing


class Diameters:
    """A size for each pipe, which is laid as shallow as the rules allow.

    Where pumps are priced, a further gene for each pipe below a junction asks for a station.
    """

    def __init__(self, problem: "SewerSizing") -> None:
        self.problem, sewer = problem, problem.sewer
        below = sewer.drains_to[sewer.drains_to >= 0]
        self._stations = np.unique(below) if problem.settings.pumps else below[:0]
        names, options = self._own_genes()
        self.variables = names + [f"pump {sewer.pipes[pipe]}" for pipe in self._stations]
        self.options = np.array([options] * len(names) + [2] * len(self._stations))

    def decode(self, genes: Ints, limits: Floats) -> Floats:
        own, pipes = len(self.options) - len(self._stations), len(limits)
        pumped = np.zeros((len(genes) if len(self._stations) else 1, pipes), bool)
        if len(self._stations):
            pumped[:, self._stations] = genes[:, own:]
        sizes, covers = self._wishes(genes[:, :own])
        return lay(self.problem.route, limits, np.array(sizes, np.int64, order="C"), covers, pumped)

    def _own_genes(self) -> tuple[list[str], int]:
        return list(self.problem.sewer.pipes), len(self.problem.sizes)

    def _wishes(self, genes: Ints) -> tuple[Ints, Floats]:
        return genes, np.full((1, 2, genes.shape[1]), -np.inf)


class Levels(Diameters):
    """A crown level for each node. Each pipe gets the smallest size that works between its two."""

    def __init__(self, problem: "SewerSizing") -> None:
        super().__init__(problem)
        settings, sewer = problem.settings, problem.sewer
        with at("level_range"):
            span = units.quantity(settings.level_range, "m")
            if span <= 0:
                raise InputError("this must be above 0, such as 2 m.")
        self._step = span / (settings.level_steps - 1)
        self._ends = np.stack([sewer.start, sewer.end])

    def _own_genes(self) -> tuple[list[str], int]:
        return list(self.problem.sewer.nodes), self.problem.settings.level_steps

    def _wishes(self, genes: Ints) -> tuple[Ints, Floats]:
        covers = (self._least_cover + self._step * genes).take(self._ends, axis=1)
        return np.full((len(genes), self._ends.shape[1]), -1), covers

    @cached_property
    def _least_cover(self) -> Floats:
        """Per node, the least cover when every pipe has whichever size keeps it highest."""
        problem, sewer = self.problem, self.problem.sewer
        pipes = len(sewer.pipes)
        sizes = np.arange(-1, len(problem.sizes)).repeat(pipes).reshape(-1, pipes)
        covers = np.full((1, 2, pipes), -1e3)
        pumped = np.full((1, pipes), problem.route.pumps)
        laid = lay(problem.route, problem.pipe_limits, sizes, covers, pumped).reshape(-1, 3, pipes)
        highest = (laid[:, 1:] + laid[:, :1]).max(axis=0)
        least = np.zeros(len(sewer.nodes))
        for nodes, crowns in zip(self._ends[::-1], highest[::-1]):  # A pipe that leaves decides.
            least[nodes] = sewer.ground[nodes] - crowns
        return least


ENCODINGS = {"diameters": Diameters, "levels": Levels}
