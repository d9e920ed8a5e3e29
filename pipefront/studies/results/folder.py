"""The results folder. It holds the study and its inputs, so it works wherever it is moved."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from pipefront.errors import InputError, listing, warn
from pipefront.networks.files.tables import write_csv
from pipefront.networks.inputs import Inputs
from pipefront.solvers.referee import Budget, Referee
from pipefront.solvers.solver import Solver
from pipefront.studies.document import Document
from pipefront.studies.entrants import Entrant
from pipefront.studies.formulation import own_code
from pipefront.studies.jobs import Job
from pipefront.studies.plan import Plan, identity_of
from pipefront.studies.results.disk import is_full, write_atomically, write_json
from pipefront.studies.results.ledger import Ledger, read_ledger, recover_ledger
from pipefront.studies.results.manifest import (
    FORMAT,
    STUDY,
    Manifest,
    damage,
    describe,
    edited,
    is_reordered,
    read_manifest,
)
from pipefront.studies.results.outcome import (
    Found,
    Outcome,
    scenario_summary,
    scenario_table,
    suite_of,
)
from pipefront.studies.results.run_files import read_run, write_run
from pipefront.studies.runs import Run
from pipefront.studies.scenarios import scenario_documents, slug

_UNFINISHED = ".unfinished"
_TABLES = ("runs", "front", "statistics", "tests", "scenarios", "ranks")


class _Recorded(Solver):
    """Stands for a solver of stored runs, whose code need not be at hand."""

    def solve(self, referee: Referee, rng: np.random.Generator) -> None:
        raise InputError("stored results cannot be run. Load their study.")


class Folder:
    """A run's file is named for its solver's options and its budget, and is never replaced.

    The manifest says which of the files the present results are made of.
    """

    def __init__(self, path: Path) -> None:
        self.path = path

    @classmethod
    def first_free(cls, stem: str, plan: Plan) -> "Folder":
        """`stem`, or `stem-2` and so on: the first that is new or holds this study."""
        folders = (cls(Path(name)) for name in _numbered(stem))
        return next(folder for folder in folders if not folder._is_taken(plan))

    def of(self, scenario: str) -> "Folder":
        """A scenario's own folder."""
        return Folder(self.path / slug(scenario))

    def owns(self, path: Path) -> bool:
        """Whether a file of this name is, or would be, part of the results."""
        home, place = self.path.resolve(), path.resolve()
        if place.parent == home:
            return place.stem in ("design", "designs", "sections", *_TABLES)
        return place.parent in (home / "inputs", home / "runs", home / "tables")

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other processes out. The system frees the lock if this one dies."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            with filelock.FileLock(self.path / ".lock", timeout=0):
                yield
        except filelock.Timeout:
            message = "another process is using this folder. Wait for it, or choose another."
            raise InputError(message, str(self.path)) from None
        except OSError as error:
            if not is_full(error):
                raise
            raise InputError(
                f"the disk is full ({error.strerror}). The runs stored so far are safe: "
                "make room, and repeat the command.",
                str(self.path),
            ) from None

    @contextmanager
    def claimed(self, plan: Plan) -> Iterator[None]:
        """Hold this folder and its scenarios' for a study, unless that would overwrite anything."""
        self._check(plan)
        with self.locked(), ExitStack() as locks:
            self._check(plan)  # Another process may have come first.
            if plan.scenarios and not self._has_results:
                describe(self.path, plan, {"scenarios": list(plan.scenarios)})
            for name in plan.scenarios:
                locks.enter_context(self.of(name).locked())
            yield

    def begin(self, plan: Plan, jobs: Sequence[Job]) -> None:
        """Get ready for runs. Earlier results stay readable until new ones replace them."""
        if not self._has_results:
            describe(self.path, plan, _contents(plan, [job.name for job in jobs]))
        (self.path / "runs").mkdir(exist_ok=True)

    def stored(self, name: str) -> Run | None:
        """The run of a job: the finished one if there is one, or else the last attempt."""
        return read_run(self._run_path(name)) or read_run(self._run_path(name + _UNFINISHED))

    def other_runs(self, jobs: Sequence[Job]) -> int:
        """How many finished runs here belong to none of these jobs."""
        names = {path.stem for path in self.path.glob("runs/*.npz")} - {job.name for job in jobs}
        return sum(not name.endswith(_UNFINISHED) for name in names)

    def ledger(self, plan: Plan) -> Ledger:
        """The ids that earlier results here have given."""
        manifest = read_manifest(self.path) or {}
        return replace(self._ledger(plan, manifest.get("runs", [])), pool=None)

    def save_run(self, job: Job, run: Run) -> None:
        write_run(self._run_path(_stored_name(job, run)), run, job.terms)

    def save_outcome(self, outcome: Outcome, runs: Mapping[Job, Run]) -> None:
        problem, comparison = outcome.problem, outcome.comparison
        outcome.ledger.save(self.path)
        for suffix in problem.formats:
            for name, content in outcome.files(outcome.choice.design, f"design{suffix}").items():
                write_atomically(self.path / name, content)
        self._save_table("runs", outcome.run_table())
        self._save_table("front", outcome.front_table() if len(outcome.names) > 1 else None)
        self._save_table("statistics", comparison.statistics if len(runs) > 1 else None)
        self._save_table("tests", comparison.tests if len(comparison.runs) > 1 else None)
        names = [_stored_name(job, run) for job, run in runs.items()]
        describe(self.path, outcome.plan, _contents(outcome.plan, names))
        write_json(self.path / "summary.json", outcome.summary())
        for job, run in runs.items():
            if run.status == "finished":
                self._run_path(job.name + _UNFINISHED).unlink(missing_ok=True)

    def save_scenarios(self, plan: Plan, outcomes: Mapping[str, Outcome]) -> None:
        self._save_table("scenarios", scenario_table(outcomes))
        self._save_table("ranks", suite.table if (suite := suite_of(outcomes)) else None)
        describe(self.path, plan, {"scenarios": list(outcomes)})
        write_json(self.path / "summary.json", scenario_summary(outcomes))

    def read(self) -> Found:
        """The stored results; for a study with scenarios, those of each that has any."""
        manifest = read_manifest(self.path)
        if manifest is None:
            self._refuse_damage()
            message = "this is no results folder. Name one that `pipefront run` wrote."
            raise InputError(message, str(self.path))
        if manifest["format"] > FORMAT:
            raise InputError("a newer pipefront wrote this folder. Upgrade.", str(self.path))
        try:
            if "scenarios" in manifest:
                parts = {name: self.of(name)._outcome() for name in manifest["scenarios"]}
                found: Any = {name: outcome for name, outcome in parts.items() if outcome}
            else:
                found = self._outcome()
        except (KeyError, FileNotFoundError) as error:
            lost = getattr(error, "filename", None) or f"the manifest's {error}"
            message = f"{lost} is missing. Run the study into this folder again."
            raise InputError(message, str(self.path)) from None
        if not found:
            raise InputError("no run has ended yet. Run the study into it again.", str(self.path))
        return found

    def _refuse_damage(self) -> None:
        if fault := damage(self.path):
            message = f"{fault}. Restore it, or run the study into a new folder."
            raise InputError(message, str(self.path))

    def _outcome(self) -> Outcome | None:
        self._refuse_damage()
        manifest = read_manifest(self.path) or {"runs": []}
        stored = {name: self.stored(name) for name in manifest["runs"]}
        if not (runs := [run for run in stored.values() if run]):
            return None
        if self._has_results and (lost := [f"runs/{n}.npz" for n in stored if not stored[n]]):
            warn(f"{self.path}: {listing(lost, 3)} is missing. Run the study into it again.")
        plan = self._plan(manifest)
        return Outcome(plan, runs, manifest["versions"], self._ledger(plan, manifest["runs"]))

    def _ledger(self, plan: Plan, names: list[str]) -> Ledger:
        if ledger := read_ledger(self.path):
            return ledger
        runs = [run for name in names if self._has_results and (run := self.stored(name))]
        return recover_ledger(self.path, runs, plan.problem.objectives, len(runs) == len(names))

    def _plan(self, manifest: Manifest) -> Plan:
        if changed := edited(self.path, manifest):
            raise InputError(
                f"{listing(changed)} has been edited since these results were stored, so they no "
                "longer belong to it. Restore it, or run the original study into this folder.",
                str(self.path),
            )
        files = {name: (self.path / at).read_bytes() for name, at in manifest["inputs"].items()}
        document = Document.read((self.path / STUDY).read_bytes(), manifest["study"])
        if (scenario := manifest["scenario"]) is not None:
            document = scenario_documents(document)[scenario]
        entrants = [Entrant(label, _Recorded()) for label in manifest["solvers"]]
        try:
            plan = Plan.alone(document, Inputs(None, files), scenario, entrants)
        except InputError as error:
            error.message += (
                " If the study used a metric or a kind of your own, register that in Python and "
                "call `open_results`."
            )
            raise
        if "checksums" not in manifest and not _is_as_stored(plan, manifest["identity"]):
            copies = listing([STUDY, *manifest["inputs"].values()])
            warn(f"{self.path}: one of {copies} has been edited since the results were stored.")
        return replace(plan, seeds=manifest["seeds"], budget=Budget(**manifest["budget"]))

    @property
    def _has_results(self) -> bool:
        return (self.path / "summary.json").exists()

    def _check(self, plan: Plan) -> None:
        for folder, part in self._with_parts(plan):
            if obstacle := folder._obstacle(part):
                raise InputError(f"{obstacle}. Choose another folder with -o.", str(folder.path))

    def _is_taken(self, plan: Plan) -> bool:
        return any(folder._obstacle(part) for folder, part in self._with_parts(plan))

    def _with_parts(self, plan: Plan) -> list[tuple["Folder", Plan]]:
        return [(self, plan), *((self.of(name), part) for name, part in plan.scenarios.items())]

    def _obstacle(self, plan: Plan) -> str:
        if not self.path.is_dir():
            return "this is a file" if self.path.exists() else ""
        manifest = read_manifest(self.path)
        if manifest is None:
            visible = any(not entry.name.startswith(".") for entry in self.path.iterdir())
            return damage(self.path) or ("this folder holds other files" if visible else "")
        if manifest["format"] > FORMAT:
            return "a newer pipefront wrote this folder"
        if (manifest["identity"], "scenarios" in manifest) != (plan.identity, bool(plan.scenarios)):
            return "this folder holds a different study: its problem, inputs or goals differ"
        if is_reordered(manifest, plan):
            return "this folder holds a different study: it lists its variables in another order"
        home = plan.inputs.home
        if home and any(self.owns(home / Path(name).expanduser()) for name in plan.inputs.files):
            return "the study reads a file here that its results would replace"
        return ""

    def _save_table(self, name: str, columns: Mapping[str, Any] | None) -> None:
        """None removes a table that earlier results had and these have not."""
        if columns is None:
            (self.path / f"{name}.csv").unlink(missing_ok=True)
        else:
            write_atomically(self.path / f"{name}.csv", write_csv(columns))

    def _run_path(self, name: str) -> Path:
        return self.path / "runs" / f"{name}.npz"


def save_tables(folder: Path, tables: Mapping[str, Mapping[str, Any]]) -> None:
    """Titles that give one file name are told apart by a number."""
    taken: set[str] = set()
    for title, columns in tables.items():
        name = next(name for name in _numbered(slug(title).lower()) if name not in taken)
        taken.add(name)
        folder.mkdir(parents=True, exist_ok=True)
        write_atomically(folder / f"{name}.csv", write_csv(columns))


def _numbered(stem: str) -> Iterator[str]:
    return (stem if k == 1 else f"{stem}-{k}" for k in count(1))


def _is_as_stored(plan: Plan, identity: str) -> bool:
    """Format 1 has only one digest of the whole study, which the user's own code may change."""
    kind, metrics, *_ = own_code(plan.problem)
    if metrics or not kind.__module__.startswith("pipefront."):
        return True
    files = {n: data for n, data in plan.inputs.files.items() if n != plan.settings.reference_front}
    return identity in (plan.identity, identity_of(plan.settings, files, plan.problem))


def _stored_name(job: Job, run: Run) -> str:
    return job.name if run.status == "finished" else job.name + _UNFINISHED


def _contents(plan: Plan, runs: list[str]) -> dict[str, Any]:
    return {
        "scenario": plan.scenario,
        "solvers": [entrant.label for entrant in plan.entrants],
        "seeds": plan.seeds,
        "budget": vars(plan.budget),
        "runs": runs,
    }
