"""Engines for designs that rewrite the network's file, and so cannot share one."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, cast

import numpy as np

from pipefront.arrays import Array, Ints
from pipefront.evaluators.water.age import WaterAge
from pipefront.evaluators.water.engines import choose_engine
from pipefront.evaluators.water.hydraulics import Engine, States
from pipefront.evaluators.water.period_runs import Found
from pipefront.evaluators.water.variants import Variants
from pipefront.networks.water.loads import Load
from pipefront.problems.water.model import Model

_KEPT = 64


def engine_for(model: Model, load: Load, wish: str) -> Engine:
    if model.rewrites:
        return Rewritten(model, load)
    return choose_engine(model.solved, model.options, load, wish)


def age_for(model: Model, load: Load, wish: str) -> "WaterAge | Rewritten":
    if model.rewrites:
        return Rewritten(model, load)
    return WaterAge(model.solved, model.options, load, wish)


class Rewritten:
    """Rows that rewrite the file alike are solved together, by EPANET on that file."""

    name, grain, fallbacks = "EPANET (on a file for each design)", 1, 0

    def __init__(self, model: Model, load: Load) -> None:
        self.model, self.load, self.engine = model, load, self
        self._columns = [column for columns, _ in model.rewrites for column in columns]
        self._made = lru_cache(_KEPT)(self._make)
        plain = choose_engine(model.solved, model.options, load, "epanet")
        self.states, self.duration = plain.states, plain.duration

    def solve(self, choices: Ints, variants: Variants | None = None) -> States:
        parts, order = self._each(choose_engine, choices, variants, lambda e, *rows: e.solve(*rows))
        return cast(States, _Joined(parts, order))

    def run(self, choices: Ints, variants: Variants | None, window: float) -> Found:
        """As `WaterAge.run`."""
        parts, order = self._each(
            WaterAge, choices, variants, lambda e, *rows: e.run(*rows, window)
        )
        converged, ages = zip(*((part.converged, part.values) for part in parts))
        return Found(np.concatenate(converged)[order], np.concatenate(ages)[order])

    def _each(
        self, maker: Any, choices: Ints, variants: Variants | None, run: Callable[..., Any]
    ) -> tuple[list[Any], Ints]:
        """Each group's result, and where each row lies among them all."""
        keys, group = np.unique(choices[:, self._columns], axis=0, return_inverse=True)
        groups = [np.flatnonzero(group.ravel() == number) for number in range(len(keys))]
        parts = [
            run(self._made(maker, tuple(key)), choices[rows], variants and variants.take(rows))
            for key, rows in zip(keys.tolist(), groups)
        ]
        return parts, np.argsort(np.concatenate(groups))

    def _make(self, maker: Any, key: tuple[int, ...]) -> Any:
        network = self.model.rewritten(dict(zip(self._columns, key)))
        return maker(network, self.model.options, self.load, "epanet")


class _Joined:
    """The states of several groups of rows, put together when each value is first asked for."""

    def __init__(self, parts: list[States], order: Ints) -> None:
        self._parts, self._order = parts, order
        self.converged = np.concatenate([part.converged for part in parts])[order]

    def __getattr__(self, name: str) -> Array:
        each = [getattr(part, name) for part in self._parts]
        states = np.arange(max(map(len, each)))
        padded = [values.take(states, axis=0, mode="clip") for values in each]
        setattr(self, name, np.concatenate(padded, axis=1).take(self._order, axis=1))
        return getattr(self, name)
