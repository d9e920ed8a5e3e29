"""Pipe sizing as a Pyomo model, and the way from its solution back to catalogue sizes."""

from abc import abstractmethod
from typing import Any, Generic, TypeVar

import numpy as np
import pyomo.environ as pyo

from pipefront.arrays import Array, Floats, Ints
from pipefront.errors import InputError, listing
from pipefront.problems.forms.pyomo import AlgebraicForm
from pipefront.problems.water.algebra.flows import CaseMetrics, add_states
from pipefront.problems.water.algebra.sizes import CAPACITY, Fitted, Shares, SizeVariables
from pipefront.problems.water.mains.paths import shortest_paths
from pipefront.problems.water.mains.rounding import (
    SNAP,
    buildable,
    genes_of,
    in_series,
    option_losses,
)

S = TypeVar("S", bound=SizeVariables)
_REACH = 2
"""The sizes either way that a pipe may move from its draft."""
_WHY = {
    "pumps": "pumps whose curve is no power law at a fixed speed",
    "tanks": "tanks whose levels change over time",
}


def algebraic_form(problem: Any) -> "PipeForm":
    return PipeForm(problem, Shares)


class _Network(AlgebraicForm, Generic[S]):
    """The hydraulics of every load case, under some model of the sizes."""

    problem: Any

    def __init__(self, problem: Any, sizes: type[S]) -> None:
        super().__init__(problem, "pipe sizing")
        self.mains = problem.mains()
        if self.mains.unmodelled:
            features = listing(_WHY.get(feature, feature) for feature in self.mains.unmodelled)
            raise InputError(f"{features} have no algebraic form. Use a solver such as auto.")
        self.sizes = sizes(self.model, self.mains, problem.variables)
        self.states = add_states(self.sizes)
        self._cases = {
            name: [state for state in self.states if state.loading.case == name]
            for name in problem.cases
        }
        self.add_goals(
            {
                name: CaseMetrics(self, states, problem.cases[name].min_pressure).symbols
                for name, states in self._cases.items()
            },
            # Continuity serves every customer, and the evaluator judges a pump's run-out.
            skip=[limit for limit in problem.constraints if limit.standing],
        )
        self.start(self.mains.largest())

    @abstractmethod
    def values(self) -> Floats:
        """Per variable, the fractional option that it stands at."""

    def place(self, design: Array) -> None:
        self.sizes.place(design)
        batch = self.problem.batch(design[None])
        for name, states in self._cases.items():
            solved = batch.case(name)
            heads, flows = np.nan_to_num(solved["head"]), np.nan_to_num(solved.states.flow)
            for state, head, flow in zip(states, heads[:, 0], flows[:, 0]):
                state.place(head, flow)

    def scatter(self, rng: np.random.Generator, attempt: int) -> None:
        """Cheap networks are nearly trees, and each tree has its own local optimum.

        So start with large pipes on a tree of shortest paths, under lengths that are random after
        the first time, and small ones elsewhere. Parallel pipes start at any size.
        """
        mains, design = self.mains, self.mains.largest()
        spread = rng.uniform(0.3, 2) if attempt else 0
        lengths = mains.length * rng.lognormal(0, spread, len(mains.links))
        on_tree = shortest_paths(mains, mains.loadings[0].shut, lengths).holds
        for variable, links in enumerate(self.sizes.links):
            if self.sizes.parallel[variable]:
                design[variable] = rng.integers(1, mains.counts[variable])
            elif not on_tree[links].any():
                design[variable] = 0
        self.start(design)

    def designs(self) -> Array:
        return buildable(self.mains, self.values())


class ContinuousDraft(_Network[Fitted]):
    """With a variable for each pipe, not for each size, Ipopt goes far in few iterations."""

    def scatter(self, rng: np.random.Generator, attempt: int) -> None:
        super().scatter(rng, attempt)
        self.model.linear.fix(rng.uniform(0.05, 1) if attempt else 1.0)

    def place(self, design: Array) -> None:
        super().place(design)
        self.model.linear.fix(0.3)

    def narrow(self) -> bool:
        linear, sizes = self.model.linear, self.sizes
        if not (any(sizes.parallel) and linear.value):
            return False
        for variable in np.flatnonzero(sizes.parallel):
            carried = pyo.value(sizes.carried(sizes.links[variable][0]))
            sizes.laid[variable].set_value(min(carried ** (1 / CAPACITY), 1.0))
        linear.fix(0.0)
        return True

    def values(self) -> Floats:
        sizes, values = self.sizes, np.zeros(len(self.sizes.links))
        for variable, (links, laid) in enumerate(zip(sizes.links, sizes.laid)):
            options, diameters = sizes.catalogue(variable)
            diameter = pyo.value(laid) * sizes.diameter[links[0]].value
            if diameter > 0.1 * diameters[0]:
                values[variable] = np.interp(diameter, diameters, options)
        return sizes.with_heads(values)


class PipeForm(_Network[Shares]):
    def draft(self) -> ContinuousDraft:
        return ContinuousDraft(self.problem, Fitted)

    def follow(self, draft: AlgebraicForm) -> None:
        """Sizes far from the draft's are left out, which keeps the model small and well scaled."""
        assert isinstance(draft, ContinuousDraft)
        values = draft.values()
        self.start(buildable(self.mains, values)[0])
        for value, optional, shares in zip(values, self.mains.optional, self.sizes.shares):
            for option, share in shares.items():
                if option >= optional and abs(option - value) > _REACH + SNAP:
                    share.fix(0.0)

    def values(self) -> Floats:
        """k + f, for the two adjacent sizes that lose as much head as the shares do."""
        mains, sizes, values = self.mains, self.sizes, np.zeros(len(self.sizes.links))
        losses = option_losses(mains, self._flows().max(axis=0))
        for variable, (shares, bought) in enumerate(zip(sizes.table(), self._bought())):
            if bought > SNAP:
                shares[0] *= not mains.optional[variable]
                own = losses[sizes.links[variable]].sum(axis=0)
                wanted = (shares * own).sum() / max(shares.sum(), 1e-12)
                values[variable] = in_series(mains, variable, own, wanted)
        return sizes.with_heads(values)

    def genes(self) -> Ints:
        return genes_of(self.mains, self.problem.options, self.values())

    def narrow(self) -> bool:
        """Settle what cannot be divided, then rule out parts that are too narrow, then round."""
        return (
            self._settle_optional()
            or self._settle_heads()
            or self._bar_narrow_parts()
            or (not self.mains.split and self._round_some())
        )

    def _flows(self) -> Floats:
        """(states, links), as magnitudes. A parallel pipe's is as if it were laid."""
        speeds = np.zeros((len(self.states), len(self.mains.links)))
        for row, state in zip(speeds, self.states):
            row[list(state.velocities)] = [abs(v.value) for v in state.velocities.values()]
        return speeds * np.pi / 4 * np.array([pyo.value(d) for d in self.sizes.diameter]) ** 2

    def _bought(self) -> Floats:
        """Per variable that sizes pipes, from 0 for nothing to 1."""
        sizes = self.sizes
        return np.array(
            [
                laid.value if parallel else 1 - shares[0].value * optional
                for laid, parallel, shares, optional in zip(
                    sizes.laid, sizes.parallel, sizes.shares, self.mains.optional
                )
            ]
        )

    def _settle_optional(self) -> bool:
        """Buy the surest half of what is bought in part. Once nothing is, fix every such choice."""
        sizes, bought = self.sizes, self._bought()
        switches = {
            v: sizes.laid[v] if sizes.parallel[v] else sizes.shares[v][0]
            for v in np.flatnonzero(self.mains.optional).tolist()
        }
        unsure = sorted(
            (v for v in switches if SNAP < bought[v] < 1 - SNAP), key=lambda v: -bought[v]
        )
        for variable in unsure[: (len(unsure) + 1) // 2]:
            switches[variable].fix(float(sizes.parallel[variable]))
        if not unsure:
            for variable, switch in switches.items():
                switch.fix(float(round(switch.value)))
                if bought[variable] <= SNAP:
                    sizes.fix(variable, int(sizes.parallel[variable]))
        return bool(unsure)

    def _settle_heads(self) -> bool:
        heads = self.sizes.heads
        free = [priced for priced in self.sizes.priced if not heads[priced.variable].fixed]
        options = np.ceil(self.sizes.with_heads(np.zeros(len(self.sizes.links))) - SNAP).astype(int)
        for priced in free:
            heads[priced.variable].fix(priced.values[options[priced.variable]].item())
        return bool(free)

    def _bar_narrow_parts(self) -> bool:
        """The model bounds the velocity in the equivalent size, but a narrower part is faster."""
        mains, barred = self.mains, False
        limits = np.array([state.loading.max_velocity for state in self.states])
        least = np.sqrt(4 / np.pi * (self._flows() / np.maximum(limits, 1e-9)).max(axis=0))
        for links, shares, value in zip(self.sizes.links, self.sizes.shares, self.values()):
            narrow = int(value + SNAP)
            fast = least[links] > mains.options.diameter[links, narrow] * (1 + 1e-6)
            if value - narrow > SNAP and fast.any():
                for option, share in shares.items():
                    if option <= narrow and not share.fixed:
                        share.fix(0.0)
                        barred = True
        return barred

    def _round_some(self) -> bool:
        """Round up the pipes that are nearest to it, so that the others may give some back."""
        values = self.values()[: len(self.sizes.links)]
        wider = np.ceil(values - SNAP).astype(int)
        nearest = np.argsort(wider - values, kind="stable")
        between = np.count_nonzero(wider - values > SNAP)
        if between < 2:
            return False
        for variable in nearest[: len(values) - between // 2]:
            self.sizes.fix(variable, max(wider[variable], self.sizes.parallel[variable]))
        return True
