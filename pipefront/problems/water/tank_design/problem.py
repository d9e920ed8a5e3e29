"""Choose the levels and sizes of the storage tanks of an EPANET network."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pipefront.arrays import Array, Floats, Ints
from pipefront.errors import InputError, at, listing, unknown, warn
from pipefront.networks.files.inp import Inp
from pipefront.networks.files.tables import read_table, write_csv
from pipefront.networks.inputs import Inputs
from pipefront.networks.units import quantity
from pipefront.networks.water.network import read_network
from pipefront.problems.assessment import Assessment, assess
from pipefront.problems.expressions.scope import Scope, spread
from pipefront.problems.goals import Constraint, Objective
from pipefront.problems.memory import Memory
from pipefront.problems.problem import Evaluation, Problem
from pipefront.problems.views import Views
from pipefront.problems.water.batch import in_file_units, water_elements
from pipefront.problems.water.data import add_data
from pipefront.problems.water.period import Period
from pipefront.problems.water.period_metrics import check_period, with_tank_units
from pipefront.problems.water.tank_design import design_files, variables
from pipefront.problems.water.tank_design.batch import METRICS, FileBatch, TankBatch
from pipefront.problems.water.tank_design.costs import read_prices
from pipefront.problems.water.tank_design.settings import TankDesignSettings
from pipefront.problems.water.views import network_map


class TankDesign(Problem):
    """A design holds each tank's initial level, diameter, height and elevation, in metres."""

    settings: TankDesignSettings
    settings_type = TankDesignSettings
    metrics = METRICS
    engine = reference = "EPANET"
    formats = (".inp", ".csv")

    def __init__(self, settings: TankDesignSettings, inputs: Inputs) -> None:
        super().__init__(settings, inputs)
        with at("network"):
            self.network = read_network(Inp.read(inputs.read(settings.network), settings.network))
        self.period = Period(settings, self.network)
        with at("tanks"):
            self._choose_tanks()
            self._variables = variables.read_variables(settings.tanks, self.period.tanks)
        ids = self.period.tank_ids
        self.variables = [f"{v.size} of {ids[v.tanks[0]]}" for v in self._variables]
        self.options = np.array([len(variable.values) for variable in self._variables])
        self.elements = water_elements(self.network) | {"tank": ids}
        shaped = [k for v in self._variables if v.size != "initial_level" for k in v.tanks]
        self.rebuilt = np.isin(np.arange(len(ids)), shaped)
        """The tanks of which more than the initial level is designed."""
        most = variables.sizes_of(self.decode(self.options[None] - 1)[0])
        self.prices = read_prices(
            settings, inputs, self.period.tanks.volume(most.height, most.diameter)
        )
        add_data(self, inputs)
        self._add_rules()
        self.memory = Memory()
        self.grain, self.capacity = self.period.day.grain, self.period.capacity

    @property
    def scope(self) -> Scope:
        return with_tank_units(in_file_units(super().scope, self.network), self.network)

    def formulate(self, objectives: list[Objective], constraints: list[Constraint]) -> None:
        super().formulate(objectives, constraints)
        check_period(self.period, self.used)

    def decode(self, genes: Ints) -> Floats:
        return variables.decode(self._variables, self.period.tanks.given, genes)

    def batch(self, designs: Array) -> TankBatch:
        return TankBatch(self, np.asarray(designs, float))

    def table(self, design: Array) -> dict[str, Any]:
        return design_files.design_table(self.batch(design[None]))

    def views(self, design: Array) -> Views:
        batch = self.batch(design[None])
        built = design_files.quantities(design_files.design_table(batch))
        return Views(network_map(self.network, batch.states), built, batch.runs.charts())

    def write(self, design: Array, suffix: str) -> bytes:
        if suffix == ".csv":
            return write_csv(self.table(design))
        if self._conflicts(design):
            return self.period.tanks.write(variables.sizes_of(design)).to_bytes()
        sizes, given = variables.sizes_of(design), self.period.tanks.given
        rebuilt = self.rebuilt | np.any(np.not_equal(sizes[1:], given[1:]), axis=0)
        return design_files.sound_file(self.period, sizes, rebuilt).to_bytes()

    def read(self, content: bytes, name: str) -> TankBatch:
        if not name.lower().endswith(".inp"):
            design = design_files.read_design(read_table(content, name), self.period.tanks)
            if self._conflicts(design):  # EPANET would refuse its file.
                return self.batch(design[None])
            content = self.write(design, ".inp")
        batch = FileBatch(self, read_network(Inp.read(content, name)))
        if leaks := np.compress(design_files.leaking(batch.runs), self.period.tank_ids).tolist():
            warn(
                f"through rounding, EPANET lets water into tank {listing(leaks)} when it is full, "
                "and loses it. Change its maximum level in the network's file by a millimetre."
            )
        return batch

    def as_given(self) -> TankBatch:
        return self.read(self.network.inp.to_bytes(), "network.inp")

    def verify(self, design: Array) -> Assessment:
        if self._conflicts(design):
            return assess(self, self.batch(design[None]), self.reference)
        return super().verify(design)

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

    def _conflicts(self, design: Array) -> bool:
        return bool(self.batch(design[None])["level_conflict"].any())

    def _choose_tanks(self) -> None:
        period, us = self.period, self.network.units.us
        for name in self.settings.tanks:
            with at(name):
                if name not in period.tank_ids:
                    raise InputError(unknown("tank", name, period.tank_ids))
        period.tank_ids = list(self.settings.tanks)
        tanks = period.tanks
        for (name, entry), least, curve in zip(
            self.settings.tanks.items(), tanks.min_level, tanks.curves
        ):
            if entry.reserve_level is not None:
                with at(name, "reserve_level"):
                    level = quantity(entry.reserve_level, "ft" if us else "m", bare=not us)
                    if level < least - 1e-9:
                        raise InputError(f"give at least the tank's minimum level, {least:g} m.")
                    if curve and level + variables.LEAST_RANGE > curve.level[-1]:
                        raise InputError("give a level below the top of the tank's volume curve.")
                period.reserves[name] = level

    def _add_rules(self) -> None:
        scope, text = self.scope, self.settings.min_pressure
        with at("min_pressure"):
            floor = scope.term(text or "0 m")
            if text:
                rule = Constraint.between(f"pressure >= {text}", scope.names["pressure"], -1, floor)
                self.constraints.append(rule)
        self.min_pressure = spread(floor, "junction")
        (rule,) = Constraint.parse(scope, "level_conflict <= 0 m")
        text = "minimum level <= initial level <= height, and reserve < height"
        self.constraints.append(replace(rule, text=text, standing=True))
