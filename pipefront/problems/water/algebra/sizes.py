"""The decisions of pipe sizing as Pyomo variables: sizes, parallel pipes and heads."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pipefront.arrays import Array, Floats
from pipefront.problems.forms.symbols import FUNCTIONS, symbols, total
from pipefront.problems.water.algebra.losses import exponents
from pipefront.problems.water.mains.arrays import Mains
from pipefront.problems.water.mains.rounding import links_of

CAPACITY = 2.63
"""At a given head loss, flow grows as about this power of the diameter."""


class SizeVariables(ABC):
    """Lists are per variable or per link, and hold plain numbers where nothing is chosen."""

    def __init__(self, model: Any, mains: Mains, names: list[str]) -> None:
        self.model, self.mains, self.links = model, mains, links_of(mains)
        self.names = distinct(names[: len(self.links)])
        self.parallel = [bool(mains.beside[links[0]] >= 0) for links in self.links]
        model.laid = pyo.Var(
            [name for name, parallel in zip(self.names, self.parallel) if parallel],
            bounds=(0, 1),
            doc="1 if a parallel pipe is laid. A fraction scales its diameter and its price",
        )
        self.laid: list[Any] = [
            model.laid[n] if p else 1.0 for n, p in zip(self.names, self.parallel)
        ]
        self.presence = [self.laid[v] if v >= 0 else 1.0 for v in mains.options.variable]
        self.diameter: list[Any] = mains.options.diameter[:, 0].tolist()
        self.roughness: list[Any] = mains.options.roughness[:, 0].tolist()
        pipes = [laid * price for laid, price in zip(self.laid, self._add_pipes())]
        model.cost = pyo.Expression(expr=total(pipes + self._add_heads()))

    @abstractmethod
    def _add_pipes(self) -> list[Any]:
        """Fill in `diameter` and `roughness`, and give each variable's price if it is laid."""

    @abstractmethod
    def _place_pipe(self, variable: int, value: float) -> None: ...

    def carried(self, link: int) -> Any:
        """The part that a link carries of what it would if it were laid."""
        return self.presence[link] ** CAPACITY

    def place(self, design: Array) -> None:
        """Free every variable, and set it to a design's value."""
        for variable, value in enumerate(design[: len(self.links)].tolist()):
            if self.parallel[variable]:
                release(self.laid[variable], value > 0)
            bought = value > 0 or self.parallel[variable]
            self._place_pipe(variable, max(value, self.mains.optional[variable] * bought))
        for priced in self.priced:
            release(self.heads[priced.variable], priced.values[round(design[priced.variable])])

    def with_heads(self, values: Floats) -> Floats:
        """The pipes' fractional options, followed by the heads'."""
        values = np.append(values, np.zeros(len(self.priced)))
        for priced in self.priced:
            head = self.heads[priced.variable].value
            values[priced.variable] = np.interp(head, priced.values, range(len(priced.values)))
        return values

    def _add_heads(self) -> list[Any]:
        mains, model = self.mains, self.model
        self.priced = [*mains.source_heads.values(), *mains.pump_heads.values()]
        self.heads: dict[int, Any] = {}
        """By variable."""
        for kind, heads, names in (
            ("source_head", mains.source_heads, mains.nodes),
            ("pump_head", mains.pump_heads, mains.links),
        ):
            ranges = {names[k]: tuple(p.values[[0, -1]].tolist()) for k, p in heads.items()}
            model.add_component(kind, chosen := pyo.Var(list(ranges), bounds=ranges, doc="m"))
            self.heads |= {priced.variable: chosen[names[k]] for k, priced in heads.items()}
        prices = (p.cost(symbols(self.heads[p.variable]), FUNCTIONS) for p in self.priced)
        return [symbols(price).item() for price in prices]


class Shares(SizeVariables):
    """A pipe is the catalogue's sizes in series, each with a share of its length.

    So price and head loss are true wherever a design can be built.
    """

    def table(self) -> Floats:
        """(variables that size pipes, options)."""
        table = np.zeros((len(self.shares), self.mains.options.diameter.shape[1]))
        for row, shares in zip(table, self.shares):
            row[list(shares)] = [share.value for share in shares.values()]
        return table

    def fix(self, variable: int, option: int) -> None:
        for other, share in self.shares[variable].items():
            share.fix(float(other == option))

    def _add_pipes(self) -> list[Any]:
        model, mains = self.model, self.mains
        options = {n: range(p, last) for n, p, last in zip(self.names, self.parallel, mains.counts)}
        model.share = pyo.Var(
            [(name, k) for name in self.names for k in options[name]],
            bounds=(0, None),
            doc="Of a pipe's length, in each option",
        )
        self.shares = [{k: model.share[name, k] for k in options[name]} for name in self.names]
        model.diameter = pyo.Var(pyo.Any, dense=False, doc="m, of one size that loses as much head")
        model.roughness = pyo.Var(pyo.Any, dense=False, doc="Where the options differ in it")
        model.whole_length = pyo.Constraint(self.names)
        model.equivalent_diameter = pyo.Constraint(pyo.Any)
        model.equivalent_roughness = pyo.Constraint(pyo.Any)
        for name, links, shares in zip(self.names, self.links, self.shares):
            model.whole_length[name] = total(shares.values()) == 1
            for link in links:
                self._add_equivalent(link, shares)
        return [
            total(costs[k] * share for k, share in shares.items())
            for costs, shares in zip(mains.cost.tolist(), self.shares)
        ]

    def _add_equivalent(self, link: int, shares: dict[int, Any]) -> None:
        model, name, options = self.model, self.mains.links[link], self.mains.options
        power, rough_power = exponents(self.mains.law)
        sizes = options.diameter[link, list(shares)].tolist()
        roughs = options.roughness[link, list(shares)].tolist()
        self.diameter[link] = diameter = self._among(model.diameter[name], sizes)
        self.roughness[link] = roughs[0]
        parts = [share * (diameter / size) ** power for share, size in zip(shares.values(), sizes)]
        model.equivalent_diameter[name] = total(parts) == 1
        if min(roughs) < max(roughs):
            self.roughness[link] = roughness = self._among(model.roughness[name], roughs)
            mean = total(part * rough**rough_power for part, rough in zip(parts, roughs))
            model.equivalent_roughness[name] = mean == roughness**rough_power

    def _among(self, variable: Any, values: list[float]) -> Any:
        """Shares keep it among the values. Its own bounds are wider, so that they never bind."""
        variable.bounds = 0.9 * min(values), 1.1 * max(values)
        self.model.scaling_factor[variable] = (min(values) * max(values)) ** -0.5
        return variable

    def _place_pipe(self, variable: int, value: float) -> None:
        options, (power, rough_power) = self.mains.options, exponents(self.mains.law)
        columns = list(self.shares[variable])
        parts = np.maximum(1 - np.abs(value - np.array(columns)), 0)
        for share, part in zip(self.shares[variable].values(), parts):
            release(share, part)
        for link in self.links[variable]:
            weights = parts * options.diameter[link, columns] ** -power
            release(self.diameter[link], weights.sum() ** (-1 / power))
            if not isinstance(self.roughness[link], float):
                mean = np.average(options.roughness[link, columns] ** rough_power, weights=weights)
                release(self.roughness[link], mean ** (1 / rough_power))


class Fitted(SizeVariables):
    """A pipe has any diameter in the catalogue's range, at a price that is fitted to it.

    Nothing is kept as it is. At first a fraction of a parallel pipe carries a part of the flow in
    proportion, `linear`, because a pipe that dwindles to nothing could otherwise never come back.
    """

    def carried(self, link: int) -> Any:
        laid, linear = self.presence[link], self.model.linear
        return laid if isinstance(laid, float) else linear * laid + (1 - linear) * laid**CAPACITY

    def catalogue(self, variable: int) -> tuple[range, Floats]:
        """A variable's options that are bought, and their diameters."""
        options = range(int(self.mains.optional[variable]), self.mains.counts[variable])
        return options, self.mains.options.diameter[self.links[variable][0], options]

    def _add_pipes(self) -> list[Any]:
        model, mains, prices = self.model, self.mains, []
        model.linear = pyo.Var(initialize=0)
        model.linear.fix()
        model.diameter = pyo.Var(self.names)
        for variable, (name, links) in enumerate(zip(self.names, self.links)):
            (options, sizes), diameter = self.catalogue(variable), model.diameter[name]
            diameter.bounds = sizes[0].item(), sizes[-1].item()
            model.scaling_factor[diameter] = (diameter.lb * diameter.ub) ** -0.5
            for link in links:
                self.diameter[link] = diameter
                self.roughness[link] = mains.options.roughness[link, options].mean().item()
            prices.append(_fitted_price(diameter, sizes, mains.cost[variable, options]))
        return prices

    def _place_pipe(self, variable: int, value: float) -> None:
        diameter = np.interp(value, *self.catalogue(variable))
        release(self.model.diameter[self.names[variable]], diameter)


def _fitted_price(diameter: Any, sizes: Floats, costs: Floats) -> Any:
    """A cubic in logarithms, or less for few sizes."""
    degree = min(3, len(set(sizes)) // 2)
    logs = np.log(sizes / sizes[0]), np.log(np.maximum(costs, 1e-3 * costs.max() + 1e-12))
    size, price = pyo.log(diameter / sizes[0].item()), 0.0
    for coefficient in np.polyfit(*logs, degree).tolist() if degree else [logs[1].min()]:
        price = price * size + coefficient
    return pyo.exp(price)


def release(variable: Any, value: float) -> None:
    variable.unfix()
    variable.set_value(float(value), skip_validation=True)


def distinct(names: list[str]) -> list[str]:
    """The names, with a prime on each that has come before."""
    seen: dict[str, None] = {}
    for name in names:
        while name in seen:
            name += "′"
        seen[name] = None
    return list(seen)
