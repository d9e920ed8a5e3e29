"""Catalogue sizes for pipes, and the priced heads that are traded against them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from pipefront.arrays import Array, Floats, Ints
from pipefront.errors import InputError, at, listing, warn
from pipefront.networks.files.inp import Inp
from pipefront.networks.files.tables import Table
from pipefront.networks.inputs import Inputs
from pipefront.networks.water.network import WaterNetwork
from pipefront.problems.expressions.scope import data
from pipefront.problems.problem import Problem
from pipefront.problems.views import Views
from pipefront.problems.water.attributes import Variable
from pipefront.problems.water.batch import WaterBatch
from pipefront.problems.water.model import Model
from pipefront.problems.water.operation.structure import Part
from pipefront.problems.water.pipes.candidates import Candidates
from pipefront.problems.water.pipes.choices import Choices
from pipefront.problems.water.pipes.design_table import design_table, quantities, read_design
from pipefront.problems.water.pipes.encoding import Encoding, SplitEncoding
from pipefront.problems.water.pipes.heads import check_pattern, read_heads
from pipefront.problems.water.pipes.metrics import CatalogueMetrics
from pipefront.problems.water.pipes.purchases import Purchases
from pipefront.problems.water.pipes.settings import PipeSettings
from pipefront.problems.water.pipes.works import Works
from pipefront.problems.water.variables import DecisionTable
from pipefront.problems.water.views import network_map


class Pipes(DecisionTable):
    """A size for each pipe or group, and a value for each priced head; see `encoding`.

    It is a system's first decision, so its choices come first. A file's pipes are read one by one,
    since they may be of any size.
    """

    name = "pipe"

    def __init__(self, settings: Any, model: Model, inputs: Inputs) -> None:
        super().__init__(settings, model, inputs)
        given = model.given
        self._read = Choices(settings, given, inputs)
        self.candidates = Candidates(given, self._read.variables)
        heads = read_heads(settings.sources, settings.pump_heads(), given)
        for reservoir in [] if model.lax else settings.sources:
            with at("sources", reservoir):
                check_pattern(given, reservoir)
        if not (self._read.variables or heads):
            with at("pipes"):
                raise InputError("no pipe is sized. Name at least one.")
        self.encoding = (SplitEncoding if settings.split else Encoding)(self.candidates, heads)
        self.declare(self._rows())
        self.variables = [decision.name for decision in self.candidates.decisions]
        self.variables += [f"head of {head.element}" for head in heads]
        self.options = self.encoding.options
        model.beside |= self.candidates.parallel
        if isinstance(self.encoding, SplitEncoding):
            model.second = self.encoding.second
            model.split = self.encoding.cut_all
        self._last: Purchases | None = None

    @classmethod
    def wanted(cls, settings: PipeSettings) -> bool:
        return bool(settings.pipes or settings.groups or settings.sources or settings.pump_heads())

    def join(self, problem: Problem) -> None:
        self._share_data(problem)
        problem.remarks += self._read.remarks
        self._metrics = CatalogueMetrics(problem, self.candidates, self._look_up)
        cases = ["", *(case.name for case in self.settings.load_cases)]
        self._metrics.require_classes(self.model, cases)
        if not self.settings.bottlenecks:
            self._metrics.forbid_bottlenecks()

    def formulated(self, problem: Problem) -> None:
        self._metrics.warn_of_unused(list(self._read.pricings.values()))

    def largest(self) -> Array:
        """The design with the widest pipes and the highest heads."""
        return np.append(self.candidates.widest, self.encoding.counts[self.encoding.sized :] - 1)

    def decode(self, genes: Ints) -> Array:
        return self.encoding.decode(genes)

    def check(self, designs: Array) -> None:
        """Kernels index their tables by these values unchecked."""
        if not ((designs >= 0) & (designs <= self.encoding.counts - 1)).all():
            raise ValueError("a design has a value for each variable, from 0 to its last option")

    def choices(self, designs: Array) -> Ints:
        return self.encoding.choices(designs)

    def add_candidates(self, inp: Inp) -> None:
        self.candidates.add_parallels(inp)

    def offer(self, first: int) -> None:
        if not isinstance(self.encoding, SplitEncoding):
            return super().offer(first)
        super().offer(first + 3 * self.encoding.sized)  # That is where the heads' choices lie.
        return self.encoding.offer(self.model.solved, self.model.options)

    def cost(self, batch: WaterBatch) -> Floats:
        if isinstance(self.encoding, SplitEncoding):
            return self.encoding.cost(self.choices(self.part(batch)))
        return super().cost(batch)

    def write(self, inp: Inp, design: Array) -> None:
        candidates, encoding = self.candidates, self.encoding
        choices = encoding.choices(design[None])
        option = encoding.parts(choices)[0][0][0]  # Per link, that of its first part.
        links = [link for own in candidates.links for link in own]
        heads = choices[0, choices.shape[1] - len(encoding.heads) :]
        self.write_values(inp, self.option_values(np.r_[option[links].repeat(2), heads]))
        names = candidates.network.links
        bought = [link for link in links if candidates.bought[link, option[link]]]
        candidates.write_notes(inp, {names[link]: (link, option[link]) for link in bought})
        if isinstance(encoding, SplitEncoding):
            encoding.write_cuts(inp, choices)

    def read(self, file: WaterNetwork) -> Array:
        return self.purchases(file).design()

    def cost_of_file(self, batch: WaterBatch) -> Floats:
        file = batch.model.solved
        purchases = self.purchases(file)
        if strays := [file.links[k] for k in purchases.links[purchases.option < 0]]:
            warn(f"pipes {listing(strays)} are no catalogue size, so their prices are estimates.")
        heads = sum(head.cost(head.found_in(file)) for head in self.encoding.heads)
        return np.full(len(batch), round(float(purchases.cost.sum() + heads), 6))

    def table(self, batch: WaterBatch) -> dict[str, Any]:
        return design_table(self.purchases(batch.model.solved), batch.solved_states)

    def read_table(self, table: Table) -> Array:
        return read_design(table, self.encoding)

    def views(self, batch: WaterBatch) -> Views:
        return Views(quantities=quantities(self.purchases(batch.model.solved)))

    def parts(self) -> list[Part]:
        return [Part(self.encoding.genes(self.encoding.present()), self.options)]

    def diagnose(self, batch: WaterBatch) -> Views:
        links, states = len(batch.network.links), batch.simulations.engine(batch.conditions).states
        work = states * links * max(1.0, links / 1500)  # A link of a large mesh costs more.
        works = Works(batch.problem, self.candidates, batch.designs[0], self.columns, work)
        table = works.table(self.settings.capital_budget)
        drawn = network_map(batch.model.solved, batch.solved_states)  # It tells the user's units.
        return Views(
            replace(drawn, node_values={}, link_values={}), tables={"Works": table} if table else {}
        )

    def purchases(self, file: WaterNetwork) -> Purchases:
        last = self._last
        if last is None or last.file is not file:
            last = self._last = Purchases(self.encoding, file)
        return last

    def _rows(self) -> Iterator[Variable]:
        """Variables go by their numbers here, since a group may have the name of a pipe."""
        candidates = self.candidates
        network, options = candidates.network, candidates.options
        for number, (links, count) in enumerate(zip(candidates.links, candidates.counts)):
            for link in links:
                pipe, name = network.links[link], str(number)
                costs = candidates.price[link, :count] * network.length[link]
                yield Variable(pipe, "diameter", options.diameter[link, :count], costs, name=name)
                yield Variable(pipe, "roughness", options.roughness[link, :count], name=name)
        for number, head in enumerate(self.encoding.heads, self.encoding.sized):
            yield head.row(str(number))

    def _share_data(self, problem: Problem) -> None:
        """A parallel pipe without data of its own takes that of the pipe beside it."""
        place = {pipe: k for k, pipe in enumerate(problem.elements["pipe"])}
        for name, term in problem.data.items():
            if term.per == "pipe":
                values = term.value.copy()
                for pipe, parallel in self.candidates.parallel.items():
                    if np.isnan(values[place[parallel]]):
                        values[place[parallel]] = values[place[pipe]]
                problem.data[name] = data(values, term.unit, "pipe")

    def _look_up(self, batch: WaterBatch, table: Floats, otherwise: float, least: bool) -> Floats:
        """A table's value for each design and candidate link: the least or mean of its parts."""
        if batch.model is not self.model:
            values = self.purchases(batch.model.solved).of_links(table, otherwise, least)
            return np.tile(values, (len(batch), 1))
        links, parts = np.arange(len(table)), self.encoding.parts(batch.choices)
        if least:
            return np.minimum.reduce([table[links, option] for option, _ in parts])
        return np.add.reduce([table[links, option] * share for option, share in parts])
