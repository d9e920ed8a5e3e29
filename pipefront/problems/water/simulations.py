"""What solves a model under each load case."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pipefront.evaluators.water.engines import KernelEngine
from pipefront.evaluators.water.hydraulics import Engine
from pipefront.evaluators.water.kernel.nodal.engine import Haste
from pipefront.networks.water.network import WaterNetwork
from pipefront.problems.water.load_cases.study import Case, LoadCases
from pipefront.problems.water.model import Model
from pipefront.problems.water.period.runs import Period
from pipefront.problems.water.rewritten import engine_for
from pipefront.problems.water.settings import WaterSettings
from pipefront.problems.water.verification.verifier import Verifier

_EVENTS = 24  # The steps to allow for pumps that switch and tanks that fill.


class Simulations:
    """Each engine is made when it is first needed, and then kept."""

    def __init__(self, settings: WaterSettings, model: Model, cases: LoadCases) -> None:
        self.settings, self.model, self.cases = settings, model, cases
        self._engines: dict[Case, Engine] = {}
        self._periods: dict[Case, Period] = {}
        self._verifiers: dict[tuple[Case, bool], Verifier] = {}

    def of_file(self, file: WaterNetwork, engine: str = "epanet") -> "Simulations":
        settings = self.settings.model_copy(update={"engine": engine})
        return Simulations(settings, self.model.of_file(file), self.cases)

    def engine(self, case: Case) -> Engine:
        if case not in self._engines:
            load = case.load_on(self.model.solved)
            self._engines[case] = engine_for(self.model, load, self.settings.engine)
        return self._engines[case]

    def period(self, case: Case) -> Period:
        if case not in self._periods:
            load = replace(case.load_on(self.model.solved), times=())
            self._periods[case] = Period(self.settings, self.model, load, self.settings.engine)
        return self._periods[case]

    def verifier(self, case: Case, period: bool = False) -> Verifier:
        """What audits a file's run of a case, or of its period."""
        if (case, period) not in self._verifiers:
            load = case.load_on(self.model.solved)
            if period:
                load = replace(load, times=(), duration=self.period(case).duration)
            self._verifiers[case, period] = Verifier(self.model.solved, load)
        return self._verifiers[case, period]

    def covers_period(self, case: Case) -> bool:
        """Whether a case's own run is also that of its period, so that one serves for both."""
        return not case.load.times and self.engine(case).duration == self.period(case).duration

    def hurry(self, factor: float = np.inf, bottomless: Sequence[int] = ()) -> None:
        """Have the kernel give up a design that takes this many times a run's usual steps.

        In the base case's period, the tanks at the `bottomless` nodes never run empty.
        """
        base, days = self.cases[""], []
        if len(bottomless):
            days = [self.engine(base) if self.covers_period(base) else self.period(base).day]
        for engine in self.engines():
            if isinstance(engine, KernelEngine):
                steps = np.ceil(factor * (engine.states + _EVENTS))
                engine.haste = Haste(steps, bottomless if engine in days else ())

    def engines(self) -> Iterator[Engine]:
        """All that have been made."""
        yield from list(self._engines.values())
        for period in list(self._periods.values()):
            yield from period.engines()
