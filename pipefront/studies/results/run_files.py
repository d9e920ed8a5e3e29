"""A run as a file: NumPy arrays, and its facts as JSON. Nothing in it is pickled."""

import io
import json
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from pipefront.errors import warn
from pipefront.problems.problem import Evaluation
from pipefront.studies.migration import migrated_run
from pipefront.studies.results.disk import write_atomically
from pipefront.studies.runs import Run

_FACTS = (
    *("solver", "seed", "evaluations", "seconds", "notes", "status", "error", "traceback"),
    *("swept", "own_models"),
)


def write_run(path: Path, run: Run, terms: dict[str, Any]) -> None:
    facts = json.dumps({name: getattr(run, name) for name in _FACTS} | terms)
    content = io.BytesIO()
    np.savez_compressed(content, facts=facts, trace=run.trace, **vars(run.kept))
    write_atomically(path, content.getvalue())


def read_run(path: Path) -> Run | None:
    """None if the file is missing or damaged."""
    if not path.is_file():
        return None
    content = io.BytesIO(path.read_bytes())
    try:
        with np.load(content) as stored:
            kept = Evaluation(stored["designs"], stored["objectives"], stored["violation"])
            facts = migrated_run(json.loads(str(stored["facts"])))
            given = {name: facts[name] for name in _FACTS}
            return Run(kept=kept, trace=stored["trace"], **given)
    except (ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error):
        warn(f"{path} is damaged, so that run counts as not done.")
        return None
