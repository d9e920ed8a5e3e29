"""The metrics and limits that a study's catalogue and rules bring with them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.errors import InputError, listing, warn
from pipefront.evaluators.compiled.compiling import kernel
from pipefront.evaluators.water.static import Zones
from pipefront.networks.water.catalogue import Catalogue
from pipefront.networks.water.loads import Load
from pipefront.networks.water.network import LinkType, NodeType
from pipefront.problems.expressions.scope import symbol
from pipefront.problems.goals import Constraint
from pipefront.problems.metrics import Metric, Metrics
from pipefront.problems.problem import Problem
from pipefront.problems.water.batch import WaterBatch
from pipefront.problems.water.model import WaterModel
from pipefront.problems.water.pipes.candidates import Candidates
from pipefront.problems.water.pipes.choices import Pricing
from pipefront.problems.water.simulations import Hydraulics

Lookup = Callable[[WaterBatch, Floats, float, bool], Floats]
"""(designs, candidate links) of a table; a value for absent links; and least or mean of parts."""


class CatalogueMetrics:
    """Enters them in a problem. A name that is taken there gets `catalogue_` before it."""

    def __init__(self, problem: Problem, candidates: Candidates, lookup: Lookup) -> None:
        self._problem = problem
        self._candidates = candidates
        self._lookup = lookup
        index = candidates.network.link_index
        self._links = np.array([index.get(pipe, -1) for pipe in problem.elements["pipe"]], int)
        self._names: dict[str, str] = {}
        self._columns: dict[str, Floats] = {}
        catalogues = [offer.catalogue for offer in candidates.offers]
        units = {name: unit for each in catalogues for name, (_, unit) in each.columns.items()}
        for name, unit in units.items():
            self._add_column(name, unit)
        if any(catalogue.detailed for catalogue in catalogues):
            self._add("nominal_diameter", self._per_pipe(candidates.nominal, 0.0, True), "mm")

    def require_classes(self, model: WaterModel, cases: list[str]) -> None:
        """In the base case and in each load case."""
        classes, us = self._candidates.pressure_class, model.given.units.us
        if np.isinf(classes).all():
            return
        zones: dict[int, tuple[object, Zones]] = {}

        def highest_pressure(batch: WaterBatch) -> Floats:
            """At either end, in any state or at rest."""
            solved = batch.model.solved
            place = solved is model.solved  # The search's network, or the last file's.
            known, own = zones.get(place, (None, None))
            if own is None or known is not solved:
                own = Zones(solved, Load().shut(solved))
                zones[place] = solved, own
            return batch.of_pipes(highest_pressures(batch, own))

        unit = "psi" if us else "bar"
        highest = symbol(
            self._add("highest_pressure", highest_pressure, unit, Hydraulics), unit, "pipe"
        )
        name = self._add("pressure_class", self._per_pipe(classes, np.inf, True), unit)
        text = "highest_pressure <= pressure_class"
        rating = symbol(name, unit, "pipe")
        self._problem.constraints += [
            Constraint.between(text, highest, 1, rating, c) for c in cases
        ]

    def forbid_bottlenecks(self) -> None:
        sizes = self._per_pipe(self._candidates.nominal, 0.0, True)

        def bottleneck(batch: WaterBatch) -> Floats:
            """How much smaller a new pipe is than a new one at each of its ends."""
            return bottlenecks(sizes(batch), *batch.pipe_ends(), len(batch.nodes))

        name = self._add("bottleneck", bottleneck, "mm")
        (rule,) = Constraint.parse(self._problem.scope.built_in, f"{name} <= 0 mm")
        text = "no new pipe between two larger ones"
        self._problem.constraints.append(replace(rule, text=text, standing=True))

    def warn_of_unused(self, pricings: list[Pricing]) -> None:
        """Once the problem has its objectives and constraints."""
        problem = self._problem
        hidden = any(not problem.metrics[n].built_in for n in problem.used if n in problem.metrics)
        for name, table in self._columns.items():
            blank = np.isnan(table) & self._candidates.offered
            if self._names[name] in problem.used and blank.any() and not problem.settings.defaults:
                link, option = np.argwhere(blank)[0]
                message = f"'{self._candidates.label(link, option)}' has no '{name}'. Fill it in."
                raise InputError(message, self._candidates.catalogue(link).source)
        for pricing in pricings:
            catalogue = pricing.catalogue
            used = pricing.used | {n for n, as_ in self._names.items() if as_ in problem.used}
            used |= set(catalogue.columns) if hidden else set()  # A user's metric may read any.
            if unused := [f"'{name}'" for name in catalogue.further if name not in used]:
                warn(
                    f"{catalogue.source}: column {listing(unused)} is not used. A catalogue's own "
                    "columns are diameter, inner diameter, cost, roughness, pressure class, "
                    "material and name. Others count where an expression names them."
                )

    def _add_column(self, name: str, unit: str) -> None:
        def column(catalogue: Catalogue) -> Floats:
            return catalogue.columns.get(name, (np.nan * catalogue.price,))[0]

        self._columns[name] = self._candidates.of_catalogue(column, 0.0)
        self._add(name, self._per_pipe(self._columns[name], 0.0, False), unit)

    def _per_pipe(self, table: Floats, otherwise: float, least: bool) -> Callable[..., Floats]:
        def of_new_pipes(batch: WaterBatch) -> Floats:
            """The catalogue's value for a pipe that is laid anew."""
            values = self._lookup(batch, table, otherwise, least).take(self._links, axis=1)
            return np.where(self._links < 0, otherwise, values)

        return of_new_pipes

    def _add(self, name: str, function: Callable[..., Floats], unit: str, needs: Any = None) -> str:
        problem = self._problem
        own = f"catalogue_{name}" if name in problem.metrics or name in problem.data else name
        metric = Metric(
            function, unit, "pipe", needs_unit=unit in ("mm", "bar", "psi"), needs=needs
        )
        problem.metrics = Metrics(problem.metrics | {own: metric})  # type: ignore[misc]
        self._names[name] = own
        return own


def highest_pressures(batch: WaterBatch, zones: Zones) -> Floats:
    """(designs, links of the batch's network): at either end, in any state or at rest."""
    solved, states = batch.model.solved, batch.solved_states
    junctions = len(solved.junctions)
    working = np.concatenate(
        [states.pressure + solved.elevation[:junctions], states.source_head], -1
    )
    heads = np.fmax(working.max(axis=0), _static_heads(batch, zones))
    reservoirs = solved.node_type == NodeType.RESERVOIR
    # A reservoir's elevation is its water level, so the pressure there is taken as none.
    heads[:, reservoirs] = solved.elevation[reservoirs]
    pressure = (heads - solved.elevation) * solved.specific_gravity
    network = batch.network
    nodes = np.array([solved.node_index.get(name, -1) for name in network.nodes])
    pressure = np.where(nodes < 0, 0.0, pressure[:, nodes])
    return np.maximum(pressure[:, network.start], pressure[:, network.end])


def _static_heads(batch: WaterBatch, zones: Zones) -> Floats:
    solved = batch.model.solved
    options = batch.model.options
    choices = batch.choices
    junctions = len(solved.junctions)
    tanks = solved.tanks
    tops = batch.solved_states.source_head.max(axis=0).copy()
    tops[:, tanks - junctions] = (
        solved.elevation[tanks] + solved.tank_levels[:, 2] * solved.units.length
    )
    if sizes := batch.overrides.tanks:
        tops[:, sizes.nodes - junctions] = sizes.elevation + sizes.height
    laid = (options.pick(options.diameter, choices) > 0) | (solved.link_type > LinkType.PIPE)
    for tank in tanks:
        joined = laid[:, (solved.start == tank) | (solved.end == tank)].any(axis=1)
        tops[~joined, tank - junctions] = -np.inf
    lifts = {
        pump: np.take([zones.shut_off_head(curve) for curve in curves.tolist()], choices[:, column])
        for pump, (column, curves) in options.pump_curves.items()
    }
    return zones.static_heads(tops, lifts)


@kernel
def bottlenecks(size: Floats, start: Ints, end: Ints, nodes: int) -> Floats:
    """How much smaller each pipe is than a pipe at both its ends. `size` is 0 unless it is new."""
    short = np.zeros(size.shape)
    largest = np.empty(nodes)
    for design in range(len(size)):
        largest[:] = 0.0
        for pipe in range(len(start)):
            for node in (start[pipe], end[pipe]):
                largest[node] = max(largest[node], size[design, pipe])
        for pipe in range(len(start)):
            if size[design, pipe]:
                least = min(largest[start[pipe]], largest[end[pipe]])
                short[design, pipe] = least - size[design, pipe]
    return short
