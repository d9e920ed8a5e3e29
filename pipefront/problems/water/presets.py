"""The kinds `pipe-sizing` and `tank-design`: water systems with one sort of decision each."""

from collections.abc import Callable
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from pipefront.arrays import Array, Floats
from pipefront.errors import InputError, at
from pipefront.networks.inputs import Inputs
from pipefront.networks.water.tanks import Sizes
from pipefront.problems.memory import Memory
from pipefront.problems.metrics import Metrics
from pipefront.problems.problem import Evaluation
from pipefront.problems.water.decisions.pipes import Pipes
from pipefront.problems.water.decisions.tank_prices import CostSource
from pipefront.problems.water.decisions.tanks import TANK_METRICS, ExistingTanks, TankEntry
from pipefront.problems.water.load_cases.metrics import CASE_METRICS
from pipefront.problems.water.metrics import WATER_METRICS
from pipefront.problems.water.pipes.settings import CatalogueSource, PipeSettings
from pipefront.problems.water.settings import WaterSettings
from pipefront.problems.water.system import PERIOD_METRICS, WaterSystem
from pipefront.problems.water.variables import DecisionTable
from pipefront.settings import Several


class PipeSizingSettings(PipeSettings, WaterSettings):
    kind: Literal["pipe-sizing"]
    catalogue: CatalogueSource
    """A table, or a list, of diameter and cost, and perhaps inner diameter, class and more."""
    min_pressure: str
    """At every junction. Also the base of the resilience indices."""
    pipes: Several[str] = ["*"]
    """The pipes outside any group that are sized, each on its own."""


class TankDesignSettings(WaterSettings):
    kind: Literal["tank-design"]
    tanks: dict[str, TankEntry] = Field(min_length=1)
    """By id. The cost and the tank metrics cover these tanks."""
    tank_cost: CostSource | None = None
    """Of one tank."""
    cost: CostSource | None = None
    """Another name for `tank_cost`."""

    @model_validator(mode="after")
    def _one_price(self) -> Self:
        if self.cost is not None and self.tank_cost is not None:
            raise ValueError("give `tank_cost` or `cost`, but not both.")
        return self


class PipeSizing(WaterSystem):
    """A size for each pipe or group, and a value for each priced head."""

    settings_type = PipeSizingSettings
    metrics = Metrics(WATER_METRICS | PERIOD_METRICS | CASE_METRICS)

    def decide(self, inputs: Inputs) -> list[DecisionTable]:
        for pump in self.settings.pumps:
            given = self.settings.pumps[pump].model_fields_set
            for key in sorted(given - {"head", "cost"}):
                with at("pumps", pump, key):
                    raise InputError("this needs `kind: water-system`. Change the kind.")
        return [Pipes(self.settings, self.model, inputs)]


class TankDesign(WaterSystem):
    """The levels and sizes of the listed tanks, which are all that the tank metrics cover."""

    settings_type = TankDesignSettings
    metrics = Metrics(PipeSizing.metrics | TANK_METRICS)
    summary = (
        *WaterSystem.summary,
        *("pressure_reliability", "pump_energy", "energy_cost"),
        *("tank_reliability", "tank_risk", "tank_balance"),
    )

    def decide(self, inputs: Inputs) -> list[DecisionTable]:
        tanks = ExistingTanks(self.settings, self.model, inputs)
        if not tanks.variables:
            with at("tanks"):
                raise InputError(
                    f"nothing varies. Give a tank values of {' or '.join(Sizes._fields)}."
                )
        self.model.tank_ids, self.memory = list(tanks.ids), Memory()
        return [tanks]

    def begin_run(self) -> None:
        super().begin_run()
        self.memory = Memory()

    def _in_threads(
        self, rows: Array, decode: Callable[[Array], Array], excess: Array | None = None
    ) -> Evaluation:
        """Only new designs are simulated. Their excess is always kept, in case of a later probe."""
        designs, count = np.asarray(decode(rows), float), len(self.objectives)
        scores = self.memory.scores(designs, self._simulate)
        if excess is not None:
            excess[:] = scores[:, count + 1 :]
        return Evaluation(designs, scores[:, :count].copy(), scores[:, count].copy())

    def _simulate(self, designs: Array) -> Floats:
        excess = np.empty((len(designs), self.limits), np.float32)
        found = super()._in_threads(designs, lambda same: same, excess)
        return np.column_stack([found.objectives, found.violation, excess])
