"""What solves a model under each load case."""

from collections.abc import Iterator
from dataclasses import replace

from pipefront.evaluators.water.engines import choose_engine
from pipefront.evaluators.water.hydraulics import Engine
from pipefront.networks.water.network import WaterNetwork
from pipefront.problems.water.load_cases.study import Case, LoadCases
from pipefront.problems.water.model import Model
from pipefront.problems.water.period import Period
from pipefront.problems.water.settings import WaterSettings


class Simulations:
    """Each engine is made when it is first needed, and then kept."""

    def __init__(self, settings: WaterSettings, model: Model, cases: LoadCases) -> None:
        self.settings, self.model, self.cases = settings, model, cases
        self._engines: dict[Case, Engine] = {}
        self._periods: dict[Case, Period] = {}

    def of_file(self, file: WaterNetwork, engine: str = "epanet") -> "Simulations":
        settings = self.settings.model_copy(update={"engine": engine})
        return Simulations(settings, self.model.of_file(file), self.cases)

    def engine(self, case: Case) -> Engine:
        if case not in self._engines:
            network, options = self.model.solved, self.model.options
            load = case.load_on(network)
            self._engines[case] = choose_engine(network, options, load, self.settings.engine)
        return self._engines[case]

    def period(self, case: Case) -> Period:
        if case not in self._periods:
            load = replace(case.load_on(self.model.solved), times=())
            self._periods[case] = Period(self.settings, self.model, load, self.settings.engine)
        return self._periods[case]

    def covers_period(self, case: Case) -> bool:
        """Whether a case's own run is also that of its period, so that one serves for both."""
        return not case.load.times and self.engine(case).duration == self.period(case).duration

    def engines(self) -> Iterator[Engine]:
        """All that have been made."""
        yield from list(self._engines.values())
        for period in list(self._periods.values()):
            yield from period.engines()
