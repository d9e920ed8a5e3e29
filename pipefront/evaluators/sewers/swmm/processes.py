"""The processes that run SWMM. Each thread that simulates at once has one of its own."""

import atexit
import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pipefront.errors import InputError
from pipefront.progress import stage
from pipefront.stopping import checkpoint


class SwmmError(InputError):
    """SWMM refused a model, or could not finish it."""


class SwmmProcess:
    """A worker, with the scratch folder in which it runs."""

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

    def ask(self, request: Mapping[str, object], duration: float) -> dict[str, Any]:
        """Have a model run, whose `duration` is in seconds."""
        assert self._process.stdin and self._process.stdout
        with suppress(OSError):
            print(json.dumps(request), file=self._process.stdin, flush=True)
        reached = 0.0
        with stage("Running SWMM", total=duration) as advance:
            for answer in map(json.loads, self._process.stdout):
                if "error" in answer:
                    raise SwmmError(answer["error"])
                if "reached" not in answer:
                    return answer
                advance(answer["reached"] - reached)
                reached = answer["reached"]
                checkpoint()
        raise SwmmError("it crashed.")

    def close(self) -> None:
        self._process.kill()
        with suppress(OSError), self._process:
            pass  # Leaving closes the pipes and waits.
        shutil.rmtree(self.folder, ignore_errors=True)


_idle: defaultdict[int, list[SwmmProcess]] = defaultdict(list)
"""By process, because a forked child must not share its parent's workers."""


@contextmanager
def swmm_process(fresh: bool = False) -> Iterator[SwmmProcess]:
    """One that is idle. A `fresh` one has simulated nothing, as in the user's own run."""
    idle = _idle[os.getpid()]
    try:
        worker = SwmmProcess() if fresh else idle.pop()
    except IndexError:
        worker = SwmmProcess()
    try:
        yield worker
    except BaseException:  # It may be in mid-answer, or hold what a failed run left open.
        worker.close()
        raise
    if fresh and idle:
        worker.close()
    else:
        idle.append(worker)


@atexit.register
def _close_workers() -> None:
    for worker in _idle.pop(os.getpid(), []):
        worker.close()
