"""Pipe-sizing designs with their hydraulics, from choices or from a file."""

from typing import TYPE_CHECKING

import numpy as np

from pipefront.arrays import Array, Bools, Floats, Ints
from pipefront.errors import InputError, listing, warn
from pipefront.evaluators.compiling import summing_kernel
from pipefront.evaluators.epanet import EpanetEngine
from pipefront.evaluators.hydraulics import LinkOptions, States, StoredStates
from pipefront.lazy import lazy
from pipefront.networks.water import WaterNetwork
from pipefront.problems.metrics import Batch

if TYPE_CHECKING:
    from pipefront.problems.pipe_sizing.problem import PipeSizing


class PipeBatch(Batch):
    """Designs under one load case. Arrays per link cover all the candidate links."""

    problem: "PipeSizing"

    def __init__(self, problem: "PipeSizing", designs: Array, case: str = "") -> None:
        super().__init__(problem, designs)
        self.network, self.conditions = problem.candidates.network, problem.cases[case]
        self._others: dict[str, PipeBatch] = {}
        self._solved: States | None = None

    @property
    def states(self) -> States:
        if self._solved is None:
            self._solved = self._solve()
        return self._solved

    @lazy
    def link_diameter(self) -> Floats:
        options = self.problem.candidates.options
        return options.pick(options.diameter, self.designs)

    def cost(self) -> Floats:
        return _total(self.problem.candidates.variable_cost, self.designs)

    def of_pipes(self, per_link: Array) -> Array:
        pipes = self.network.pipes
        return per_link if len(pipes) == per_link.shape[-1] else per_link.take(pipes, axis=-1)

    def present(self, per: str) -> Bools | None:
        """A pipe that is not laid, or is closed for good, is bound by no limit."""
        shut = self.problem.shut[self.conditions.name]
        if per != "pipe" or not (self.problem.candidates.parallel or shut.any()):
            return None
        return self.of_pipes((self.link_diameter > 0) & ~shut)

    def case(self, name: str) -> "PipeBatch":
        if name == self.conditions.name:
            return self
        if name not in self._others:
            self._others[name] = self._under(name)
        return self._others[name]

    def failed(self) -> Bools:
        failed = super().failed() if self._solved is None else ~self._solved.converged
        for other in self._others.values():
            failed |= other.failed()
        return failed

    def times(self) -> Floats:
        return self.states.time

    def _solve(self) -> States:
        return self.conditions.engine.solve(self.designs)

    def _under(self, case: str) -> "PipeBatch":
        return PipeBatch(self.problem, self.designs, case)


class FileBatch(PipeBatch):
    """The one design in an EPANET file, simulated just as the file stands."""

    def __init__(self, problem: "PipeSizing", file: WaterNetwork, case: str = "") -> None:
        super().__init__(problem, np.zeros((1, 1), int), case)
        given = problem.candidates.given
        missing = [name for name in given.links if name not in file.link_index]
        missing += [name for name in given.nodes if name not in file.node_index]
        extra = [name for name in file.links if name not in self.network.link_index]
        if missing or extra:
            fault = f"lacks {listing(missing)}" if missing else f"adds {listing(extra)}"
            raise InputError(
                f"this is no design of the study's network: it {fault}.", file.inp.name
            )
        self.file = file
        self._links = np.array([file.link_index.get(name, -1) for name in self.network.links])

    @lazy
    def link_diameter(self) -> Floats:
        return self._by_link(self.file.diameter[None])

    def cost(self) -> Floats:
        """A pipe costs the least of the options that match it."""
        candidates, length = self.problem.candidates, self._by_link(self.file.length)
        options, diameter = candidates.options, self.link_diameter[0]
        roughness = self._by_link(self.file.roughness)
        cost, strays = 0.0, []
        for decision, links in zip(candidates.decisions, candidates.links):
            sizes = slice(decision.options)
            fits = np.abs(options.diameter[links, sizes] - diameter[links, None]) < 1e-5
            same = fits & np.isclose(
                options.roughness[links, sizes], roughness[links, None], atol=0
            )
            shared = same.all(axis=0)  # A kept size counts as kept only if the whole group is.
            for link, *matches in zip(links, same, fits):
                match = next((m for m in (shared, *matches) if m.any()), None)
                if match is None:
                    strays.append(self.network.links[link])
                    price = np.interp(
                        diameter[link], decision.catalogue.diameter, decision.catalogue.price
                    )
                else:
                    price = candidates.price[link, sizes][match].min()
                cost += price * length[link]
        if strays:
            warn(f"pipes {listing(strays)} are no catalogue size; their prices are interpolated.")
        return np.array([cost])

    def _by_link(self, values: Floats) -> Floats:
        return np.where(self._links < 0, 0.0, values.take(self._links, axis=-1))

    def _solve(self) -> States:
        engine = EpanetEngine(self.file, LinkOptions.fixed(self.file), self.conditions.load)
        found = engine.solve(self.designs)
        nodes = np.array([self.file.node_index[name] for name in self.network.nodes])
        junctions, sources = np.split(nodes, [len(self.network.junctions)])
        sources = sources - len(self.file.junctions)
        return StoredStates(
            converged=found.converged,
            time=found.time,
            pressure=found.pressure.take(junctions, axis=-1),
            demand=found.demand.take(junctions, axis=-1),
            source_head=found.source_head.take(sources, axis=-1),
            supply=found.supply.take(sources, axis=-1),
            flow=self._by_link(found.flow),
        )

    def _under(self, case: str) -> PipeBatch:
        return FileBatch(self.problem, self.file, case)


@summing_kernel
def _total(table: Floats, choices: Ints) -> Floats:
    totals = np.empty(len(choices))
    for design in range(len(choices)):
        total = 0.0
        for variable in range(len(table)):
            total += table[variable, np.uint64(choices[design, variable])]
        totals[design] = total
    return totals
