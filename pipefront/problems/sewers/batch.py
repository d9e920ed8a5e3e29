"""Sewer designs with their hydraulics."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pipefront.arrays import Array, Floats, Ints
from pipefront.evaluators.compiled.compiling import kernel
from pipefront.evaluators.sewers.manning import normal_depth
from pipefront.evaluators.sewers.part_full import capacity, part_full
from pipefront.evaluators.sewers.wats import Passage
from pipefront.lazy import lazy
from pipefront.networks.sewers.sewer import Sewer, downstream_order
from pipefront.problems.metrics import Batch
from pipefront.problems.sewers.costs import Costs
from pipefront.problems.sewers.quality import Quality, Wastewater
from pipefront.problems.sewers.settings import Indices

_NO_SLOPE = 1e-9


@dataclass(frozen=True)
class Basis:
    """The basis of design: what a study says of all its sewers alike."""

    costs: Costs
    crown: bool
    """Whether crowns are aligned at manholes, rather than inverts."""
    indices: Indices
    quality: Quality | None = None


class HasBasis(Protocol):
    basis: Basis


class SewerBatch(Batch):
    """Designs under steady flow. Their `sewer` is one for all, or has a layout for each.

    A design begins with all diameters, all upper inverts and all lower inverts, in metres.
    """

    doubt = 0.0
    """The share by which the reference engine's hydraulics may differ from these."""

    def __init__(self, problem: HasBasis, designs: Array, sewer: Sewer) -> None:
        super().__init__(problem, designs)
        self.basis, self.sewer, pipes = problem.basis, sewer, len(sewer.pipes)
        self.diameter, self.invert_up, self.invert_down = (
            np.ascontiguousarray(designs[:, part * pipes : (part + 1) * pipes]) for part in range(3)
        )
        self._by_load: dict[float, Floats] = {}

    @property
    def nodes(self) -> list[str]:
        """The ids of all nodes."""
        return self.sewer.nodes

    def pipe_ends(self) -> tuple[Ints, Ints]:
        """The places in `nodes` of each pipe's upper and lower end.

        Each is (pipes,), or (designs, pipes) where a layout decides which way the pipes run.
        """
        return self.sewer.start, self.sewer.end

    @property
    def flow(self) -> Floats:
        """(pipes,) or (designs, pipes)."""
        return self.sewer.flow

    @property
    def flooding(self) -> Floats:
        return np.zeros(self.diameter.shape)

    @lazy
    def capacity(self) -> Floats:
        return capacity(self.diameter, np.maximum(self["slope"], _NO_SLOPE), self.sewer.manning)

    def hydraulics(self, load: float = 1.0) -> Floats:
        """(2, designs, pipes): filling and velocity at a multiple of the design flows."""
        if load not in self._by_load:
            self._by_load[load] = self._solve(load)
        return self._by_load[load]

    @lazy
    def steps(self) -> Floats:
        """(3, designs, pipes): the lift into each pipe, the drop out of it, and its narrowing."""
        crown = self.basis.crown
        drains_to = np.array(self.sewer.drains_to, np.int64, ndmin=2, order="C")
        return _steps(self.diameter, self.invert_up, self.invert_down, drains_to, float(crown))

    @lazy
    def order(self) -> Ints:
        """For each layout, the pipes from upstream down."""
        return np.array([downstream_order(tree) for tree in np.atleast_2d(self.sewer.drains_to)])

    @lazy
    def wastewater(self) -> Wastewater:
        sewer, quality = self.sewer, self.basis.quality
        assert quality is not None
        shape = (sewer.length, self.diameter, self["slope"])
        passage = Passage(sewer.drains_to, self.order, self.flow, *shape, *self.hydraulics())
        return quality.through(passage)

    def doubted(self, values: Floats) -> Floats:
        """Where there is doubt, the least and the most as two states, so that the worse counts."""
        return (
            np.stack([values * (1 - self.doubt), values * (1 + self.doubt)])
            if self.doubt
            else values
        )

    def _solve(self, load: float) -> Floats:
        return part_full(load * self.flow, self.diameter, self["slope"], self.sewer.manning)


class ScalarBatch(SewerBatch):
    """Designs solved pipe by pipe in plain Python: the reference for steady flow."""

    def _solve(self, load: float) -> Floats:
        pipes = np.broadcast(load * self.flow, self.diameter, self["slope"], self.sewer.manning)
        found = np.array([normal_depth(*map(float, pipe)) for pipe in pipes])  # type: ignore[arg-type]
        return found.T.reshape(2, *pipes.shape)


@kernel
def _steps(diameter: Floats, up: Floats, down: Floats, drains_to: Ints, crown: float) -> Floats:
    steps = np.zeros((3, *diameter.shape))
    lift, drop, narrowing = steps[0], steps[1], steps[2]
    for row in range(len(diameter)):
        layout = drains_to[row % len(drains_to)]
        for pipe, below in enumerate(layout):
            if below >= 0:
                growth = diameter[row, below] - diameter[row, pipe]
                rise = up[row, below] - down[row, pipe] + crown * growth
                lift[row, below] = max(lift[row, below], rise)
                drop[row, pipe] = max(-rise, 0.0)
                narrowing[row, below] = max(narrowing[row, below], -growth)
    return steps
