"""A worker process. It takes jobs on its standard input, and answers on its standard output.

`multiprocessing` would import the user's script again in each worker, would leave them running
after a `kill -9`, and could not say which run crashed one.
"""

import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import traceback
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from queue import SimpleQueue
from threading import Event, Thread
from typing import IO, Any, NoReturn

STOP = "stop"
"""Asks a worker to end its run early."""
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def send(channel: IO[bytes], message: Any) -> None:
    channel.write(pickle.dumps(message))
    channel.flush()


def launch(
    orders: int, answers: int, threads: int, scratch: str
) -> "subprocess.Popen[bytes] | _Fork":
    """Start a worker on two pipes. It is out of reach of Ctrl-C, which we pass on ourselves."""
    if _may_fork():
        return _Fork(orders, answers, threads, scratch)
    search_path = os.pathsep.join(entry or "." for entry in sys.path)
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, str(threads), scratch],
        stdin=orders,
        stdout=answers,
        env=os.environ | _ONE_THREAD | {"PYTHONPATH": search_path},
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # The same, on Windows.
    )


def _may_fork() -> bool:
    """A fork saves two seconds of imports, but is safe only where no other thread holds a lock."""
    return sys.platform == "linux" and len(list(Path("/proc/self/task").glob("*"))) == 1


class _Fork:
    """A copy of this process that serves, with as much of `Popen`'s interface as we use."""

    def __init__(self, orders: int, answers: int, threads: int, scratch: str) -> None:
        self.returncode: int | None = None
        self._pid = os.fork()
        if self._pid:
            return
        try:
            os.setsid()
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            os.dup2(orders, 0)
            os.dup2(answers, 1)
            # Let go of the folder's lock and the other pipes, but leave their numbers taken.
            nowhere = os.open(os.devnull, os.O_RDWR)
            for descriptor in {int(p.name) for p in Path("/proc/self/fd").iterdir()} - {0, 1, 2}:
                os.dup2(nowhere, descriptor)
            _serve(threads, scratch)
        finally:
            os._exit(1)

    def kill(self) -> None:
        if self.returncode is None:
            with suppress(ProcessLookupError):
                os.kill(self._pid, signal.SIGKILL)

    def wait(self) -> int:
        if self.returncode is None:
            self.returncode = os.waitstatus_to_exitcode(os.waitpid(self._pid, 0)[1])
        return self.returncode


def _serve(threads: int, scratch: str) -> NoReturn:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    inward, outward = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a solver prints must not get among the answers.
    sys.stdout = sys.stderr
    tempfile.tempdir = scratch  # Whichever of the two processes lives longer removes it.
    orders, stop = SimpleQueue[Any](), Event()
    # On Windows, loading a library hangs while another thread waits on the standard input. So
    # the pipe gives up that role, and the heavy libraries load before anything waits on it.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    if sys.platform == "win32":
        import_module("pipefront.studies.running.packed_plans")
        import_module("scipy.linalg")
    Thread(target=_listen, args=(inward, orders, stop, scratch), daemon=True).start()
    try:
        _work(orders, outward, stop, threads)
    except BrokenPipeError:
        pass
    except BaseException:
        traceback.print_exc()
    _leave(scratch, 1)


def _listen(channel: IO[bytes], orders: SimpleQueue[Any], stop: Event, scratch: str) -> None:
    """Until the pipe closes: there is no more to do, or nobody left to store it."""
    try:
        while True:
            message = pickle.load(channel)
            if message == STOP:
                stop.set()
            else:
                orders.put(message)
    except (EOFError, pickle.UnpicklingError):
        _leave(scratch, 0)


def _work(orders: SimpleQueue[Any], outward: IO[bytes], stop: Event, threads: int) -> None:
    from pipefront.evaluators.compiled.threads import set_threads
    from pipefront.studies.jobs import reporter
    from pipefront.studies.running.packed_plans import carry_out

    set_threads(threads)
    packed_plans: dict[str | None, bytes] = {}
    while True:
        scenario, packed_plan, label, seed = orders.get()
        watch = reporter(lambda standing: send(outward, standing))
        packed_plan = packed_plans.setdefault(scenario, packed_plan)
        send(outward, carry_out(packed_plan, label, seed, watch, stop.is_set))


def _leave(scratch: str, status: int) -> NoReturn:
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(status)


if __name__ == "__main__":
    _serve(int(sys.argv[1]), sys.argv[2])
