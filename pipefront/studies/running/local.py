"""Runs shared among processes on this machine."""

import math
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack, closing
from itertools import takewhile
from multiprocessing import Pipe
from tempfile import TemporaryDirectory
from threading import Event

from loky import BrokenProcessPool, ProcessPoolExecutor

from pipefront.evaluators.compiled.threads import thread_count
from pipefront.studies.jobs import Job, Observer
from pipefront.studies.running import worker
from pipefront.studies.running.packed_plans import Reply, pack
from pipefront.studies.runs import Run

_ATTEMPTS = 2
_POLL_SECONDS = 0.1
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class _Worker:
    """A pool of one process, since a crash breaks a whole pool and would cost the others' runs."""

    def __init__(self, threads: int, scratch: str) -> None:
        self._threads, self._scratch = threads, scratch
        self.job: Job | None = None
        self.future: Future[Reply]
        self._open()

    def take(self, job: Job, packed_plan: bytes) -> None:
        self.job = job
        self._order = packed_plan, job.configuration.label, job.seed, self._threads
        self._attempts = 0
        self._submit()

    def reply(self, again: bool) -> Reply | None:
        """Once its run has ended. If the process has died, a new one may try the run `again`."""
        if not self.future.done():
            return None
        try:
            return self.future.result()
        except BrokenProcessPool:
            self.close()
            self._open()
        except BaseException as error:  # A solver has called `exit`.
            return Reply(None, f"its worker process failed: {error!r}")
        if not again or self._attempts == _ATTEMPTS:
            return Reply(None, "its worker process died")
        self._submit()
        return None

    def close(self) -> None:
        self._pool.shutdown(kill_workers=True)
        self.pipe.close()

    def _open(self) -> None:
        self.pipe, its_end = Pipe()
        self._pool = ProcessPoolExecutor(
            1, initializer=worker.start, initargs=(its_end, self._scratch), env=_ONE_THREAD
        )

    def _submit(self) -> None:
        self._attempts += 1
        try:
            self.future = self._pool.submit(worker.work, *self._order)
        except BrokenProcessPool as error:  # It died between two runs.
            self.future = Future()
            self.future.set_exception(error)


def in_processes(
    jobs: Sequence[Job], count: int, stop: Event, observer: Observer
) -> Generator[tuple[Job, Run], None, None]:
    """Each job with its run, as it ends."""
    plans = {job.plan.scenario: job.plan for job in jobs}
    packed_plans = {scenario: pack(plan) for scenario, plan in plans.items()}
    waiting, count = deque(jobs), min(count, len(jobs))
    seconds: dict[int, float] = {}
    observer.begin(len(jobs))
    with ExitStack() as stack:
        scratch = stack.enter_context(TemporaryDirectory(ignore_cleanup_errors=True))
        threads = max(1, thread_count() // count)
        crew = [stack.enter_context(closing(_Worker(threads, scratch))) for _ in range(count)]
        told: set[_Worker] = set()
        while True:
            for one in crew:
                if not one.job and waiting and not stop.is_set():
                    job = _next_job(waiting, seconds)
                    one.take(job, packed_plans[job.plan.scenario])
            if not (busy := {one: one.job for one in crew if one.job}):
                return
            wait([one.future for one in busy], _POLL_SECONDS, FIRST_COMPLETED)
            for one, job in busy.items():
                if stop.is_set() and one not in told:
                    told.add(one)
                    one.pipe.send(True)
                reply = one.reply(again=not stop.is_set())
                while one.pipe.poll():
                    observer.advance(job, one.pipe.recv())
                if reply:
                    one.job = None
                    seconds[id(job.configuration)] = reply.run.seconds if reply.run else 0.0
                    yield job, reply.opened(job)


def _next_job(waiting: deque[Job], seconds: dict[int, float]) -> Job:
    """Of the next seed's jobs, that of the solver that took longest, so that all end together."""
    peers = takewhile(lambda job: job.seed == waiting[0].seed, waiting)
    job = max(peers, key=lambda job: seconds.get(id(job.configuration), math.inf))
    waiting.remove(job)
    return job
