"""Step 5: the cheapest continuous sizes for fixed flows, part by part."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from pipefront.arrays import Floats
from pipefront.problems.forms.symbols import FUNCTIONS, symbols, total
from pipefront.problems.water.mains.arrays import Mains
from pipefront.solvers.gradient.bijari.capacities import Choice, reference_losses
from pipefront.solvers.gradient.bijari.routing import RoutedFlows
from pipefront.solvers.gradient.nlp.program import Program
from pipefront.solvers.referee import Referee

_SUNK = (0.0, 0.9, 0.99, 0.999)
"""The share of an old pipe's capacity that is taken as paid for, solve by solve.

The paper prices the whole equivalent pipe, which is convex but spreads slight reinforcements
everywhere. Moving to the price of the new pipe alone gathers them into few.
"""
_MISS = 1e-3  # m


class FixedFlowSizing:
    """Heads are variables, so the losses around every loop add up to nothing.

    Loops bind the first routing only: the others' fixed flows would leave no size free. A limit
    that the flows rule out is missed by as little as possible.
    """

    def __init__(
        self, referee: Referee, mains: Mains, routings: list[RoutedFlows], choices: list[Choice]
    ) -> None:
        self.referee, self.mains, self.routings, self.choices = referee, mains, routings, choices
        self.losses = [reference_losses(mains, routing) for routing in routings]
        self.sized_by = {int(k): v for v, choice in enumerate(choices) for k in choice.carriers}
        self.priced = {p.variable: p for p in mains.source_heads.values()}
        self.priced |= {p.variable: p for p in mains.pump_heads.values()}
        self.settled: dict[int, float] = {}
        """By variable: head loss relative to the reference's, or a priced head."""
        self.heads: dict[tuple[int, int], float] = {}
        """By routing and junction."""
        self.cost = 0.0

    def solve(self, part_size: int) -> Floats:
        """Fractional options. Each part takes the heads that those upstream of it leave."""
        order = self.routings[0].tree.order
        parts = np.array_split(order, max(-(-len(order) // part_size), 1))
        for junctions in parts:
            self.referee.check()
            _Subnetwork(self, set(junctions.tolist())).solve()
        values = np.zeros(len(self.mains.counts))
        for variable, value in self.settled.items():
            if variable in self.priced:
                heads = self.priced[variable].values
                values[variable] = np.interp(value, heads, range(len(heads)))
            else:
                choice = self.choices[variable]
                values[variable] = choice.option(value ** (-1 / choice.flow_power))
        return values

    def reserve(self, number: int, part: set[int]) -> Floats:
        """Per junction, its least head, with some spared for the parts beyond it.

        The spare is what an even gradient from the source to each junction there would leave.
        """
        mains, routing = self.mains, self.routings[number]
        tree, least = routing.tree, routing.loading.min_head.copy()
        for node in tree.order:
            if node in part or (number, node) in self.heads or np.isinf(least[node]):
                continue
            above = tree.parent[node]
            while above < mains.junctions and above not in part:
                above = tree.parent[above]
            if above in part:
                beyond = 1 - tree.distance[above] / max(tree.distance[node], 1e-9)
                spare = max(self._top(routing, above) - least[node], 0.0)
                least[above] = max(least[above], least[node] + beyond * spare)
        return least

    def _top(self, routing: RoutedFlows, node: int) -> float:
        """The head that a junction would have if pipes lost none."""
        mains, gain = self.mains, 0.0
        while node < mains.junctions:
            link, node = routing.tree.link[node], routing.tree.parent[node]
            if link in mains.pumps:
                priced = mains.pump_heads.get(link)
                gain += priced.values[-1] if priced else mains.pumps[link].head
        priced = mains.source_heads.get(node)
        return gain + (
            priced.values[-1] if priced else routing.loading.source_head[node - mains.junctions]
        )


class _Subnetwork:
    """Some junctions, and the links among them or back to what is settled."""

    def __init__(self, sizing: FixedFlowSizing, junctions: set[int]) -> None:
        self.sizing, self.mains, self.junctions = sizing, sizing.mains, junctions
        model = self.model = pyo.ConcreteModel("economic diameters")
        model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        model.decision = pyo.Var(pyo.Any, dense=False)
        model.sunk = pyo.Var(pyo.Any, dense=False)
        model.head = pyo.Var(pyo.Any, dense=False)
        model.miss = pyo.VarList(bounds=(0, None), initialize=0)
        model.rules = pyo.ConstraintList()
        self.prices: list[Any] = []
        for number in range(len(sizing.routings)):
            self._add_routing(number)
        model.cost = pyo.Expression(expr=total(self.prices))
        weight = float(sizing.mains.cost.max(axis=1).sum())  # A metre missed costs more than all.
        model.objective = pyo.Objective(expr=model.cost + weight * total(model.miss.values()))
        self.old = {v: sizing.choices[v] for v in model.sunk if sizing.choices[v].optional}

    def solve(self) -> None:
        sizing, model, program = self.sizing, self.model, Program(self.model)
        if self.old:
            self._choose_reinforcements(program)
        program.solve_for(sizing.referee)
        sizing.settled |= {variable: found.value for variable, found in model.decision.items()}
        sizing.heads |= {index: head.value or 0.0 for index, head in model.head.items()}
        left = [self._price(v) for v in self.old if model.decision[v].fixed]
        sizing.cost += pyo.value(model.cost - total(left))

    def _choose_reinforcements(self, program: Program) -> None:
        """Step 4: those that run too fast, and others only if the heads cannot be met without."""
        model, referee = self.model, self.sizing.referee
        sound = [model.decision[v] for v, choice in self.old.items() if not choice.overloaded]
        for decision in sound:
            decision.fix(1.0)
        program.solve_for(referee)
        if sum(miss.value for miss in model.miss.values()) > _MISS:
            for decision in sound:
                decision.unfix()
            for stage, sunk in enumerate(_SUNK):
                for variable in self.old:
                    model.sunk[variable].fix(sunk)
                program.solve_for(referee, warm=stage > 0)
        for variable, choice in self.old.items():
            decision = model.decision[variable]
            if choice.overloaded or decision.value < 1 - 1e-3:
                decision.setub(choice.least**-choice.flow_power)
                model.sunk[variable].fix(float(choice.parallel))
            else:
                decision.fix(1.0)

    def _add_routing(self, number: int) -> None:
        mains, routing, model = self.mains, self.sizing.routings[number], self.model
        links = routing.tree.holds if number else ~routing.loading.shut & (mains.beside < 0)
        for link in np.flatnonzero(links).tolist():
            ends = mains.start[link].item(), mains.end[link].item()
            if self._takes(number, ends):
                gap = self._head(number, ends[0]) - self._head(number, ends[1])
                gap -= self._loss(number, link)
                if not routing.tree.holds[link]:
                    gap += model.miss.add() - model.miss.add()
                model.rules.add(gap == 0)
        least, most = self.sizing.reserve(number, self.junctions), routing.loading.max_head
        for node in sorted(self.junctions):
            for side, limit in ((1, least[node].item()), (-1, most[node].item())):
                if np.isfinite(limit):
                    model.rules.add(
                        side * (self._head(number, node) - limit) + model.miss.add() >= 0
                    )

    def _takes(self, number: int, ends: tuple[int, int]) -> bool:
        """Whether this is the part in which a link's second end becomes known."""
        inner = [node for node in ends if node < self.mains.junctions]
        known = all(node in self.junctions or (number, node) in self.sizing.heads for node in inner)
        return known and (
            any(n in self.junctions for n in inner) or (not self.sizing.heads and not inner)
        )

    def _head(self, number: int, node: int) -> Any:
        mains, loading = self.mains, self.sizing.routings[number].loading
        if node in mains.source_heads:
            return self._decision(mains.source_heads[node].variable)
        if node >= mains.junctions:
            return loading.source_head[node - mains.junctions].item()
        return (
            self.model.head[number, node]
            if node in self.junctions
            else self.sizing.heads[number, node]
        )

    def _loss(self, number: int, link: int) -> Any:
        mains, sizing = self.mains, self.sizing
        if link in mains.pumps:
            pump, priced = mains.pumps[link], mains.pump_heads.get(link)
            flow = max(sizing.routings[number].flow[link], 0.0)
            rated = self._decision(priced.variable) if priced else float(pump.head)
            return -rated * float(pump.shutoff - pump.drop * flow**pump.exponent)
        factor = self._decision(sizing.sized_by[link]) if link in sizing.sized_by else 1.0
        return sizing.losses[number][link].item() * factor

    def _decision(self, variable: int) -> Any:
        if variable in self.sizing.settled:
            return self.sizing.settled[variable]
        if variable not in self.model.decision:
            self._add_decision(variable, self.model.decision[variable])
            self.prices.append(self._price(variable))
        return self.model.decision[variable]

    def _add_decision(self, variable: int, decision: Any) -> None:
        if variable in self.sizing.priced:
            decision.bounds = tuple(self.sizing.priced[variable].values[[0, -1]].tolist())
            decision.set_value(decision.ub)
            return
        choice = self.sizing.choices[variable]
        least = choice.floor
        low, high = (float(c**-choice.flow_power) for c in (max(choice.most, least), least))
        decision.bounds = low, high
        decision.set_value((low * high) ** 0.5, skip_validation=True)
        self.model.scaling_factor[decision] = 1 / decision.value
        self.model.sunk[variable].fix(0.0)

    def _price(self, variable: int) -> Any:
        decision = self.model.decision[variable]
        if variable in self.sizing.priced:
            return symbols(self.sizing.priced[variable].cost(symbols(decision), FUNCTIONS)).item()
        choice = self.sizing.choices[variable]
        bought = decision ** (-1 / choice.flow_power) - self.model.sunk[variable]
        return choice.price * bought**choice.price_power
