"""The ids that a results folder has given to designs. An id names one design for good."""

import io
import json
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np

from pipefront.arrays import Array, Floats, Ints
from pipefront.errors import InputError, warn
from pipefront.networks.files.tables import read_table
from pipefront.problems.goals import Objective
from pipefront.studies.results.disk import write_atomically
from pipefront.studies.runs import Run

LEDGER = "designs.npz"


@dataclass(frozen=True)
class Selection:
    """The chosen design's id, the run that found it, and how it stood to verification."""

    design: int
    solver: str
    seed: int
    verified: bool
    rejected: int


@dataclass(frozen=True)
class Pool:
    """The designs of the present results, in order."""

    ids: Ints
    objectives: Floats
    violation: Floats
    selection: Selection


@dataclass
class Ledger:
    designs: dict[int, Array] = field(default_factory=dict)
    last: int = 0
    """The highest id so far, which may be that of a design that is lost."""
    pool: Pool | None = None

    def enter(self, designs: Array) -> Ints:
        """The designs' ids. Those that are new get the next ones."""
        known = {_key(design): id for id, design in self.designs.items()}
        for design in designs:
            if _key(design) not in known:
                self.last += 1
                known[_key(design)], self.designs[self.last] = self.last, design
        return np.array([known[_key(design)] for design in designs])

    def save(self, folder: Path) -> None:
        assert self.pool
        content = io.BytesIO()
        np.savez_compressed(
            content,
            ids=list(self.designs),
            designs=np.array(list(self.designs.values())),
            pool=self.pool.ids,
            objectives=self.pool.objectives,
            violation=self.pool.violation,
            facts=json.dumps({"last": self.last, "selection": asdict(self.pool.selection)}),
        )
        write_atomically(folder / LEDGER, content.getvalue())


def _key(design: Array) -> bytes:
    return np.asarray(design, float).tobytes()


def read_ledger(folder: Path) -> Ledger | None:
    if not (folder / LEDGER).is_file():
        return None
    try:
        with np.load(io.BytesIO((folder / LEDGER).read_bytes())) as stored:
            facts = json.loads(str(stored["facts"]))
            scores = stored["objectives"], stored["violation"]
            pool = Pool(stored["pool"], *scores, Selection(**facts["selection"]))
            return Ledger(dict(zip(stored["ids"].tolist(), stored["designs"])), facts["last"], pool)
    except (ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error):
        warn(f"{folder / LEDGER} is damaged, so the designs' ids are taken from the tables.")
        return None


def recover_ledger(
    folder: Path, runs: Sequence[Run], objectives: Sequence[Objective], whole: bool
) -> Ledger:
    """From the tables, for a folder of format 1. `whole` says that none of its runs is missing.

    A design that cannot be found again keeps its id to itself.
    """
    try:
        best = json.loads((folder / "summary.json").read_bytes())["best"]
        selection = Selection(**{name: best[name] for name in Selection.__annotations__})
        listed = _front(folder, objectives) if len(objectives) > 1 and selection.verified else {}
    except (OSError, ValueError, KeyError, InputError):
        return Ledger()
    finds: dict[tuple[str, ...], tuple[Run, int]] = {}
    for run in runs:
        for row in np.flatnonzero(run.kept.feasible).tolist():
            finds.setdefault(_figures(run.kept.objectives[row]), (run, row))
    if listed:
        found = {id: finds[figures] for id, figures in listed.items() if figures in finds}
    else:
        found = _best_few(runs, list(finds.values()), selection, whole)
    ledger = Ledger({id: run.design(row) for id, (run, row) in found.items()})
    ledger.last = max([selection.design, *listed, *found])
    if selection.design in found:
        values = np.array([run.kept.objectives[row] for run, row in found.values()])
        violation = [0 if selection.verified else r.kept.violation[k] for r, k in found.values()]
        ledger.pool = Pool(np.array(list(found)), values, np.array(violation, float), selection)
    return ledger


def _front(folder: Path, objectives: Sequence[Objective]) -> dict[int, tuple[str, ...]]:
    names = [objective.name for objective in objectives]
    table = read_table((folder / "front.csv").read_bytes(), "front.csv", whole=names)
    columns = [o.sign * np.array(table.texts(o.name.lower()), float) for o in objectives]
    return dict(zip(map(int, table.texts("design")), map(_figures, np.transpose(columns))))


def _figures(objectives: Floats) -> tuple[str, ...]:
    """As `front.csv` holds them."""
    return tuple(f"{value + 0.0:.12g}" for value in objectives.tolist())


def _best_few(
    runs: Sequence[Run], feasible: list[tuple[Run, int]], selection: Selection, whole: bool
) -> dict[int, tuple[Run, int]]:
    """With one objective, ids ran from the chosen design on, in order of merit."""
    if whole and selection.verified:
        ranked = sorted(feasible, key=lambda find: find[0].kept.objectives[find[1], 0])
        return dict(enumerate(ranked[selection.rejected :][:25], 1))
    finder = selection.solver, selection.seed
    own = [run for run in runs if (run.solver, run.seed) == finder and not selection.rejected]
    return {selection.design: (own[0], 0)} if own else {}
