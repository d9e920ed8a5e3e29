"""Tank designs with their runs, from sizes or from a file, and the metrics of the kind."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pipefront.arrays import Bools, Floats
from pipefront.errors import InputError, listing
from pipefront.evaluators.water.epanet.edits import tank_edits
from pipefront.evaluators.water.hydraulics import States, restrict
from pipefront.lazy import lazy
from pipefront.networks.water.loads import Load
from pipefront.networks.water.network import WaterNetwork
from pipefront.problems.expressions.terms import evaluate
from pipefront.problems.metrics import Metrics
from pipefront.problems.water.batch import WaterBatch
from pipefront.problems.water.metrics import WATER_METRICS
from pipefront.problems.water.period import PeriodRuns
from pipefront.problems.water.period_metrics import OWN_RUN, PERIOD_METRICS
from pipefront.problems.water.tank_design.variables import conflict, design_of, sizes_of, workable

if TYPE_CHECKING:
    from pipefront.problems.water.tank_design.problem import TankDesign


class TankBatch(WaterBatch):
    """Where a design's levels conflict, the nearest that do not are simulated."""

    problem: "TankDesign"

    def __init__(self, problem: "TankDesign", designs: Floats) -> None:
        super().__init__(problem, designs)
        self.network = problem.network

    @lazy
    def runs(self) -> PeriodRuns:
        period = self.problem.period
        sizes = workable(sizes_of(self.designs), period.tanks.min_level, period.reserve)
        return PeriodRuns(period, tank_edits(period.tanks, sizes, self.problem.rebuilt), sizes)

    def solve(self) -> States:
        return self.runs.day.states

    def cost(self) -> Floats:
        return self["tank_cost"].sum(axis=-1)

    def min_pressure(self) -> Floats:
        return np.nan_to_num(evaluate(self.problem.min_pressure, self))

    def present(self, per: str) -> Bools | None:
        """A pipe that is closed for good is bound by no limit."""
        shut = self.of_pipes(Load().shut(self.network))
        return np.tile(~shut, (len(self), 1)) if per == "pipe" and shut.any() else None

    def failed(self) -> Bools:
        return self.runs.failed()


class FileBatch(TankBatch):
    """The one design in an EPANET file, simulated just as the file stands."""

    def __init__(self, problem: "TankDesign", file: WaterNetwork) -> None:
        given = problem.network
        parts = "nodes", "junctions", "links"
        odd = sorted({n for p in parts for n in {*getattr(given, p)} ^ {*getattr(file, p)}})
        if odd:
            fault = f"this is no design of the study's network: they differ in {listing(odd)}."
            raise InputError(fault, file.inp.name)
        self.file, self.runs = file, problem.period.of_file(file)
        super().__init__(problem, design_of(self.runs.period.tanks.given)[None])

    @lazy
    def link_diameter(self) -> Floats:
        return self.file.diameter[None, [self.file.link_index[n] for n in self.network.links]]

    def solve(self) -> States:
        return restrict(super().solve(), self.file, self.network)


METRICS = Metrics(
    WATER_METRICS
    | {name: replace(metric, costly=name in OWN_RUN) for name, metric in PERIOD_METRICS.items()}
)


@METRICS.add("m", "tank")
def tank_level(batch: TankBatch) -> Floats:
    """The level at each step."""
    return batch.runs.level


@METRICS.add("", "tank")
def tank_cost(batch: TankBatch) -> Floats:
    """The price of each tank."""
    return np.column_stack([price(batch, tank) for tank, price in enumerate(batch.problem.prices)])


@METRICS.add("m", "tank")
def level_conflict(batch: TankBatch) -> Floats:
    """How far the initial level lies outside the tank's range, or the top below the reserve's."""
    period = batch.runs.period
    return conflict(sizes_of(batch.designs), period.tanks.min_level, period.reserve)
