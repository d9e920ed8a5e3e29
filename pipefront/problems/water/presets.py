"""The kinds `pipe-sizing` and `tank-design`: water systems with one sort of decision each."""

from collections.abc import Callable

import numpy as np

from pipefront.arrays import Array, Floats
from pipefront.errors import InputError, at
from pipefront.networks.inputs import Inputs
from pipefront.networks.water.tanks import Sizes
from pipefront.problems.memory import Memory
from pipefront.problems.metrics import Metrics
from pipefront.problems.problem import Evaluation
from pipefront.problems.water.decisions.decision import Decision
from pipefront.problems.water.decisions.pipes import Pipes
from pipefront.problems.water.decisions.tanks import TANK_METRICS, ExistingTanks
from pipefront.problems.water.load_cases.metrics import CASE_METRICS
from pipefront.problems.water.metrics import WATER_METRICS
from pipefront.problems.water.pipes.settings import PipeSizingSettings
from pipefront.problems.water.system import PERIOD_METRICS, WaterSystem
from pipefront.problems.water.tanks.settings import TankDesignSettings


class PipeSizing(WaterSystem):
    """A size for each pipe or group, and a value for each priced head."""

    settings_type = PipeSizingSettings
    metrics = Metrics(WATER_METRICS | PERIOD_METRICS | CASE_METRICS)

    def decide(self, inputs: Inputs) -> list[Decision]:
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

    def decide(self, inputs: Inputs) -> list[Decision]:
        tanks = ExistingTanks(self.settings, self.model, inputs)
        if not tanks.variables:
            with at("tanks"):
                raise InputError(
                    f"nothing varies. Give a tank values of {' or '.join(Sizes._fields)}."
                )
        self.model.tank_ids, self.memory = tanks.ids, Memory()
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
