"""The age of the water: its keys, its simulation and its metric."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from pipefront.arrays import Bools, Floats, Ints
from pipefront.evaluators.water import age
from pipefront.evaluators.water.period_runs import Found
from pipefront.lazy import lazy
from pipefront.problems.metrics import Metrics
from pipefront.problems.water.batch import WaterBatch
from pipefront.problems.water.load_cases.study import Case
from pipefront.problems.water.operation.clock import DAY
from pipefront.problems.water.selection import has_demand
from pipefront.problems.water.simulations import (
    FILES_KEPT,
    Simulation,
    Simulations,
    in_parts,
    read_seconds,
    with_controls_repeated,
)
from pipefront.settings import Settings

AGE_METRICS = Metrics()
_LONGEST_RUN = 128 * DAY
_SETTLED = 0.02
"""Ages that rise by less than this share when their run is doubled have settled."""
_UNRENEWED = 0.999
"""Water that is older than this share of its run has stood there from the start."""


class AgeSettings(Settings):
    age_duration: str | None = None
    """The run that finds the water's age. By default, it goes on until the ages settle."""
    age_window: str | None = None
    """The end of that run, in which ages count: one period, or 24 h with `age_duration`."""


class AgeSimulation(Simulation):
    """Each design's run is made twice as long, again and again, until its ages stop rising."""

    def __init__(self, simulations: Simulations, case: Case) -> None:
        super().__init__(simulations, case)
        settings = self.settings
        window = read_seconds(settings, "age_window") if settings.age_window else 0
        self.settles = not (settings.age_duration or settings.defaults)
        if self.settles:
            cycle = DAY * np.ceil(max(settings.period(self.model.given), window) / DAY)
            doublings = max(int(np.log2(_LONGEST_RUN / cycle)), 2)
            self.durations = (cycle * 2 ** np.arange(1, doublings + 1)).tolist()
        else:
            cycle = DAY
            stated = settings.age_duration and read_seconds(settings, "age_duration")
            self.durations = [stated or 3 * DAY]
        self.window = window or cycle
        self._router = lru_cache(FILES_KEPT)(self._make_router)

    def run(self, batch: WaterBatch) -> Found:
        rows = np.arange(len(batch))
        found = Found(np.ones(len(batch), bool), np.zeros((len(batch), len(self._no_demand))))
        for number, duration in enumerate(self.durations):
            before = found.values[rows]
            self._route(batch, rows, duration, found)
            ages = found.values[rows]
            # Ages only rise as they settle, so a fall shows how much they vary from day to day.
            scatter = np.maximum((before - ages).max(axis=1), _SETTLED * duration / 4)
            rising = (ages - before > np.maximum(_SETTLED * ages, scatter[:, None])).any(axis=1)
            rows = rows[found.converged[rows] & (rising | (number == 0))]
            if not len(rows):
                break
        return found

    def _route(self, batch: WaterBatch, rows: Ints, duration: float, found: Found) -> None:
        """Enter in `found` the ages of some rows after a run of this length."""
        for edits, group in self.model.by_rewrite(batch.choices[rows]).items():
            router = self._router(edits, duration)
            for some in in_parts(rows[group], router.engine, router.network):
                part = router.run(batch.overrides.take(some), self.window)
                stagnant = (part.values > _UNRENEWED * duration) & self._no_demand & self.settles
                found.converged[some] = part.converged
                found.values[some] = np.where(stagnant, 0.0, part.values)

    def _make_router(self, edits: tuple[int, ...], duration: float) -> age.AgeRouter:
        network = self.model.rewritten(edits)
        if self.settles:
            network = with_controls_repeated(network, self.model.given.duration, duration)
        load = replace(self.load, times=(), duration=duration)
        router = age.AgeRouter(network, self.model.options, load, self.settings.engine)
        if not edits:
            self.engines.append(router.engine)
        return router

    @lazy
    def _no_demand(self) -> Bools:
        return ~has_demand(self.model.solved)


@AGE_METRICS.add("h", "junction", needs_unit=True, needs=AgeSimulation)
def water_age(batch: WaterBatch) -> Floats:
    """The highest age of the water, once ages have settled or `age_duration` has passed."""
    index = batch.model.solved.node_index  # A file may order its junctions in its own way.
    places = [index.get(name, -1) for name in batch.network.junctions]
    return batch.result(AgeSimulation).values.take(places, axis=1)
