"""The ways to run a model's designs under a load case, each made when a metric first needs it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any, TypeVar, cast

import numpy as np

from pipefront.arrays import Array, Ints
from pipefront.evaluators.water.engines import KernelEngine, choose_engine
from pipefront.evaluators.water.hydraulics import Engine, States
from pipefront.evaluators.water.kernel.engine import Relaxation
from pipefront.evaluators.water.overrides import Overrides
from pipefront.networks.water.loads import Load
from pipefront.networks.water.network import WaterNetwork
from pipefront.problems.water.load_cases.study import Case, LoadCases
from pipefront.problems.water.model import WaterModel

T = TypeVar("T")
FILES_KEPT = 64
"""How many engines to keep, where each design has a file of its own."""
_EVENTS = 24  # The steps to allow for pumps that switch and tanks that fill.


class Simulation(ABC):
    """One way to run designs. A metric names it as `needs`, and reads `batch.result(kind)`.

    The constructor checks the study's settings. It should leave its engines until they are used.
    """

    def __init__(self, simulations: "Simulations", case: Case) -> None:
        self.settings = simulations.settings
        self.model = simulations.model
        self.load = case.load_on(self.model.solved)
        self.engines: list[Engine] = []
        """Those that it has made."""

    @abstractmethod
    def run(self, batch: Any) -> Any:
        """The batch's rows, as anything that has `converged`. It must not hold on to the batch."""

    def engine_for(self, load: Load) -> Engine:
        model = self.model
        if model.rewrites:
            self.engines.append(_EnginePerFile(model, load))
        else:
            engine = choose_engine(model.solved, model.options, load, self.settings.engine)
            self.engines.append(engine)
        return self.engines[-1]


class Hydraulics(Simulation):
    """The load case's own run, in which the limits on pressures and flows hold."""

    def __init__(self, simulations: "Simulations", case: Case) -> None:
        super().__init__(simulations, case)
        self.engine = self.engine_for(self.load)

    def run(self, batch: Any) -> States:
        return self.engine.solve(batch.overrides)


class Simulations:
    def __init__(self, settings: Any, model: WaterModel, cases: LoadCases) -> None:
        self.settings = settings
        self.model = model
        self.cases = cases
        self._made: dict[tuple[Any, Case], Any] = {}

    def of(self, kind: Callable[["Simulations", Case], T], case: Case | None = None) -> T:
        """What `kind` makes of a load case, or of the base case. It is made once."""
        key = kind, case or self.cases[""]
        if key not in self._made:
            self._made[key] = kind(self, key[1])
        return self._made[key]

    def of_file(self, file: WaterNetwork, engine: str = "epanet") -> "Simulations":
        settings = self.settings.model_copy(update={"engine": engine})
        return Simulations(settings, self.model.of_file(file), self.cases)

    def engine(self, case: Case) -> Engine:
        return self.of(Hydraulics, case).engine

    def engines(self) -> Iterator[Engine]:
        for made in list(self._made.values()):
            yield from made.engines if isinstance(made, Simulation) else ()

    def relax(
        self, factor: float = np.inf, sinking: Sequence[int] = (), period: Engine | None = None
    ) -> None:
        """Have the kernel give up a design that takes this many times a run's usual steps.

        In the engine of the `period`, the tanks at the `sinking` nodes have no minimum level.
        """
        for engine in self.engines():
            if isinstance(engine, KernelEngine):
                steps = np.ceil(factor * (engine.states + _EVENTS))
                engine.relaxation = Relaxation(steps, sinking if engine is period else ())


class _EnginePerFile:
    """For a decision that only edits the file. Rows that edit it alike are solved together."""

    name = "EPANET (on a file for each design)"
    grain = 1
    fallbacks = 0

    def __init__(self, model: WaterModel, load: Load) -> None:
        def make(edits: tuple[int, ...]) -> Engine:
            return choose_engine(model.rewritten(edits), model.options, load, "epanet")

        self._model = model
        self._engine = lru_cache(FILES_KEPT)(make)
        self.states = self._engine(()).states
        self.duration = self._engine(()).duration

    def solve(self, overrides: Overrides) -> States:
        groups = self._model.by_rewrite(overrides.choices)
        parts = [self._engine(edits).solve(overrides.take(rows)) for edits, rows in groups.items()]
        return cast(States, _Joined(parts, np.argsort(np.concatenate([*groups.values()]))))


class _Joined:
    """The states of several groups of rows, put together when each value is first asked for."""

    def __init__(self, parts: list[States], order: Ints) -> None:
        self._parts = parts
        self._order = order
        self.converged = np.concatenate([part.converged for part in parts])[order]

    def __getattr__(self, name: str) -> Array:
        each = [getattr(part, name) for part in self._parts]
        states = np.arange(max(map(len, each)))
        padded = [values.take(states, axis=0, mode="clip") for values in each]
        setattr(self, name, np.concatenate(padded, axis=1).take(self._order, axis=1))
        return getattr(self, name)
