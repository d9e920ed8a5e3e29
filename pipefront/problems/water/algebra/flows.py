"""The flows and heads of a network as Pyomo variables, and the metrics that follow from them."""

import math
from collections import Counter
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pipefront.arrays import Array, Floats
from pipefront.problems.expressions.terms import Term
from pipefront.problems.forms.pyomo import AlgebraicForm, Symbols
from pipefront.problems.forms.symbols import extreme, symbols, total
from pipefront.problems.water.algebra.losses import head_loss, speed
from pipefront.problems.water.algebra.sizes import SizeVariables, distinct
from pipefront.problems.water.mains.arrays import Loading


def add_states(sizes: SizeVariables) -> list["State"]:
    """One for each loading, named `base` or after its load case, and numbered if it has several."""
    model, loadings, seen = sizes.model, sizes.mains.loadings, Counter[str]()
    model.head = pyo.Var(pyo.Any, dense=False, doc="m, by state and junction")
    model.velocity = pyo.Var(pyo.Any, dense=False, doc="m/s, signed, by state and pipe, if laid")
    model.pump_flow = pyo.Var(pyo.Any, dense=False, bounds=(0, None), doc="m³/s")
    model.flow = pyo.Expression(pyo.Any, doc="m³/s, by state and link")
    model.continuity = pyo.Constraint(pyo.Any)
    model.energy = pyo.Constraint(pyo.Any)
    counts, names = Counter(loading.case for loading in loadings), []
    for case in (loading.case for loading in loadings):
        names.append(f"{case or 'base'}{f' {seen[case]}' if counts[case] > 1 else ''}")
        seen[case] += 1
    return [State(sizes, *named) for named in zip(loadings, distinct(names))]


class State:
    """Continuity at every junction and the head loss along every open link, under one loading."""

    def __init__(self, sizes: SizeVariables, loading: Loading, name: str) -> None:
        self.sizes, self.loading, self.mains = sizes, loading, sizes.mains
        mains, model = sizes.mains, sizes.model
        self.heads = [model.head[name, node] for node in mains.nodes[: mains.junctions]]
        self.heads += loading.source_head.tolist()
        for node, priced in mains.source_heads.items():
            self.heads[node] = sizes.heads[priced.variable]
        self.name = name
        self.velocities: dict[int, Any] = {}
        """By open pipe. A parallel pipe's is what it would be if the pipe were laid."""
        self.flows: list[Any] = [0.0] * len(mains.links)
        self.losses: list[Any] = [0.0] * len(mains.links)
        self.inflows: list[Any] = [0.0] * len(mains.nodes)
        for link in np.flatnonzero(~loading.shut).tolist():
            self._add_link(link)
        for junction, demand, inflow in zip(mains.nodes, loading.demand.tolist(), self.inflows):
            if not isinstance(inflow, float):
                model.continuity[name, junction] = inflow == demand
        for head in self.heads[: mains.junctions]:
            model.scaling_factor[head] = 0.1

    def place(self, heads: Floats, flows: Floats) -> None:
        """Take the junctions' heads and the links' flows. The sizes must be in place."""
        for head, value in zip(self.heads, heads.tolist()):
            head.set_value(value)
        for link in self.mains.pumps:
            if not self.loading.shut[link]:
                self.flows[link].expr.set_value(max(flows[link].item(), 0.0))
        for link, velocity in self.velocities.items():
            velocity.set_value(flows[link].item() / _area(pyo.value(self.sizes.diameter[link])))
            if pyo.value(self.sizes.presence[link]) == 0:
                self._find_velocity(link)

    def _find_velocity(self, link: int) -> None:
        """That of a pipe between the present heads."""
        drop, velocity = pyo.value(self._drop(link)), self.velocities[link]
        velocity.set_value(math.copysign(1.0, drop))
        for _ in range(12):
            ratio = drop / (pyo.value(self.losses[link]) or 1.0)
            velocity.set_value(velocity.value * math.sqrt(ratio))

    def _drop(self, link: int) -> Any:
        return self.heads[self.mains.start[link]] - self.heads[self.mains.end[link]]

    def _add_link(self, link: int) -> None:
        mains, model, index = self.mains, self.sizes.model, (self.name, self.mains.links[link])
        model.flow[index], self.losses[link] = (
            self._pump(link, model.pump_flow[index])
            if link in mains.pumps
            else self._pipe(link, model.velocity[index])
        )
        self.flows[link] = flow = model.flow[index]
        self.inflows[mains.start[link]] = self.inflows[mains.start[link]] - flow
        self.inflows[mains.end[link]] = self.inflows[mains.end[link]] + flow
        model.energy[index] = self._drop(link) == self.losses[link]

    def _pipe(self, link: int, velocity: Any) -> tuple[Any, Any]:
        """Flow and head loss."""
        sizes, diameter = self.sizes, self.sizes.diameter[link]
        self.velocities[link] = velocity
        flow = sizes.carried(link) * _area(diameter) * velocity
        return flow, head_loss(self.mains.law, link, velocity, diameter, sizes.roughness[link])

    def _pump(self, link: int, flow: Any) -> tuple[Any, Any]:
        pump, priced = self.mains.pumps[link], self.mains.pump_heads.get(link)
        rated = self.sizes.heads[priced.variable] if priced else float(pump.head)
        self.sizes.model.scaling_factor[flow] = float(pump.drop ** (1 / pump.exponent))
        curve = float(pump.shutoff) - float(pump.drop) * flow ** float(pump.exponent)
        return flow, -rated * curve


def _area(diameter: Any) -> Any:
    return math.pi / 4 * diameter**2


class CaseMetrics:
    """The metrics of `water.metrics`, over the states of one load case."""

    def __init__(self, form: AlgebraicForm, states: list[State], min_pressure: Term) -> None:
        self.form, self.states, self.min_pressure = form, states, min_pressure
        self.mains, self.sizes = mains, sizes = states[0].mains, states[0].sizes
        self.pipes, junctions = np.flatnonzero(mains.is_pipe), slice(mains.junctions)
        self.symbols = Symbols(
            {
                "cost": lambda: sizes.model.cost,
                "elevation": lambda: mains.elevation[junctions],
                "head": lambda: self._each(lambda s: s.heads[junctions]),
                "pressure": lambda: (
                    (self.symbols["head"] - self.symbols["elevation"]) * mains.specific_gravity
                ),
                "demand": lambda: self._each(lambda s: s.loading.demand.tolist()),
                "diameter": lambda: self._bores[self.pipes],
                "length": lambda: mains.length[self.pipes],
                "flow": lambda: self._each(lambda s: s.flows)[:, self.pipes],
                "velocity": lambda: self._each(self._speeds)[:, self.pipes],
                "headloss": lambda: self._each(self._head_lost)[:, self.pipes],
                "todini": lambda: self._resilience(1.0),
                "network_resilience": lambda: self._resilience(self._uniformity()),
            },
            present={"pipe": ~states[0].loading.shut[self.pipes]},
            weights={"pipe": symbols(sizes.presence)[self.pipes]},
        )

    @cached_property
    def _bores(self) -> Array:
        return symbols(self.sizes.presence) * symbols(self.sizes.diameter)

    def _each(self, values: Callable[[State], list[Any]]) -> Array:
        return np.stack([symbols(values(state)) for state in self.states])

    def _speeds(self, state: State) -> list[Any]:
        """Under upper limits alone, a variable above v and −v, which is linear."""
        falling, speeds = self.form.push("velocity") > 0, [0.0] * len(self.mains.links)
        for link, velocity in state.velocities.items():
            speeds[link] = self.form.bound([velocity, -velocity], 1) if falling else speed(velocity)
        return speeds

    def _head_lost(self, state: State) -> list[Any]:
        falling = self.form.push("headloss") > 0
        return [self.form.bound([h, -h], 1) if falling else abs(h) for h in state.losses]

    def _uniformity(self) -> Array:
        """Per junction, the mean diameter of its pipes over the largest."""
        mains, rising = self.mains, self.form.push("network_resilience") < 0
        least = 0.5 * mains.options.diameter[mains.options.diameter > 0].min()
        meeting: list[list[int]] = [[] for _ in mains.nodes]
        for link in self.pipes:
            meeting[mains.start[link]].append(link)
            meeting[mains.end[link]].append(link)

        def at(links: list[int]) -> Any:
            if len(links) < 2:
                return 1.0
            bores = list(self._bores[links])
            largest = self.form.bound(bores, 1) if rising else extreme(bores, 1)
            if rising and not isinstance(largest, float):
                largest.setlb(least)
            return total(bores) / (total(self.sizes.presence[link] for link in links) * largest)

        return symbols([at(links) for links in meeting[: mains.junctions]])

    def _resilience(self, uniformity: Array | float) -> list[Any]:
        mains, metric = self.mains, self.symbols
        least = self.form.express(self.min_pressure, metric)
        if self.min_pressure.defined is not None:
            least = np.where(self.min_pressure.defined, least, 0.0)
        least = least / mains.specific_gravity
        surplus = uniformity * metric["demand"] * (metric["head"] - metric["elevation"] - least)
        needed = metric["demand"] * (metric["elevation"] + least)

        def supplied(state: State) -> Any:
            sources = range(mains.junctions, len(mains.nodes))
            return -total(state.inflows[node] * state.heads[node] for node in sources) - total(
                state.flows[link] * state.losses[link] for link in mains.pumps
            )

        return [
            total(spare) / (supplied(state) - total(need))
            for state, spare, need in zip(self.states, surplus, needed)
        ]
