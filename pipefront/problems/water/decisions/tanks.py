"""The levels and sizes of tanks that the network already has."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from pipefront.arrays import Array, Floats, Ints
from pipefront.errors import InputError, at, unknown
from pipefront.evaluators.water.variants import Variants
from pipefront.lazy import lazy
from pipefront.networks.files.inp import Inp
from pipefront.networks.files.tables import Table
from pipefront.networks.inputs import Inputs
from pipefront.networks.units import quantity
from pipefront.networks.water.network import WaterNetwork
from pipefront.networks.water.tanks import read_tanks
from pipefront.problems.goals import Constraint
from pipefront.problems.metrics import Metrics
from pipefront.problems.problem import Problem
from pipefront.problems.views import Views
from pipefront.problems.water.batch import WaterBatch
from pipefront.problems.water.decisions.decision import Decision
from pipefront.problems.water.model import Model
from pipefront.problems.water.period.extended import ExtendedPeriod
from pipefront.problems.water.tanks import design_files, variables
from pipefront.problems.water.tanks.costs import Formula, Price, read_price
from pipefront.problems.water.tanks.settings import TankSettings
from pipefront.problems.water.tanks.variables import conflict, design_of, sizes_of, with_tanks

TANK_METRICS = Metrics()


class TankDecision(Decision):
    """What the decisions on tanks share: each prices its own among those that the metrics cover."""

    ids: list[str]
    prices: list[Price | None]

    @lazy
    def places(self) -> list[int]:
        return [self.model.tank_ids.index(tank) for tank in self.ids]

    @abstractmethod
    def tank_costs(self, batch: WaterBatch) -> Floats:
        """(designs, its tanks)."""

    def join(self, problem: Problem) -> None:
        """A price that goes by the water's levels takes the period's run."""
        formulas = [price for price in self.prices if isinstance(price, Formula)]
        needs = {problem.metrics[name].needs for price in formulas for name in price.term.names}
        if needs - {None}:
            costs = ("cost", "tank_cost")
            run = {name: replace(problem.metrics[name], needs=ExtendedPeriod) for name in costs}
            problem.metrics = Metrics(problem.metrics | run)  # type: ignore[misc]

    def cost(self, batch: WaterBatch) -> Floats:
        return batch["tank_cost"][:, self.places].sum(axis=-1)


class ExistingTanks(TankDecision):
    """A design holds each tank's initial level, diameter, height and elevation, in metres.

    Where its levels conflict, the nearest that do not are simulated.
    """

    name = "tank"

    def __init__(self, settings: TankSettings, model: Model, inputs: Inputs) -> None:
        super().__init__(settings, model, inputs)
        self.ids = list(settings.tanks)
        with at("tanks"):
            self._check_ids()
            self.tanks = read_tanks(model.given, self.ids)
            self.reserve = self._read_reserves()
            self._variables = variables.read_variables(settings.tanks, self.tanks)
        self.variables = [f"{v.size} of {self.ids[v.tanks[0]]}" for v in self._variables]
        self.options = np.array([len(variable.values) for variable in self._variables], int)
        shaped = (v for v in self._variables if v.size != "initial_level")
        model.rebuilt |= {self.ids[tank] for variable in shaped for tank in variable.tanks}
        filled = (v for v in self._variables if v.size == "initial_level")
        model.refilled |= {self.ids[tank] for variable in filled for tank in variable.tanks}
        most = sizes_of(self.decode(self.options[None] - 1)[0])
        volumes = self.tanks.volume(most.height, most.diameter)
        self.prices = [
            read_price(settings, ("tanks", name), entry.cost, inputs, f"tank {name}", volume)
            if settings.is_priced(name)
            else None
            for (name, entry), volume in zip(settings.tanks.items(), volumes)
        ]

    @classmethod
    def wanted(cls, settings: TankSettings) -> bool:
        return bool(settings.tanks)

    @property
    def priced(self) -> bool:
        return any(self.prices)

    def join(self, problem: Problem) -> None:
        super().join(problem)
        (rule,) = Constraint.parse(problem.scope.built_in, "level_conflict <= 0 m")
        text = "minimum level <= initial level <= height, and reserve < height"
        problem.constraints.append(replace(rule, text=text, standing=True))

    def decode(self, genes: Ints) -> Floats:
        return variables.decode(self._variables, self.tanks.given, genes)

    def present(self) -> Ints:
        gaps = (v.values - getattr(self.tanks.given, v.size)[v.tanks[0]] for v in self._variables)
        return np.array([np.abs(gap).argmin() for gap in gaps], int)

    def vary(self, designs: Array, variants: Variants | None) -> Variants:
        least = self.tanks.min_level
        sizes = variables.workable(sizes_of(designs.astype(float)), least, self.reserve)
        nodes = self.model.tanks.nodes[self.places]
        return with_tanks(variants, nodes, sizes, np.tile(least, (len(designs), 1)))

    def conflicts(self, designs: Array) -> Floats:
        return conflict(sizes_of(designs), self.tanks.min_level, self.reserve)

    def tank_costs(self, batch: WaterBatch) -> Floats:
        free, prices = np.zeros((len(batch), 1)), zip(self.prices, self.places)
        return np.hstack([price(batch, [k]) if price else free for price, k in prices])

    def writable(self, design: Array) -> bool:
        return not self.conflicts(design).any()

    def write(self, inp: Inp, design: Array) -> None:
        self.tanks.write(inp, sizes_of(design))

    def read(self, file: WaterNetwork) -> Floats:
        return design_of(read_tanks(file, self.ids).given)

    def rows(self, batch: WaterBatch) -> dict[str, Any]:
        return design_files.design_table(batch, sizes_of(self.part(batch)[0]), self.places)

    def read_rows(self, table: Table) -> Floats:
        return design_files.read_design(table, self.tanks)

    def views(self, batch: WaterBatch) -> Views:
        return Views(quantities=design_files.quantities(self.rows(batch)))

    def _check_ids(self) -> None:
        for name in self.ids:
            with at(name):
                if name not in self.model.tank_ids:
                    raise InputError(unknown("tank", name, self.model.tank_ids))

    def _read_reserves(self) -> Floats:
        us, reserve = self.model.given.units.us, self.tanks.min_level.copy()
        for k, (name, entry) in enumerate(self.settings.tanks.items()):
            if entry.reserve_level is None:
                continue
            with at(name, "reserve_level"):
                level = quantity(entry.reserve_level, "ft" if us else "m", bare=not us)
                if level < reserve[k] - 1e-9:
                    raise InputError(f"give at least the tank's minimum level, {reserve[k]:g} m.")
                curve = self.tanks.curves[k]
                if curve and level + variables.LEAST_RANGE > curve.level[-1]:
                    raise InputError("give a level below the top of the tank's volume curve.")
            self.model.reserves[name] = reserve[k] = level
        return reserve


@TANK_METRICS.add("", "tank")
def tank_cost(batch: WaterBatch) -> Floats:
    """The price of each tank."""
    cost = np.zeros((len(batch), len(batch.model.tank_ids)))
    for decision in TankDecision.all_in(batch):
        cost[:, decision.places] = decision.tank_costs(batch)
    return cost


@TANK_METRICS.add("m", "tank")
def level_conflict(batch: WaterBatch) -> Floats:
    """How far the initial level lies outside the tank's range, or the top below the reserve's."""
    miss = np.zeros((len(batch), len(batch.model.tank_ids)))
    for decision in ExistingTanks.all_in(batch):
        miss[:, decision.places] = decision.conflicts(decision.part(batch))
    return miss
