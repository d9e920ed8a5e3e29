"""What sizing a sewer and laying one out have in common."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from pipefront.arrays import Array, Floats
from pipefront.errors import InputError, at
from pipefront.networks.files.inp import Inp
from pipefront.networks.files.tables import read_table, write_csv
from pipefront.networks.inputs import Inputs
from pipefront.networks.sewers.sewer import Sewer, with_coordinates
from pipefront.networks.sewers.swmm.export import Hydrographs, export
from pipefront.problems.expressions.element_data import element_data
from pipefront.problems.goals import Constraint, Objective
from pipefront.problems.problem import Problem
from pipefront.problems.sewers.batch import Basis, SewerBatch
from pipefront.problems.sewers.costs import LEVEL_TOLERANCE, Costs
from pipefront.problems.sewers.design_table import design_table
from pipefront.problems.sewers.metrics import METRICS
from pipefront.problems.sewers.quality import Quality, quality_in_use
from pipefront.problems.sewers.rules import Rules, read_sizes
from pipefront.problems.sewers.settings import SewerSettings
from pipefront.problems.sewers.views import indices_against_load, sewer_views
from pipefront.problems.views import Views

_VALUES_IN_CACHE = 12_000


class SewerProblem(Problem):
    """Sizes, rules and costs for the pipes of `sewer`, and the files and views of a design."""

    settings: SewerSettings
    metrics = METRICS
    engine = "compiled Manning"
    reference = "scalar Manning"
    formats: tuple[str, ...] = (".csv", ".inp")
    quality: Quality | None = None

    def __init__(self, settings: SewerSettings, inputs: Inputs, sewer: Sewer) -> None:
        super().__init__(settings, inputs)
        if name := settings.coordinates:
            with at("coordinates"):
                sewer = with_coordinates(sewer, read_table(inputs.read(name), name))
        self.sewer, self.elements = sewer, {"pipe": sewer.pipes}
        self.sizes = read_sizes(settings)
        self.rules = Rules(settings, self.scope, self.sizes)
        self.costs = Costs(settings, self.sizes, self.rules.offset)
        self.basis = Basis(self.costs, settings.rules.align == "crown", settings.indices)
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

    def formulate(self, objectives: list[Objective], constraints: list[Constraint]) -> None:
        super().formulate(objectives, constraints)
        self.quality = quality_in_use(self.settings.quality, self.used)
        self.basis = replace(self.basis, quality=self.quality)

    def table(self, design: Array) -> dict[str, Any]:
        return design_table(self._shown(design))

    def indices_against_load(self, design: Array) -> dict[str, Floats]:
        """Columns of `load`, from 1 to 2.5 times the design flows, and of both indices at it."""
        return indices_against_load(self._shown(design))

    def views(self, design: Array) -> Views:
        return sewer_views(self._shown(design))

    def write(self, design: Array, suffix: str) -> bytes:
        return write_csv(self.table(design)) if suffix == ".csv" else self._model(design).to_bytes()

    def _shown(self, design: Array) -> SewerBatch:
        """The batch from which a design's tables and figures come."""
        return self.batch(design[None])

    def _model(self, design: Array, storm: Hydrographs | None = None) -> Inp:
        """A design as a SWMM model."""
        batch = self.batch(design[None])
        return export(batch.sewer.of_design(0), design, batch["lift"][0] > LEVEL_TOLERANCE, storm)
