"""A real Dask scheduler and its workers, on this machine's loopback only."""

import json
import subprocess
import sys
from contextlib import contextmanager, suppress

_PRIVATE = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def dask_cluster(folder, workers):
    """Yields the address and the processes, the scheduler's first. They all work in `folder`."""
    contact, processes = folder / "scheduler.json", []

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, *_PRIVATE]
        processes.append(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", "0", "--scheduler-file", contact)
        address = None
        while address is None:
            with suppress(subprocess.TimeoutExpired):
                raise RuntimeError(f"the scheduler ended with status {processes[0].wait(0.05)}")
            with suppress(FileNotFoundError, ValueError):
                address = json.loads(contact.read_text())["address"]
        for _ in range(workers):
            start("worker", address, "--nthreads", "1", "--no-nanny", "--local-directory", folder)
        yield address, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()
