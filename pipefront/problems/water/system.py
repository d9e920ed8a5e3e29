"""The one formulation of a pressurised network, which holds any mix of decisions."""

from collections import Counter
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from typing import Any, ClassVar, Literal

import numpy as np

from pipefront.arrays import Array, Ints
from pipefront.errors import InputError, at, listing
from pipefront.networks.files.inp import Inp
from pipefront.networks.files.tables import read_table, write_csv
from pipefront.networks.inputs import Inputs
from pipefront.networks.water.network import WaterNetwork, read_network
from pipefront.problems.assessment import Assessment, assess
from pipefront.problems.expressions.element_data import element_data
from pipefront.problems.expressions.scope import Scope
from pipefront.problems.goals import Constraint, Objective
from pipefront.problems.metrics import Metrics
from pipefront.problems.problem import Problem
from pipefront.problems.views import Views
from pipefront.problems.water.batch import in_file_units, water_elements
from pipefront.problems.water.decisions.decision import Decision, blocks
from pipefront.problems.water.decisions.pipes import Pipes
from pipefront.problems.water.decisions.tanks import TANK_METRICS, ExistingTanks
from pipefront.problems.water.design_batch import DesignBatch, FileBatch
from pipefront.problems.water.design_table import joined, parted
from pipefront.problems.water.load_cases.metrics import CASE_METRICS
from pipefront.problems.water.load_cases.review import prepare, review
from pipefront.problems.water.load_cases.study import LoadCases
from pipefront.problems.water.mains import structure
from pipefront.problems.water.metrics import WATER_METRICS
from pipefront.problems.water.model import Model
from pipefront.problems.water.period import read_seconds
from pipefront.problems.water.period_metrics import PERIOD_METRICS, check_period, with_tank_units
from pipefront.problems.water.pipes.settings import PipeSettings
from pipefront.problems.water.settings import WaterSettings
from pipefront.problems.water.simulations import Simulations
from pipefront.problems.water.tanks.design_files import stop_leaks, warn_of_leaks
from pipefront.problems.water.tanks.settings import TankSettings
from pipefront.problems.water.views import network_map
from pipefront.settings import Settings

_VALUES_IN_CACHE = 400_000


class SystemSettings(WaterSettings, PipeSettings, TankSettings):
    kind: Literal["water-system"]


class WaterSystem(Problem):
    """Genes and designs are those of its decisions, side by side."""

    settings: Any
    settings_type: ClassVar[type[Settings]] = SystemSettings
    metrics = Metrics(WATER_METRICS | PERIOD_METRICS | TANK_METRICS | CASE_METRICS)
    decision_types: ClassVar[Sequence[type[Decision]]] = (Pipes, ExistingTanks)
    """The sorts that a study of this kind may hold, in the order of their genes."""
    reference = "EPANET"
    formats = (".inp", ".csv")

    def __init__(self, settings: WaterSettings, inputs: Inputs) -> None:
        super().__init__(settings, inputs)
        with at("network"):
            given = read_network(Inp.read(inputs.read(settings.network), settings.network))
        self.model = model = Model(given)
        self.decisions = self.decide(inputs)
        self._lay_out()
        self.network = model.network
        self.elements = water_elements(model.network) | {"tank": model.tank_ids}
        self._read_data(inputs)
        for decision in self.decisions:
            decision.join(self)
        self.cases = self._read_cases()
        self.constraints[:0] = self.cases.constraints
        self.families = self.cases.families
        self.remarks += self.cases.remarks
        self.simulations = Simulations(settings, model, self.cases)
        self._size_batches()
        self._largest: Array | None = None
        if len(self.decisions) == 1 and isinstance(pipes := self.decisions[0], Pipes):
            self._largest = pipes.largest()
            # Solvers look for these by name, and they describe pipes alone.
            self.mains = partial(structure.mains, self, pipes.encoding, self.batch)
            self.algebraic_form = partial(_algebraic_form, self)

    def decide(self, inputs: Inputs) -> list[Decision]:
        """The study's decisions."""
        settings = self.settings
        sorts = [sort for sort in self.decision_types if sort.wanted(settings)]
        return [sort(settings, self.model, inputs) for sort in sorts]

    @property
    def scope(self) -> Scope:
        given = self.model.given
        return with_tank_units(in_file_units(super().scope, given), given)

    def formulate(self, objectives: list[Objective], constraints: list[Constraint]) -> None:
        """A load case without constraints of its own takes those of the study on hydraulics."""
        of_period = {name for name, metric in self.metrics.items() if metric.per == "tank"}
        alike = {"cost", "diameter", "length", "elevation", *PERIOD_METRICS, *of_period}
        hydraulic = [limit for limit in constraints if limit.gap.names - alike]
        super().formulate(objectives, constraints + self.cases.inherited(hydraulic))
        base = self.cases[""]
        period = self.simulations.period(base)
        check_period(period, self.used)
        if self.used & PERIOD_METRICS.keys() and not self.simulations.covers_period(base):
            self.grain = min(self.grain, period.day.grain)
            self.capacity = min(self.capacity, self._capacity(period.day.states))
            if period.day.name not in self.engine:
                self.engine += f" and {period.day.name} for the period"
        prepare(self, self.cases, self._largest)

    def review(self) -> None:
        if self._largest is not None:
            review(self, self.cases, self._largest)

    def begin_run(self) -> None:
        super().begin_run()
        for engine in self.simulations.engines():
            engine.fallbacks = 0

    def tallies(self) -> Counter[str]:
        fallbacks = sum(engine.fallbacks for engine in self.simulations.engines())
        return super().tallies() + Counter({"simulations handed to EPANET": fallbacks})

    def decode(self, genes: Ints) -> Array:
        if len(self.decisions) == 1:
            return self.decisions[0].decode(genes)
        parts = zip(self.decisions, self._own_genes)
        return np.hstack([decision.decode(genes[:, own]) for decision, own in parts], dtype=float)

    def check_designs(self, designs: Array) -> None:
        if designs.shape[1] != self.decisions[-1].columns.stop:
            raise ValueError("a design has a value for each variable, from 0 to its last option")
        for decision in self.decisions:
            decision.check(designs[:, decision.columns])

    def batch(self, designs: Array) -> DesignBatch:
        return DesignBatch(self, designs, self.decisions, self.simulations)

    def table(self, design: Array) -> dict[str, Any]:
        batch = self._shown(design)
        return joined({decision.name: decision.rows(batch) for decision in self.decisions})

    def views(self, design: Array) -> Views:
        batch = self._shown(design)
        each = [decision.views(batch) for decision in self.decisions]
        built = [views.quantities for views in each if views.quantities] or [{}]
        tables = {title: table for views in each for title, table in views.tables.items()}
        tables |= {f"{next(iter(other)).capitalize()}s": other for other in built[1:]}
        charts = [chart for views in each for chart in views.charts]
        if self.simulations.engine(self.cases[""]).duration:
            charts += batch.runs.charts()
        return Views(network_map(batch.model.solved, batch.solved_states), built[0], charts, tables)

    def write(self, design: Array, suffix: str) -> bytes:
        if suffix == ".csv":
            return write_csv(self.table(design))
        return self._file(design).to_bytes()

    def read(self, content: bytes, name: str) -> DesignBatch:
        if name.lower().endswith(".inp"):
            return self._inspected(read_network(Inp.read(content, name)))
        table, decisions = read_table(content, name), self.decisions
        parts = parted(table, [decision.name for decision in decisions])
        return self._shown(np.hstack([d.read_rows(part) for d, part in zip(decisions, parts)]))

    def as_given(self) -> DesignBatch:
        return self._inspected(self.model.given)

    def verify(self, design: Array) -> Assessment:
        if not self._writable(design):
            return assess(self, self.batch(design[None]), self.reference)
        return super().verify(design)

    def _lay_out(self) -> None:
        """Place the decisions' genes and designs side by side."""
        self.variables = [name for decision in self.decisions for name in decision.variables]
        self.options = np.concatenate([decision.options for decision in self.decisions])
        self._own_genes = blocks(len(decision.options) for decision in self.decisions)
        firsts = (d.decode(np.zeros((1, len(d.options)), int)) for d in self.decisions)
        for decision, columns in zip(self.decisions, blocks(first.shape[1] for first in firsts)):
            decision.columns = columns

    def _read_data(self, inputs: Inputs) -> None:
        """Make the columns of `node_data` and `pipe_data` names in expressions."""
        for key, per in (("node_data", "junction"), ("pipe_data", "pipe")):
            if name := getattr(self.settings, key):
                with at(key):
                    table = read_table(inputs.read(name), name)
                self.data |= element_data(table, per, self.elements[per], self.scope.names)

    def _read_cases(self) -> LoadCases:
        settings, model = self.settings, self.model
        timed = "duration" in settings.model_fields_set or any(
            decision.over_period for decision in self.decisions
        )
        return LoadCases(
            settings,
            settings.min_pressure,
            model.network,
            self.scope,
            beside=model.beside,
            reserves=model.reserves,
            duration=read_seconds(settings, "duration") if timed else None,
        )

    def _size_batches(self) -> None:
        engines = [self.simulations.engine(case) for case in self.cases.values()]
        self.engine = " and ".join(dict.fromkeys(engine.name for engine in engines))
        self.capacity = self._capacity(max(engine.states for engine in engines))
        self.grain = min(engine.grain for engine in engines)

    def _capacity(self, states: int) -> int:
        return max(_VALUES_IN_CACHE // (states * len(self.network.links)), 1)

    def _writable(self, design: Array) -> bool:
        return all(decision.writable(design[decision.columns]) for decision in self.decisions)

    def _file(self, design: Array) -> Inp:
        """The user's file, with only what is designed changed."""
        inp = self.model.given.inp.copy()
        for decision in self.decisions:
            decision.write(inp, design[decision.columns])
        if ExistingTanks in map(type, self.decisions) and self._writable(design):
            period = self.simulations.period(self.cases[""])
            stop_leaks(inp, self.model, max(period.duration, period.age_duration))
        return inp

    def _shown(self, design: Array) -> DesignBatch:
        """The batch of a design's file, unless EPANET would refuse that."""
        if not self._writable(design):
            return self.batch(design[None])
        return self._of_file(read_network(self._file(design)), design)

    def _inspected(self, file: WaterNetwork) -> FileBatch:
        given, known = self.model.given, self.model.solved
        missing = [name for name in given.links if name not in file.link_index]
        missing += [name for name in given.nodes if name not in file.node_index]
        extra = [name for name in file.links if name not in known.link_index]
        if missing or extra:
            fault = f"lacks {listing(missing)}" if missing else f"adds {listing(extra)}"
            message = f"this is no design of the study's network: it {fault}."
            raise InputError(message, file.inp.name)
        batch = self._of_file(file, np.hstack([decision.read(file) for decision in self.decisions]))
        if ExistingTanks in map(type, self.decisions):
            warn_of_leaks(batch.model, batch.runs.period.duration)
        return batch

    def _of_file(self, file: WaterNetwork, design: Array) -> FileBatch:
        return FileBatch(self, design[None], self.decisions, self.simulations.of_file(file))


def _algebraic_form(problem: WaterSystem) -> Any:
    return import_module("pipefront.problems.water.algebra.form").algebraic_form(problem)
