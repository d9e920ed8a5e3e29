"""Kinematic-wave routing by SWMM 5. Each thread that routes at once has a process of its own."""

import atexit
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pipefront.arrays import Floats
from pipefront.errors import InputError
from pipefront.networks.sewers.swmm.model import SwmmModel

_MODEL, _RUNOFF = "design.inp", "design.runoff"


class SwmmError(InputError):
    """SWMM refused a model, or could not finish it."""


class Peaks(NamedTuple):
    """Per conduit, over a whole simulation, in SI."""

    flow: Floats
    """All that reaches its upper junction, whether or not the conduit can take it."""
    depth: Floats
    velocity: Floats
    flooding: Floats
    """The volume that spills from its upper junction."""


class _Worker:
    def __init__(self) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="pipefront-"))
        self._staged: dict[str, bytes] = {}
        script = Path(__file__).with_name("worker.py")
        self._process = subprocess.Popen(
            [sys.executable, "-P", str(script), str(self.folder)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
        )

    def stage(self, files: Mapping[str, bytes]) -> None:
        for name, content in files.items():
            if self._staged.get(name) is not content:
                (self.folder / name).write_bytes(content)
                self._staged[name] = content

    def collect(self, name: str) -> bytes:
        """A file that SWMM wrote."""
        self._staged[name] = (self.folder / name).read_bytes()
        return self._staged[name]

    def ask(self, request: Mapping[str, object]) -> Floats:
        assert self._process.stdin and self._process.stdout
        with suppress(OSError):
            print(json.dumps(request), file=self._process.stdin, flush=True)
        answer = json.loads(self._process.stdout.readline() or '{"error": "it crashed."}')
        if "error" in answer:
            raise SwmmError(answer["error"])
        return np.array(answer["peaks"], float)

    def close(self) -> None:
        self._process.kill()
        with suppress(OSError), self._process:
            pass  # Leaving closes the pipes and waits.
        shutil.rmtree(self.folder, ignore_errors=True)


_idle: defaultdict[int, list[_Worker]] = defaultdict(list)
"""By process, because a forked child must not share its parent's workers."""


@contextmanager
def _worker() -> Iterator[_Worker]:
    idle = _idle[os.getpid()]
    try:
        worker = idle.pop()
    except IndexError:
        worker = _Worker()
    try:
        yield worker
    except BaseException:  # It may be in mid-answer, or hold what a failed run left open.
        worker.close()
        raise
    idle.append(worker)


@atexit.register
def _close_workers() -> None:
    for worker in _idle.pop(os.getpid(), []):
        worker.close()


@dataclass(frozen=True)
class Router:
    """Routes versions of one model that differ only in their sizes and levels."""

    model: SwmmModel
    files: Mapping[str, bytes]
    """What the model names, to lie beside it."""

    def route(self, text: str, runoff: bytes | None = None) -> Peaks:
        """The peaks of a version. With stored `runoff`, the catchments are not simulated again."""
        with _worker() as worker:
            if runoff:
                worker.stage({_RUNOFF: runoff})
                text += f"\n[FILES]\nUSE RUNOFF {_RUNOFF}\n"
            return self._run(worker, text)

    def runoff(self, text: str) -> bytes | None:
        """SWMM's file of the catchments' runoff, if the model has any to compute."""
        stored = [row for row in self.model.rows("FILES") if "RUNOFF" in map(str.upper, row.fields)]
        # Groundwater trades with the sewer's own water levels, so it differs between designs.
        if stored or self.model.rows("GROUNDWATER") or not self.model.rows("SUBCATCHMENTS"):
            return None
        with _worker() as worker:
            worker.stage({_RUNOFF: b""})
            self._run(worker, f"{text}\n[FILES]\nSAVE RUNOFF {_RUNOFF}\n")
            return worker.collect(_RUNOFF)

    def _run(self, worker: _Worker, text: str) -> Peaks:
        model = self.model
        worker.stage({**self.files, _MODEL: text.encode()})
        try:
            found = worker.ask(
                {"model": _MODEL, "links": model.pipes, "nodes": model.upper_nodes()}
            )
        except SwmmError as error:
            line = re.search(r" at line (\d+)", error.message)
            message = f"SWMM cannot run this model: {error.message.rstrip(':.')}. Correct it."
            raise SwmmError(message, model.inp.name, int(line[1]) if line else None) from None
        length = model.length_unit
        return Peaks(*(found * [model.flow_unit, length, length, length**3]).T)
