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
from pipefront.problems.water.model import WaterModel
from pipefront.problems.water.operation.structure import Part
from pipefront.problems.water.pipes.candidates import Candidates
from pipefront.problems.water.pipes.choices import Choices
from pipefront.problems.water.pipes.heads import read_heads
from pipefront.problems.water.pipes.metrics import CatalogueMetrics
from pipefront.problems.water.pipes.purchases import (
    Purchases,
    design_table,
    quantities,
    read_design,
)
from pipefront.problems.water.pipes.works import Works
from pipefront.problems.water.variables import DecisionTable
from pipefront.problems.water.views import network_map


class Pipes(DecisionTable):
    """A design has an option for each pipe or group, and then one for each priced head.

    It is a system's first decision, so its choices come first. A file's pipes are read one by one,
    since they may be of any size.
    """

    name = "pipe"

    def __init__(self, settings: Any, model: WaterModel, inputs: Inputs) -> None:
        super().__init__(settings, model, inputs)
        given = model.given
        self._read = Choices(settings, given, inputs)
        self.heads = read_heads(settings, given)
        if not (self._read.variables or self.heads):
            with at("pipes"):
                raise InputError("no pipe is sized. Name at least one.")
        self.candidates = Candidates(given, self._read.variables, self.heads)
        self.sized = len(self._read.variables)
        self.declare(self._rows())
        self.variables = [choice.name for choice in self._read.variables]
        self.variables += [f"head of {head.element}" for head in self.heads]
        model.beside |= self.candidates.parallel
        self._last: Purchases | None = None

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
        return np.append(self.candidates.widest, self.counts[self.sized :] - 1)

    def genes(self, options: Ints) -> Ints:
        """The genes of designs that have whole options."""
        return options

    def present(self) -> Ints:
        """The options nearest to the network as it stands."""
        given = self.candidates.given
        options = []
        for decision in self.candidates.decisions:
            size = max(given.diameter[given.link_index[pipe]] for pipe in decision.pipes)
            nearest = np.abs(
                decision.offer.diameter[decision.places[0], decision.columns] - size
            ).argmin()
            options.append(0 if decision.optional else nearest)
        return np.array(
            options + [np.abs(h.values - h.found_in(given)).argmin() for h in self.heads]
        )

    def pipe_parts(self, choices: Ints) -> list[tuple[Ints, Floats | float]]:
        """For each part that a pipe may have: its option and its share, as (designs, links)."""
        return [(self.candidates.options.columns(choices), 1.0)]

    def add_candidates(self, inp: Inp) -> None:
        self.candidates.add_parallels(inp)

    def write(self, inp: Inp, design: Array) -> None:
        candidates = self.candidates
        choices = self.choices(design[None])
        option = self.pipe_parts(choices)[0][0][0]  # Per link, that of its first part.
        links = [link for own in candidates.links for link in own]
        heads = choices[0, choices.shape[1] - len(self.heads) :]
        self.write_values(inp, self.option_values(np.r_[option[links].repeat(2), heads]))
        names = candidates.network.links
        bought = [link for link in links if candidates.bought[link, option[link]]]
        candidates.write_notes(inp, {names[link]: (link, option[link]) for link in bought})

    def read(self, file: WaterNetwork) -> Array:
        return self.purchases(file).design()

    def cost_of_file(self, batch: WaterBatch) -> Floats:
        file = batch.model.solved
        purchases = self.purchases(file)
        if strays := [file.links[k] for k in purchases.links[purchases.option < 0]]:
            warn(f"pipes {listing(strays)} are no catalogue size, so their prices are estimates.")
        heads = sum(head.cost(head.found_in(file)) for head in self.heads)
        return np.full(len(batch), round(float(purchases.cost.sum() + heads), 6))

    def table(self, batch: WaterBatch) -> dict[str, Any]:
        return design_table(self.purchases(batch.model.solved), batch.solved_states)

    def read_table(self, table: Table) -> Array:
        return read_design(table, self.candidates)

    def views(self, batch: WaterBatch) -> Views:
        return Views(quantities=quantities(self.purchases(batch.model.solved)))

    def parts(self) -> list[Part]:
        return [Part(self.genes(self.present()), self.options)]

    def diagnose(self, batch: WaterBatch) -> Views:
        links = len(batch.network.links)
        states = batch.simulations.engine(batch.conditions).states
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
            last = self._last = Purchases(self.candidates, file)
        return last

    def _rows(self) -> Iterator[Variable]:
        """Variables go by their numbers here, since a group may have the name of a pipe."""
        candidates = self.candidates
        network, options = candidates.network, candidates.options
        for number, (links, count) in enumerate(zip(candidates.links, candidates.counts)):
            for link in links:
                pipe = network.links[link]
                name = str(number)
                costs = candidates.price[link, :count] * network.length[link]
                yield Variable(pipe, "diameter", options.diameter[link, :count], costs, name=name)
                yield Variable(pipe, "roughness", options.roughness[link, :count], name=name)
        for number, head in enumerate(self.heads, self.sized):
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
        links = np.arange(len(table))
        parts = self.pipe_parts(batch.choices)
        if least:
            return np.minimum.reduce([table[links, option] for option, _ in parts])
        return np.add.reduce([table[links, option] * share for option, share in parts])
