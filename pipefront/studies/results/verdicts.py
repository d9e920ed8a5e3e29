"""What the reference engine found of a design, kept so that it is never asked twice."""

import gzip
import json
import secrets
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pipefront.arrays import Array
from pipefront.problems import assessment, views
from pipefront.problems.assessment import Assessment
from pipefront.problems.views import Heading, Views
from pipefront.progress import stage
from pipefront.studies.fingerprints import fingerprint, is_certain
from pipefront.studies.formulation import own_code
from pipefront.studies.plan import Plan
from pipefront.studies.results.disk import write_atomically
from pipefront.studies.versions import installed_versions

VERDICTS = "verdicts"
_CLASSES: dict[str, Any] = {
    name: part
    for module in (assessment, views)
    for name, part in vars(module).items()
    if is_dataclass(part) or part is Heading
}
"""All that a stored file can make. Nothing is pickled."""


class Verdicts:
    """A file is named for all that decides it: the design, the study, its inputs and the versions.

    So the verdict of another release, or on other inputs, is simply not found.
    """

    def __init__(self, plan: Plan, folder: Path | None = None) -> None:
        self._problem = plan.problem
        self._home = folder and folder / VERDICTS
        code = own_code(plan.problem)
        self._terms = fingerprint(
            installed_versions(),
            plan.identity,
            plan.document.format,
            list(getattr(plan.problem, "variables", ())),
            code if is_certain(code) else secrets.token_hex(),
        )
        self._known: dict[str, Any] = {}
        self._unsaved: list[str] = []

    def assessment(self, design: Array) -> Assessment:
        return self._recall("Verifying the design", design, self._problem.verify)

    def views(self, design: Array) -> Views:
        """With its diagnosis, such as the available fire flows, which takes as long."""
        return self._recall("Tabulating the design", design, self._diagnosed)

    def save(self) -> None:
        """What cannot be kept, as in a folder that is read-only, is worked out again next time."""
        while self._home and self._unsaved:
            name = self._unsaved.pop()
            if getattr(self._known[name], "failure", ""):  # The machine may have been at fault.
                continue
            with suppress(OSError, TypeError):
                content = json.dumps(_plain(self._known[name])).encode()
                write_atomically(self._home / name, gzip.compress(content, 3, mtime=0))

    def _diagnosed(self, design: Array) -> Views:
        problem = self._problem
        return problem.views(design) + problem.diagnose(problem.batch(design[None]))

    def _recall(self, title: str, design: Array, work_out: Callable[[Array], Any]) -> Any:
        key = fingerprint(self._terms, title, np.asarray(design, float).tobytes())
        name = f"{key[:32]}.json.gz"
        if name not in self._known and self._home:
            with suppress(OSError, EOFError, ValueError, TypeError, KeyError, zlib.error):
                content = gzip.decompress((self._home / name).read_bytes())
                self._known[name] = json.loads(content, object_hook=_revived)
        if name not in self._known:
            with stage(title):
                self._known[name] = work_out(design)
            self._unsaved.append(name)
        return self._known[name]


def _plain(value: Any) -> Any:
    """As JSON holds it, with each object as a mapping that names its sort."""
    if isinstance(value, np.ndarray):
        flat = value.ravel().tolist()
        return {
            "array": [_plain(flat) if value.dtype.hasobject else flat, value.dtype.str, value.shape]
        }
    if isinstance(value, Heading):
        return {"Heading": _plain(vars(value))}
    if isinstance(value, dict):
        return {"dict": [[_plain(key), _plain(part)] for key, part in value.items()]}
    if isinstance(value, tuple):
        return {"tuple": _plain(list(value))}
    if isinstance(value, list | range):
        return [_plain(part) for part in value]
    if type(value) in _CLASSES.values():
        parts = {part.name: getattr(value, part.name) for part in fields(value)}
        return {type(value).__name__: _plain(parts)}
    return value.item() if isinstance(value, np.generic) else value


def _revived(entry: dict[str, Any]) -> Any:
    ((sort, content),) = entry.items()
    if sort == "array":
        flat, dtype, shape = content
        return np.array(flat, dtype).reshape(shape)
    if sort in ("dict", "tuple"):
        return dict(content) if sort == "dict" else tuple(content)
    return _CLASSES[sort](**content)
