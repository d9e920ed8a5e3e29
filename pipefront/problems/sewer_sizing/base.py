"""What sizing a sewer and laying one out have in common."""

from abc import abstractmethod
from typing import Any

import numpy as np

from pipefront.arrays import Array
from pipefront.errors import InputError, at
from pipefront.networks.inputs import Inputs
from pipefront.networks.sewer import Sewer, with_coordinates
from pipefront.networks.tables import read_table, write_csv
from pipefront.problems.element_data import element_data
from pipefront.problems.problem import Problem
from pipefront.problems.sewer_sizing.batch import SewerBatch
from pipefront.problems.sewer_sizing.costs import Costs
from pipefront.problems.sewer_sizing.design_table import design_table
from pipefront.problems.sewer_sizing.metrics import METRICS
from pipefront.problems.sewer_sizing.rules import Rules, read_sizes
from pipefront.problems.sewer_sizing.settings import SewerSettings

_VALUES_IN_CACHE = 12_000


class SewerProblem(Problem):
    """Sizes, rules and costs for the pipes of `sewer`, and the files and views of a design."""

    settings: SewerSettings
    metrics = METRICS
    engine = "compiled Manning"
    reference = "scalar Manning"

    def __init__(self, settings: SewerSettings, inputs: Inputs, sewer: Sewer) -> None:
        super().__init__(settings, inputs)
        if name := settings.coordinates:
            with at("coordinates"):
                sewer = with_coordinates(sewer, read_table(inputs.read(name), name))
        self.sewer, self.elements = sewer, {"pipe": sewer.pipes}
        self.sizes = read_sizes(settings)
        self.rules = Rules(settings, self.scope, self.sizes)
        self.costs = Costs(settings, self.sizes, self.rules.offset)
        self.constraints += self.rules.constraints
        self.capacity = max(_VALUES_IN_CACHE // len(sewer.pipes), 8)
        self.grain = max(self.capacity // 2, 1)
        if name := settings.pipe_data:
            with at("pipe_data"):
                table = read_table(inputs.read(name), name)
            self.data |= element_data(table, "pipe", sewer.pipes, self.scope.names)
        loads, weights = settings.indices.loads, settings.indices.weights
        if len(loads) != len(weights) or not np.isclose(sum(weights), 1, atol=0.011):
            with at("indices"):
                raise InputError("give one weight for each load, and let them add up to 1.")

    @abstractmethod
    def batch(self, designs: Array) -> SewerBatch: ...

    def table(self, design: Array) -> dict[str, Any]:
        return design_table(self.batch(design[None]))

    def write(self, design: Array, suffix: str) -> bytes:
        return write_csv(self.table(design))
