"""Designs of a pressurised network, with their hydraulics."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from pipefront.arrays import Array, Bools, Floats, Ints
from pipefront.evaluators.water.hydraulics import States, restrict
from pipefront.evaluators.water.variants import Variants
from pipefront.lazy import lazy
from pipefront.networks.water.network import WaterNetwork
from pipefront.problems.expressions.scope import Scope
from pipefront.problems.expressions.terms import evaluate
from pipefront.problems.problem import Problem
from pipefront.problems.water.load_cases.batch import CaseBatch
from pipefront.problems.water.load_cases.rows import Rows
from pipefront.problems.water.load_cases.study import Case
from pipefront.problems.water.period.runs import PeriodRuns
from pipefront.problems.water.simulations import Simulations

_US_HEADS = {"pressure": "psi", "head": "ft", "elevation": "ft", "headloss": "ft"}


class WaterBatch(CaseBatch, ABC):
    """Designs under one load case. Nothing is simulated until a metric asks.

    Arrays per element cover all of `network`, whether a design builds the element or not.
    """

    def __init__(
        self,
        problem: Problem,
        designs: Array,
        simulations: Simulations,
        case: Case | None = None,
        rows: Rows | None = None,
    ) -> None:
        super().__init__(problem, designs)
        self.simulations, self.model = simulations, simulations.model
        self.network, self.cases = self.model.network, simulations.cases
        self.conditions, self.rows = case or self.cases[""], rows

    @property
    @abstractmethod
    def choices(self) -> Ints:
        """What picks each design's options of the model."""

    @property
    @abstractmethod
    def own_variants(self) -> Variants | None:
        """How else the designs differ."""

    @abstractmethod
    def cost(self) -> Floats: ...

    @property
    def controlled(self) -> Ints:
        solved = self.model.solved
        return np.arange(len(solved.links)) if self.model.rewrites else solved.controlled

    @lazy
    def variants(self) -> Variants | None:
        own = self.own_variants
        return own if self.rows is None else self.rows.variants(own, self.model.solved)

    @lazy
    def solved_states(self) -> States:
        """Of the nodes and links of `model.solved`."""
        return self._solve()

    @lazy
    def _solve(self) -> Callable[[], States]:
        """It holds no batch. One in a ring of references would keep its arrays long after use."""
        engine = self.simulations.engine(self.conditions)
        return cache(partial(engine.solve, self.choices, self.variants))

    @lazy
    def states(self) -> States:
        states, solved = self.solved_states, self.model.solved
        return states if solved is self.network else restrict(states, solved, self.network)

    @lazy
    def runs(self) -> PeriodRuns:
        shared = self.simulations.covers_period(self.conditions)
        period = self.simulations.period(self.conditions)
        return PeriodRuns(period, self.choices, self.variants, self._solve if shared else None)

    @lazy
    def day_states(self) -> States:
        """As `states`, over the period."""
        states, solved = self.runs.day.states, self.model.solved
        return states if solved is self.network else restrict(states, solved, self.network)

    @lazy
    def link_ends(self) -> tuple[Floats, Floats]:
        """(designs, links): the diameters at the start and at the end."""
        return self.model.diameters(self.choices)

    @lazy
    def link_diameter(self) -> Floats:
        """(designs, links). Of a split pipe, the narrower."""
        start, end = self.link_ends
        return start if start is end else np.minimum(start, end)

    @property
    def nodes(self) -> list[str]:
        """All the nodes' ids, junctions first."""
        return self.network.nodes

    def pipe_ends(self) -> tuple[Ints, Ints]:
        """The places in `nodes` of each pipe's first and second node."""
        return self.of_pipes(self.network.start), self.of_pipes(self.network.end)

    def end_diameters(self) -> tuple[Floats, Floats]:
        """(designs, pipes), at each pipe's start and at its end."""
        start, end = self.link_ends
        return self.of_pipes(start), self.of_pipes(end)

    def of_pipes(self, per_link: Array) -> Array:
        pipes = self.network.pipes
        return per_link if len(pipes) == per_link.shape[-1] else per_link.take(pipes, axis=-1)

    def min_pressure(self) -> Floats:
        """Per junction, or one for all: the base of the resilience indices."""
        return np.nan_to_num(evaluate(self.conditions.min_pressure, self))

    def present(self, per: str) -> Bools | None:
        """A pipe that is not laid, or is closed for good, is bound by no limit."""
        if per == "junction" and self.rows:
            return self.rows.served(self.network)
        if per == "tank":
            return self.model.built_tanks(self.choices)
        if per != "pipe":
            return None
        shut = self.shut()
        if self.network is self.model.given and not shut.any():
            return None
        return self.of_pipes((self.link_diameter > 0) & ~shut)

    def shut(self) -> Bools:
        """The links that are closed throughout, for all designs or for each."""
        case = self.conditions
        return case.shut if self.rows is None else self.rows.shut(case, self.network)

    def failed(self) -> Bools:
        failed = super().failed()
        if "solved_states" in vars(self):
            failed = failed | ~self.solved_states.converged
        return failed | self.runs.failed() if "runs" in vars(self) else failed

    def times(self) -> Floats:
        return self.states.time + self.conditions.load.start


def water_elements(network: WaterNetwork) -> dict[str, list[str]]:
    pipes, pumps = ([network.links[k] for k in links] for links in (network.pipes, network.pumps))
    return {"junction": network.junctions, "pipe": pipes, "pump": pumps}


def in_file_units(scope: Scope, network: WaterNetwork) -> Scope:
    """On a network in US units, a bare pressure or head would mislead."""
    if not network.units.us:
        return scope
    strict = {n: replace(scope.names[n], unit=u, needs_unit=True) for n, u in _US_HEADS.items()}
    return replace(scope, names={**scope.names, **strict})
