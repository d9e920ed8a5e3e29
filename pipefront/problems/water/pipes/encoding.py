"""From genes to designs, and from designs to what engines solve and to files.

A design has a value for each sized pipe or group, and then an option for each priced head.
"""

from dataclasses import replace

import numpy as np

from pipefront.arrays import Array, Floats, Ints
from pipefront.evaluators.compiled.compiling import summing_kernel
from pipefront.evaluators.water.hydraulics import WHOLE, LinkOptions
from pipefront.networks.files.inp import Inp
from pipefront.networks.water.network import WaterNetwork, read_network
from pipefront.networks.water.toolkit import Project
from pipefront.problems.water.pipes.candidates import Candidates
from pipefront.problems.water.pipes.heads import Head
from pipefront.problems.water.pipes.splitting import Splits


class Encoding:
    """One size to a pipe: genes, designs and an engine's choices are all the same numbers."""

    second: dict[str, str] = {}
    """The id of the second part of each pipe that may have one."""

    def __init__(self, candidates: Candidates, heads: list[Head]) -> None:
        self.candidates, self.heads = candidates, heads
        self.sized = len(candidates.decisions)
        self.counts = np.array(
            [d.options for d in candidates.decisions] + [len(h.values) for h in heads]
        )
        """Per variable, its whole options."""
        self.option_cost = np.zeros((len(self.counts), self.counts.max()))
        """(variables, options)."""
        self.option_cost[: self.sized, : candidates.price.shape[1]] = candidates.variable_cost
        for variable, head in enumerate(heads, self.sized):
            self.option_cost[variable, : len(head.values)] = head.cost(head.values)

    @property
    def options(self) -> Ints:
        """Per variable, its genes."""
        return self.genes(self.counts - 1) + 1

    def decode(self, genes: Ints) -> Array:
        return genes

    def genes(self, options: Ints) -> Ints:
        """The genes of designs that have whole options."""
        return options

    def present(self) -> Ints:
        """The options nearest to the network as it stands."""
        given, options = self.candidates.given, []
        for decision in self.candidates.decisions:
            size = max(given.diameter[given.link_index[pipe]] for pipe in decision.pipes)
            nearest = np.abs(
                decision.offer.diameter[decision.places[0], decision.columns] - size
            ).argmin()
            options.append(0 if decision.optional else nearest)
        return np.array(
            options + [np.abs(h.values - h.found_in(given)).argmin() for h in self.heads]
        )

    def choices(self, designs: Array) -> Ints:
        return designs if designs.dtype == np.int64 else np.rint(designs).astype(np.int64)

    def cost(self, choices: Ints) -> Floats:
        return _total(self.option_cost, choices)

    def parts(self, choices: Ints) -> list[tuple[Ints, Floats | float]]:
        """For each part that a pipe may have: its option and its share, as (designs, links)."""
        return [(self.candidates.options.columns(choices), 1.0)]

    def hydraulic(self) -> tuple[WaterNetwork, LinkOptions]:
        """The network that engines solve, and what `choices` make of it."""
        return self._with_heads(self.candidates.network, self.candidates.options, self.sized)

    def write(self, inp: Inp, design: Array) -> None:
        """Change only the designed values in a copy of the user's file."""
        choices = self.choices(design[None])
        self._write_pipes(inp, choices)
        for head, choice in zip(self.heads, choices[0, -len(self.heads) :]):
            head.write(inp, self.candidates.given, head.values[choice])

    def _write_pipes(self, inp: Inp, choices: Ints) -> None:
        self.candidates.write(inp, self.candidates.options.columns(choices)[0])

    def _with_heads(
        self, network: WaterNetwork, options: LinkOptions, first: int
    ) -> tuple[WaterNetwork, LinkOptions]:
        """Each head of a pump is a curve in the network."""
        sources, curves, inp = {}, {}, network.inp.copy()
        for column, head in enumerate(self.heads, first):
            if head.curve is None:
                sources[network.node_index[head.element]] = column, head.values
            else:
                names = [head.add_curve(inp, network, value) for value in head.values]
                curves[network.link_index[head.element]] = column, names
        pumps = {}
        if curves:
            network, project = read_network(inp), Project(inp)
            for link, (column, names) in curves.items():
                pumps[link] = (
                    column,
                    np.array([project.get("getcurveindex", n, returns="i") for n in names]),
                )
        return network, replace(options, source_heads=sources, pump_curves=pumps)


class SplitEncoding(Encoding):
    """Two sizes to a pipe; see `splitting`."""

    def __init__(self, candidates: Candidates, heads: list[Head]) -> None:
        super().__init__(candidates, heads)
        optional = np.array([decision.optional for decision in candidates.decisions])
        self.splits = Splits(candidates.network, candidates.options, optional)
        self.second = self.splits.second

    def genes(self, options: Ints) -> Ints:
        pipes, heads = np.split(options, [self.sized], axis=-1)
        return np.concatenate([self.splits.genes(pipes), heads], axis=-1)

    def decode(self, genes: Ints) -> Array:
        return np.hstack([self.splits.values(genes[:, : self.sized]), genes[:, self.sized :]])

    def choices(self, designs: Array) -> Ints:
        pipes, heads = np.hsplit(designs, [self.sized])
        return np.hstack([self.splits.choices(pipes), super().choices(heads)])

    def cost(self, choices: Ints) -> Floats:
        *parts, heads = np.hsplit(choices, self.sized * np.arange(1, 5))
        variables, table = np.arange(self.sized), self.option_cost
        pipes = sum(table[variables, size] * share for size, share in zip(parts[:2], parts[2:]))
        return np.sum(pipes, axis=1) / WHOLE + _total(table[self.sized :], heads.copy())

    def parts(self, choices: Ints) -> list[tuple[Ints, Floats | float]]:
        first, second, share = self.splits.parts(choices)
        return [(first, share / WHOLE), (second, 1 - share / WHOLE)]

    def hydraulic(self) -> tuple[WaterNetwork, LinkOptions]:
        return self._with_heads(*self.splits.hydraulic(self.candidates.network), 4 * self.sized)

    def _write_pipes(self, inp: Inp, choices: Ints) -> None:
        options = self.candidates.options
        first, second, share = (part[0] for part in self.splits.parts(choices))
        self.candidates.write(inp, first)
        cuts = {}
        for link in np.flatnonzero(first != second).tolist():
            size = options.diameter[link, second[link]], options.roughness[link, second[link]]
            cuts[link] = share[link] / WHOLE, (1 - share[link] / WHOLE, *size)
        self.splits.write(inp, cuts)
        names = self.candidates.network.links
        self.candidates.write_notes(inp, {self.second[names[k]]: (k, second[k]) for k in cuts})


@summing_kernel
def _total(table: Floats, choices: Ints) -> Floats:
    totals = np.empty(len(choices))
    for design in range(len(choices)):
        total = 0.0
        for variable in range(len(table)):
            total += table[variable, np.uint64(choices[design, variable])]
        totals[design] = total
    return totals
