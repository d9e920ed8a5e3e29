"""Choose catalogue sizes for the pipes of an EPANET network."""

from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np

from pipefront.arrays import Array, Ints
from pipefront.errors import InputError, at, warn
from pipefront.evaluators.water.engines import choose_engine
from pipefront.networks.files.inp import Inp
from pipefront.networks.files.tables import read_table, write_csv
from pipefront.networks.inputs import Inputs
from pipefront.networks.water.loads import Load
from pipefront.networks.water.network import read_network
from pipefront.networks.water.tanks import tank_ids
from pipefront.problems.expressions.scope import Scope, data, spread
from pipefront.problems.goals import Constraint, Objective
from pipefront.problems.metrics import Metrics
from pipefront.problems.problem import Evaluation, Problem
from pipefront.problems.views import Views
from pipefront.problems.water.batch import in_file_units, water_elements
from pipefront.problems.water.data import add_data
from pipefront.problems.water.load_cases.cases import Case, read_load, read_times
from pipefront.problems.water.mains import structure
from pipefront.problems.water.mains.arrays import Mains
from pipefront.problems.water.metrics import WATER_METRICS
from pipefront.problems.water.period import Period
from pipefront.problems.water.period_metrics import PERIOD_METRICS, check_period, with_tank_units
from pipefront.problems.water.pipe_sizing.batch import PipeBatch
from pipefront.problems.water.pipe_sizing.file_batch import FileBatch
from pipefront.problems.water.pipe_sizing.settings import PipeSizingSettings
from pipefront.problems.water.pipes.candidates import Candidates
from pipefront.problems.water.pipes.choices import read_decisions
from pipefront.problems.water.pipes.design_table import design_table, quantities, read_design
from pipefront.problems.water.pipes.encoding import Encoding, SplitEncoding
from pipefront.problems.water.pipes.heads import read_heads
from pipefront.problems.water.views import network_map

_VALUES_IN_CACHE = 400_000
_EASED_BY_SIZE = {("pressure", -1), ("head", -1), ("velocity", 1), ("headloss", 1)}


class PipeSizing(Problem):
    """A size for each pipe or group, and a value for each priced head; see `encoding`."""

    settings: PipeSizingSettings
    settings_type = PipeSizingSettings
    metrics = Metrics(WATER_METRICS | PERIOD_METRICS)
    reference = "EPANET"
    formats = (".inp", ".csv")

    def __init__(self, settings: PipeSizingSettings, inputs: Inputs) -> None:
        super().__init__(settings, inputs)
        with at("network"):
            given = read_network(Inp.read(inputs.read(settings.network), settings.network))
        self.candidates = Candidates(given, read_decisions(settings, given, inputs))
        network, heads = self.candidates.network, read_heads(settings, given)
        self.encoding = (SplitEncoding if settings.split else Encoding)(self.candidates, heads)
        self.hydraulic_network, self.hydraulic_options = self.encoding.hydraulic()
        """What the engines solve: with the second parts of split pipes, and every pump curve."""
        self.variables = [decision.name for decision in self.candidates.decisions]
        self.variables += [f"head of {head.element}" for head in heads]
        self.options = self.encoding.options
        self.elements = water_elements(network) | {"tank": tank_ids(given)}
        add_data(self, inputs)
        self._share_data()
        self.cases: dict[str, Case] = {}
        self._read_cases()
        self.engine = " and ".join(dict.fromkeys(case.engine.name for case in self.cases.values()))
        size = max(case.engine.states for case in self.cases.values()) * len(network.links)
        self.capacity = max(_VALUES_IN_CACHE // size, 1)
        self.grain = min(case.engine.grain for case in self.cases.values())

    @property
    def scope(self) -> Scope:
        given = self.candidates.given
        return with_tank_units(in_file_units(super().scope, given), given)

    def formulate(self, objectives: list[Objective], constraints: list[Constraint]) -> None:
        """A load case without constraints of its own takes those of the study on hydraulics."""
        alike = {"cost", "diameter", "length", "elevation", *PERIOD_METRICS}
        hydraulic = [limit for limit in constraints if limit.gap.names - alike]
        heirs = [case.name for case in self.settings.load_cases if case.constraints is None]
        inherited = [replace(limit, case=name) for name in heirs for limit in hydraulic]
        super().formulate(objectives, constraints + inherited)
        period = self.cases[""].period
        check_period(period, self.used)
        if self.used & PERIOD_METRICS.keys():
            self.grain, self.capacity = 1, min(self.capacity, period.capacity)
            self.engine += "" if "EPANET" in self.engine else " and EPANET (for the period)"

    def review(self) -> None:
        network, by_size = self.candidates.given, _EASED_BY_SIZE
        if len(network.nodes) - len(network.junctions) > 1:
            by_size = by_size - {("velocity", 1)}  # Wider pipes run faster from source to source.
        eased = {
            limit.text
            for limit in self.constraints
            if any((name, limit.sign) in by_size for name in limit.value.names)
        }
        for miss in self.assess(self.encoding.counts - 1).tightest:
            if miss.broken and miss.constraint in eased:
                warn(
                    f"even the largest pipes miss '{miss.constraint}': {miss.place or 'it'} has "
                    f"{miss.shown(miss.value)}. Check the limit, the demands and the catalogue."
                )
                return

    def decode(self, genes: Ints) -> Array:
        return self.encoding.decode(genes)

    def evaluate_designs(self, designs: Array) -> Evaluation:
        """Kernels index their tables by these values unchecked."""
        rows, counts = np.atleast_2d(designs), self.encoding.counts
        if rows.shape[1] != len(counts) or not ((rows >= 0) & (rows <= counts - 1)).all():
            raise ValueError("a design has a value for each variable, from 0 to its last option")
        return super().evaluate_designs(rows)

    def batch(self, designs: Array) -> PipeBatch:
        return PipeBatch(self, designs)

    def mains(self) -> Mains:
        return structure.mains(self)

    def algebraic_form(self) -> Any:
        return import_module("pipefront.problems.water.algebra.form").algebraic_form(self)

    def table(self, design: Array) -> dict[str, Any]:
        return design_table(self._written(design))

    def views(self, design: Array) -> Views:
        if self.encoding.second:  # Only the file has the joints.
            batch: PipeBatch = (written := self._written(design))
            network, states = written.file, written.file_states
        else:
            batch = self.batch(design[None])
            network, states = replace(batch.network, diameter=batch.link_diameter[0]), batch.states
        charts = batch.runs.charts() if network.duration else []
        return Views(network_map(network, states), quantities(network, *batch.bill()), charts)

    def write(self, design: Array, suffix: str) -> bytes:
        if suffix == ".csv":
            return write_csv(self.table(design))
        return self.encoding.write(design).to_bytes()

    def read(self, content: bytes, name: str) -> FileBatch:
        if name.lower().endswith(".inp"):
            return FileBatch(self, read_network(Inp.read(content, name)))
        return self._written(read_design(read_table(content, name), self.encoding))

    def as_given(self) -> FileBatch:
        return FileBatch(self, self.candidates.given)

    def _written(self, design: Array) -> FileBatch:
        return FileBatch(self, read_network(self.encoding.write(design)))

    def _share_data(self) -> None:
        """A parallel pipe without data of its own takes that of the pipe beside it."""
        place = {pipe: k for k, pipe in enumerate(self.elements["pipe"])}
        for name, term in self.data.items():
            if term.per == "pipe":
                values = term.value.copy()
                for pipe, parallel in self.candidates.parallel.items():
                    if np.isnan(values[place[parallel]]):
                        values[place[parallel]] = values[place[pipe]]
                self.data[name] = data(values, term.unit, "pipe")

    def _read_cases(self) -> None:
        settings, given = self.settings, self.candidates.given
        with at("times"):
            base = Load(times=read_times(settings.times, given))
        self._add_case("", base, settings.min_pressure)
        for number, case in enumerate(settings.load_cases):
            with at("load_cases", number):
                if case.name in self.cases:
                    raise InputError(f"two load cases are named '{case.name}'. Rename one.")
                load = read_load(case, base, given)
                self._add_case(case.name, load, case.min_pressure or settings.min_pressure)
                for place, text in enumerate(case.constraints or []):
                    with at("constraints", place):
                        self.constraints += Constraint.parse(self.scope, text, case.name)

    def _add_case(self, name: str, load: Load, min_pressure: str) -> None:
        network, pressure = self.candidates.network, self.scope.names["pressure"]
        with at("min_pressure"):
            least = self.scope.term(min_pressure)
            text = f"pressure >= {min_pressure}"
            self.constraints.append(Constraint.between(text, pressure, -1, least, name))
        hydraulics = self.hydraulic_network, self.hydraulic_options
        engine = choose_engine(*hydraulics, load, self.settings.engine)
        period, least = Period(self.settings, *hydraulics, load), spread(least, "junction")
        self.cases[name] = Case(name, load, least, engine, period, load.shut(network))
