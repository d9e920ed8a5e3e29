"""The ids that a results folder has given to designs. An id names one design for good."""

import io
import json
import zipfile
import zlib
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np

from pipefront.arrays import Array, Floats, Ints
from pipefront.errors import warn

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

    def to_bytes(self) -> bytes:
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
        return content.getvalue()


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
