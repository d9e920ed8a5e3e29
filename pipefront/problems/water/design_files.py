"""A design as an EPANET file and as `design.csv`: written, read back, priced and audited."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pipefront.arrays import Array, Bools, Floats
from pipefront.errors import InputError, listing, unknown
from pipefront.evaluators.water.epanet.engine import EpanetEngine, EpanetStates
from pipefront.evaluators.water.hydraulics import States
from pipefront.evaluators.water.overrides import Overrides
from pipefront.evaluators.water.period_runs import day_of
from pipefront.lazy import lazy
from pipefront.networks.files.inp import Inp
from pipefront.networks.files.tables import Table, TableColumn
from pipefront.networks.water.loads import Load
from pipefront.networks.water.network import WaterNetwork, read_network
from pipefront.networks.water.portable import make_runnable
from pipefront.problems.audit import Audit
from pipefront.problems.problem import Problem
from pipefront.problems.water.batch import WaterBatch
from pipefront.problems.water.load_cases.case import Members, Rows
from pipefront.problems.water.load_cases.study import Case
from pipefront.problems.water.metrics.water_age import AgeSimulation
from pipefront.problems.water.model import WaterModel
from pipefront.problems.water.operation.controls import last_at_least
from pipefront.problems.water.simulations import ExtendedPeriod, Hydraulics, Simulation, Simulations
from pipefront.problems.water.variables import DecisionTable
from pipefront.problems.water.verification.case_file import CaseFile
from pipefront.problems.water.verification.verifier import (
    SINGLE_ENGINE,
    Finding,
    Place,
    Terms,
    Verifier,
    failure,
    newly_broken,
)

_NUDGE = 1e-7  # Of the file's unit of length.
_MOST_NUDGES = 20


class FileBatch(WaterBatch):
    """The design in an EPANET file, `model.solved`: priced and simulated just as it stands."""

    def cost(self) -> Floats:
        return np.add.reduce([decision.cost_of_file(self) for decision in self.model.decisions])

    def shut(self) -> Bools:
        """A file may open a pipe that the study's network has closed, and limits then bind it."""
        shut = super().shut()
        if not (shut.any() and (shut & self.network.closed).any()):
            return shut
        return shut & ~(self.network.closed & self.states.is_open.any(axis=0))

    def audit(self) -> Audit:
        states = self.solved_states
        rows = self.rows
        case = self.conditions
        if (rows and not rows.proof) or not isinstance(states, EpanetStates):
            return super().audit()
        verifier = self.simulation(case_verifier)
        place = Place(case.name)
        if rows:
            place = replace(place, label=rows.label)
        is_case = case.name in self.cases  # Not the run up to an event.
        terms = Terms(place, self._judge, self.problem.settings, is_case)
        has_file = is_case and case.name and len(self) == 1
        file = self._file_of(case, rows.members if rows else None) if has_file else None
        audit = verifier.audit(states, self.overrides, terms, file)
        if is_case and not (rows and rows.members):
            audit = verifier.scope(place) + audit
        if ExtendedPeriod in self.results and not self.simulation(ExtendedPeriod).shared:
            verifier = self.simulation(_period_verifier)
            terms = Terms(replace(place, period=True), self._judge_period, binding=False)
            audit += verifier.scope(terms.place)
            audit += verifier.audit(self.results[ExtendedPeriod].states, self.overrides, terms)
        if self.results.keys() - {Hydraulics, ExtendedPeriod}:
            audit += Audit(unchecked=[SINGLE_ENGINE])
        return audit + super().audit()

    def case_file(self, case: str, member: str | None = None) -> bytes:
        """A load case, or a member of a family, as a file that EPANET runs from start to end."""
        names = [name for name in self.cases if name]
        family = self.simulations.cases.families.get(case)
        if case not in names:
            raise InputError(unknown("load case", case, names))
        if family is None and member is not None:
            raise InputError(f"load case '{case}' is no family. Name no member.")
        if family is not None and member is None:
            labels = listing(map(family.label, range(len(family))), 5)
            raise InputError(f"load case '{case}' is a family ({labels}). Name one by its id.")
        members = None if family is None else family.named(str(member))
        return self._file_of(self.cases[case], members).inp.to_bytes()

    def _file_of(self, case: Case, members: Members | None) -> CaseFile:
        return CaseFile(self.model.solved, case, members)

    def failure(self) -> str:
        states = self.results.get(Hydraulics)
        if isinstance(states, EpanetStates) and not states.converged[0]:
            return failure(states, Place(self.conditions.name))
        if not all(result.converged[0] for result in self.results.values()):
            place = Place(self.conditions.name, period=True)
            return f"the simulation did not converge in {place.name}"
        return super().failure()

    def _judge(self, states: States) -> Iterator[Finding]:
        results = self.results | {Hydraulics: states}
        if self.simulation(ExtendedPeriod).shared:
            results.pop(ExtendedPeriod, None)
        return self._judged(results)

    def _judge_period(self, states: States) -> Iterator[Finding]:
        day = day_of(states, self.simulation(ExtendedPeriod).duration)
        return self._judged(self.results | {ExtendedPeriod: day})

    def _judged(self, results: dict[type[Simulation], Any]) -> Iterator[Finding]:
        """The limits that break once another engine's results stand in for ours."""
        given = self.designs, self.simulations, self.conditions, self.rows
        other = FileBatch(self.problem, *given)
        other.results = results
        other.case_name = self.case_name
        return newly_broken(self, other, self.conditions.name)

    @lazy
    def _quick(self) -> Simulations:
        return self.simulations.of_file(self.model.solved, self.problem.settings.engine)

    def _simulations_for(self, rows: Rows) -> Simulations:
        return self.simulations if rows.proof else self._quick


def case_verifier(simulations: Simulations, case: Case) -> Verifier:
    return Verifier(simulations.model.solved, simulations.of(Hydraulics, case).load)


def _period_verifier(simulations: Simulations, case: Case) -> Verifier:
    return Verifier(simulations.model.solved, simulations.of(ExtendedPeriod, case).load)


class DesignFiles:
    def __init__(self, problem: Problem, simulations: Simulations) -> None:
        self.problem = problem
        self.simulations = simulations
        self.model = simulations.model
        self.decisions: Sequence[DecisionTable] = self.model.decisions
        self.duration = simulations.cases[""].load.duration or 0
        """The least for which a written file runs."""
        # A result is verified, tabulated and drawn, and EPANET is slow to open a large file.
        self._last_written: tuple[bytes, bytes] | None = None
        self._last_opened: tuple[bytes, Simulations] | None = None

    def writable(self, design: Array) -> bool:
        return all(decision.writable(design[decision.columns]) for decision in self.decisions)

    def content(self, design: Array) -> bytes:
        """The user's file, with only what is designed changed."""
        key = np.asarray(design, float).tobytes()
        last = self._last_written
        if last is None or last[0] != key:
            last = self._last_written = key, self._inp(design).to_bytes()
        return last[1]

    def written(self, design: Array) -> WaterBatch:
        """The batch of a design's file, unless EPANET would refuse that."""
        if not self.writable(design):
            return WaterBatch(self.problem, design[None], self.simulations)
        opened = self._opened(self.content(design), "design.inp")
        return FileBatch(self.problem, design[None], opened)

    def read_inp(self, content: bytes, name: str) -> FileBatch:
        return self._found_in(self._opened(content, name))

    def as_given(self) -> FileBatch:
        return self._found_in(self.simulations.of_file(self.model.given))

    def table(self, design: Array) -> dict[str, Any]:
        """Each decision's rows in turn, under all their columns."""
        batch = self.written(design)
        tables = {decision.name: decision.table(batch) for decision in self.decisions}
        return _joined(tables) if len(tables) > 1 else tables[self.decisions[0].name]

    def read_table(self, table: Table) -> WaterBatch:
        parts = zip(self.decisions, _parted(table, [decision.name for decision in self.decisions]))
        return self.written(np.hstack([decision.read_table(rows) for decision, rows in parts]))

    def _inp(self, design: Array) -> Inp:
        inp = self.model.given.inp.copy()
        for decision in self.decisions:
            decision.write(inp, design[decision.columns])
        last_at_least(inp, self.model.given.duration, self.duration)
        if self.model.rebuilt and self.writable(design):
            period, age = self.simulations.of(ExtendedPeriod), self.simulations.of(AgeSimulation)
            stop_leaks(inp, self.model, max(period.duration, age.durations[0]))
        make_runnable(inp, self.model.network, max(self.model.given.duration, self.duration))
        return inp

    def _opened(self, content: bytes, name: str) -> Simulations:
        last = self._last_opened
        if last is None or last[0] != content:
            file = read_network(Inp.read(content, name))
            last = self._last_opened = content, self.simulations.of_file(self._checked(file))
        return last[1]

    def _found_in(self, opened: Simulations) -> FileBatch:
        file = opened.model.solved
        design = np.hstack([decision.read(file) for decision in self.decisions])
        return FileBatch(self.problem, design[None], opened)

    def _checked(self, file: WaterNetwork) -> WaterNetwork:
        given, known = self.model.given, self.model.solved
        missing = [name for name in given.links if name not in file.link_index]
        missing += [name for name in given.nodes if name not in file.node_index]
        extra = [name for name in file.links if name not in known.link_index]
        if missing or extra:
            fault = f"lacks {listing(missing)}" if missing else f"adds {listing(extra)}"
            message = f"this is no design of the study's network: it {fault}."
            raise InputError(message, file.inp.name)
        return file


def _joined(tables: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """From the tables by their decisions' names. A cell that does not apply is blank."""
    naming = ["decision", *(next(iter(table)) for table in tables.values() if table)]
    headings = [*naming, *(heading for table in tables.values() for heading in table)]
    columns: dict[str, list[Any]] = {heading: [] for heading in headings}
    for name, table in tables.items():
        count = len(next(iter(table.values()), []))
        own = {"decision": [name] * count} | table
        for heading, cells in columns.items():
            cells.extend(own.get(heading, [np.nan] * count))
    return columns


def _parted(table: Table, names: list[str]) -> list[Table]:
    """The rows of each of the named decisions."""
    if len(names) == 1 and "decision" not in table:
        return [table]
    cells = table.texts("decision")
    for row, cell in enumerate(cells):
        if cell not in names:
            table.fail(unknown("decision", cell, names), row)
    return [_only(table, [row for row, cell in enumerate(cells) if cell == n]) for n in names]


def _only(table: Table, rows: list[int]) -> Table:
    columns = {
        name: TableColumn(column.unit, [column.cells[row] for row in rows])
        for name, column in table.columns.items()
    }
    return replace(table, columns=columns, lines=[table.lines[row] for row in rows])


def leaking(written: WaterModel, duration: float) -> Bools:
    """The tanks of a file that take in water when full, although they cannot overflow.

    For some sizes, rounding leaves a full tank a hair below its full level, and EPANET 2.3 then
    fails to shut its inlet. Our own runs correct that, and the user's would not.
    """
    tanks, file = written.tanks, written.solved
    engine = EpanetEngine(file, written.options, Load(duration=duration), plain=True)
    states = engine.solve(Overrides())
    sources = (tanks.nodes - len(file.junctions)).clip(0)
    full = states.source_head[:, 0, sources] > tanks.given.elevation + tanks.given.height - 1e-7
    filling = states.supply[:, 0, sources] < -1e-6
    return (full & filling).any(axis=0) & ~tanks.can_overflow & (tanks.nodes >= 0)


def stop_leaks(inp: Inp, model: WaterModel, duration: float) -> None:
    """Lower by a hair each rebuilt tank of a design's file that would leak."""
    for _ in range(_MOST_NUDGES):
        written = model.of_file(read_network(inp.copy()))
        tanks, sizes = written.tanks, written.tanks.given
        rebuilt = np.any(np.not_equal(sizes[1:], model.tanks.given[1:]), axis=0)
        rebuilt |= np.isin(tanks.ids, list(model.rebuilt))
        if not rebuilt.any() or not (leaks := leaking(written, duration) & rebuilt).any():
            return
        height = sizes.height - leaks * _NUDGE * tanks.network.units.length
        level = np.minimum(sizes.initial_level, height)
        tanks.write(inp, sizes._replace(height=height, initial_level=level))
