"""A water system's designs as EPANET files and as `design.csv`, written and read back."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pipefront.arrays import Array
from pipefront.errors import InputError, listing, unknown
from pipefront.networks.files.inp import Inp
from pipefront.networks.files.tables import Column, Table
from pipefront.networks.water.network import WaterNetwork, read_network
from pipefront.networks.water.portable import make_runnable
from pipefront.problems.problem import Problem
from pipefront.problems.water.decisions.decision import Decision
from pipefront.problems.water.design_batch import DesignBatch, FileBatch
from pipefront.problems.water.operation.controls import last_at_least
from pipefront.problems.water.period.extended import ExtendedPeriod
from pipefront.problems.water.period.water_age import WaterAge
from pipefront.problems.water.simulations import Simulations
from pipefront.problems.water.tanks.design_files import stop_leaks


class DesignFiles:
    """`duration` is the least for which a written file runs."""

    def __init__(
        self,
        problem: Problem,
        decisions: Sequence[Decision],
        simulations: Simulations,
        duration: float,
    ) -> None:
        self.problem, self.decisions, self.simulations = problem, decisions, simulations
        self.model, self.duration = simulations.model, duration
        # A result is verified, tabulated and drawn, and EPANET is slow to open a large file.
        self._last_written: tuple[bytes, bytes] | None = None
        self._last_opened: tuple[bytes, Simulations] | None = None

    def writable(self, design: Array) -> bool:
        return all(decision.writable(design[decision.columns]) for decision in self.decisions)

    def content(self, design: Array) -> bytes:
        """The user's file, with only what is designed changed."""
        key, last = np.asarray(design, float).tobytes(), self._last_written
        if last is None or last[0] != key:
            last = self._last_written = key, self._inp(design).to_bytes()
        return last[1]

    def written(self, design: Array) -> DesignBatch:
        """The batch of a design's file, unless EPANET would refuse that."""
        if not self.writable(design):
            return DesignBatch(self.problem, design[None], self.decisions, self.simulations)
        return self._batch(self._opened(self.content(design), "design.inp"), design)

    def read_inp(self, content: bytes, name: str) -> FileBatch:
        return self._found_in(self._opened(content, name))

    def as_given(self) -> FileBatch:
        return self._found_in(self.simulations.of_file(self.model.given))

    def table(self, design: Array) -> dict[str, Any]:
        """Each decision's rows in turn, under all their columns."""
        batch = self.written(design)
        tables = {decision.name: decision.rows(batch) for decision in self.decisions}
        return _joined(tables) if len(tables) > 1 else tables[self.decisions[0].name]

    def read_table(self, table: Table) -> DesignBatch:
        parts = zip(self.decisions, _parted(table, [decision.name for decision in self.decisions]))
        return self.written(np.hstack([decision.read_rows(rows) for decision, rows in parts]))

    def _inp(self, design: Array) -> Inp:
        inp = self.model.given.inp.copy()
        for decision in self.decisions:
            decision.write(inp, design[decision.columns])
        last_at_least(inp, self.model.given.duration, self.duration)
        if self.model.rebuilt and self.writable(design):
            period, age = self.simulations.of(ExtendedPeriod), self.simulations.of(WaterAge)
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
        return self._batch(opened, np.hstack([decision.read(file) for decision in self.decisions]))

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

    def _batch(self, opened: Simulations, design: Array) -> FileBatch:
        return FileBatch(self.problem, design[None], self.decisions, opened)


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
        name: Column(column.unit, [column.cells[row] for row in rows])
        for name, column in table.columns.items()
    }
    return replace(table, columns=columns, lines=[table.lines[row] for row in rows])
