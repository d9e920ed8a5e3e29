"""The results folder. It holds the study and its inputs, so it works wherever it is moved."""

import json
import re
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from pipefront.errors import InputError
from pipefront.networks.inputs import Inputs
from pipefront.networks.tables import write_csv
from pipefront.problems.problem import Evaluation
from pipefront.studies.document import Document
from pipefront.studies.outcome import FORMAT, Outcome
from pipefront.studies.plan import Plan
from pipefront.studies.runs import Run

_LIBRARIES = ("pipefront", "numpy", "numba", "epanet-plus", "swmm-toolkit", "pymoo", "deap")
_RUN_FACTS = ("solver", "seed", "evaluations", "seconds", "notes")


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path

    @classmethod
    def create(cls, path: Path, plan: Plan) -> "Folder":
        folder = cls(path)
        if path.exists() and any(path.iterdir()) and not (path / "manifest.json").exists():
            raise InputError("this folder holds other files. Choose another with -o.", str(path))
        for part in ("inputs", "runs"):
            (path / part).mkdir(parents=True, exist_ok=True)
        for old in path.glob("runs/*.npz"):
            old.unlink()
        stored = {
            name: f"inputs/{k}-{Path(name).name}" for k, name in enumerate(plan.inputs.files, 1)
        }
        for name, place in stored.items():
            (path / place).write_bytes(plan.inputs.files[name])
        (path / "study.yaml").write_bytes(plan.document.content)
        versions = {name: metadata.version(name) for name in _LIBRARIES}
        folder._write_json(
            "manifest.json", {"format": FORMAT, "inputs": stored, "versions": versions}
        )
        return folder

    def save_run(self, run: Run) -> None:
        facts = json.dumps({name: getattr(run, name) for name in _RUN_FACTS})
        name = re.sub(r"\W+", "-", run.solver)
        path = self.path / "runs" / f"{name}-{run.seed}.npz"
        np.savez_compressed(path, facts=facts, trace=run.trace, **vars(run.kept))

    def save_outcome(self, outcome: Outcome) -> None:
        for suffix in outcome.problem.formats:
            (self.path / f"design{suffix}").write_bytes(
                outcome.problem.write(outcome.choice.design, suffix)
            )
        (self.path / "runs.csv").write_bytes(write_csv(outcome.run_table()))
        if len(outcome.names) > 1:
            (self.path / "front.csv").write_bytes(write_csv(outcome.front_table()))
        self._write_json("summary.json", outcome.summary())

    def read(self) -> Outcome:
        if not (self.path / "manifest.json").is_file():
            raise InputError(
                "this is no results folder. Name one that `run` wrote.", str(self.path)
            )
        manifest = json.loads((self.path / "manifest.json").read_bytes())
        files = {
            name: (self.path / place).read_bytes() for name, place in manifest["inputs"].items()
        }
        document = Document.read((self.path / "study.yaml").read_bytes(), "study.yaml")
        runs = [_read_run(path) for path in sorted(self.path.glob("runs/*.npz"))]
        return Outcome(Plan.read(document, Inputs(None, files)), runs)

    def _write_json(self, name: str, content: Any) -> None:
        (self.path / name).write_text(json.dumps(content, indent=2, ensure_ascii=False), "utf-8")


def _read_run(path: Path) -> Run:
    with np.load(path) as stored:
        kept = Evaluation(stored["designs"], stored["objectives"], stored["violation"])
        return Run(kept=kept, trace=stored["trace"], **json.loads(str(stored["facts"])))
