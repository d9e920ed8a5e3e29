"""Choose diameters and levels for a given tree of gravity sewers."""

from functools import cached_property

import numpy as np

from pipefront.arrays import Array, Floats, Ints
from pipefront.errors import at
from pipefront.evaluators.sewer_laying import Route
from pipefront.evaluators.sewer_limits import pipe_limits
from pipefront.networks.inputs import Inputs
from pipefront.networks.sewer import downstream_order, drained, read_pipes
from pipefront.networks.tables import read_table
from pipefront.problems.sewer_sizing.base import SewerProblem
from pipefront.problems.sewer_sizing.batch import ScalarBatch, SewerBatch
from pipefront.problems.sewer_sizing.design_table import read_design
from pipefront.problems.sewer_sizing.encodings import ENCODINGS
from pipefront.problems.sewer_sizing.settings import SewerSizingSettings


class SewerSizing(SewerProblem):
    """A design is all diameters, then all upper inverts, then all lower inverts, in metres."""

    settings: SewerSizingSettings
    settings_type = SewerSizingSettings

    def __init__(self, settings: SewerSizingSettings, inputs: Inputs) -> None:
        with at("network"):
            table = read_table(inputs.read(settings.network), settings.network)
        super().__init__(settings, inputs, drained(read_pipes(table, settings.manning)))
        sewer = self.sewer
        self.route = Route(
            downstream_order(sewer.drains_to),
            sewer.drains_to,
            sewer.length,
            sewer.ground_up,
            sewer.ground_down,
            self.sizes,
            self.rules.offset,
            settings.pumps is not None,
        )
        self.encoding = ENCODINGS[settings.encoding](self)
        self.variables, self.options = self.encoding.variables, self.encoding.options

    @cached_property
    def limits(self) -> Floats:
        pipes = zip(self.sewer.flow, self.sewer.manning, self.sewer.length)
        return np.array([pipe_limits(self.rules.program, self.sizes, *pipe) for pipe in pipes])

    def decode(self, genes: Ints) -> Floats:
        return self.encoding.decode(genes, self.limits)

    def batch(self, designs: Array) -> SewerBatch:
        return SewerBatch(self, designs, self.sewer)

    def read(self, content: bytes, name: str) -> SewerBatch:
        design = read_design(read_table(content, name), self.sewer.pipes)
        return ScalarBatch(self, design[None], self.sewer)
