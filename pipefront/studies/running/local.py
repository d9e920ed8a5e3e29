"""Runs shared among processes on this machine."""

import math
import os
import pickle
import shutil
import tempfile
from collections import deque
from collections.abc import Generator, Sequence
from contextlib import suppress
from itertools import takewhile
from queue import Empty, SimpleQueue
from threading import Event, Lock, Thread
from typing import Any

from pipefront.evaluators.compiled.threads import thread_count
from pipefront.studies.jobs import Job, Observer, Standing
from pipefront.studies.running.packed_plans import Reply, pack
from pipefront.studies.running.worker import STOP, launch, send
from pipefront.studies.runs import Run

_ATTEMPTS = 2
_POLL_SECONDS = 0.1


class _Worker:
    """One process, which is started again if it dies."""

    def __init__(self, threads: int) -> None:
        self._threads, self._sending = threads, Lock()
        self.start()

    def start(self) -> None:
        (its_orders, orders), (answers, its_answers) = os.pipe(), os.pipe()
        self._scratch = tempfile.mkdtemp(prefix="pipefront-")
        self.process = launch(its_orders, its_answers, self._threads, self._scratch)
        os.close(its_orders)
        os.close(its_answers)
        self._orders, self._answers = os.fdopen(orders, "wb"), os.fdopen(answers, "rb")
        self._has: set[str | None] = set()

    def tell(self, message: Any) -> None:
        with self._sending, suppress(OSError, ValueError):  # Its death is noticed on reading.
            send(self._orders, message)

    def order(self, job: Job, packed_plan: bytes) -> None:
        scenario = job.plan.scenario
        self.tell(
            (scenario, None if scenario in self._has else packed_plan, job.entrant.label, job.seed)
        )
        self._has.add(scenario)

    def hear(self) -> Standing | Reply | None:
        """Its next message, or None if it has died."""
        try:
            return pickle.load(self._answers)
        except (EOFError, pickle.UnpicklingError):
            return None

    def close(self) -> int:
        with self._sending, suppress(OSError):
            self._orders.close()
        self._answers.close()
        status = self.process.wait()
        shutil.rmtree(self._scratch, ignore_errors=True)
        return status


class _Crew:
    """Workers that take jobs from one queue. A thread attends to each, and posts its news."""

    def __init__(self, jobs: Sequence[Job], size: int, stop: Event) -> None:
        plans = {job.plan.scenario: job.plan for job in jobs}
        self._packed_plans = {scenario: pack(plan) for scenario, plan in plans.items()}
        self._waiting, self._stop, self._dismissed = deque(jobs), stop, False
        self._choosing = Lock()
        self._seconds: dict[int, float] = {}
        """How long each solver's last run took."""
        self.news = SimpleQueue[tuple[Job, Standing | Reply] | None]()
        """None says that a worker has no more to do."""
        self.workers = [_Worker(max(1, thread_count() // size)) for _ in range(size)]
        self._threads = [Thread(target=self._attend, args=[w], daemon=True) for w in self.workers]
        for thread in self._threads:
            thread.start()

    def dismiss(self, by_force: bool) -> None:
        self._dismissed = True
        for worker in self.workers if by_force else []:
            worker.process.kill()
        for thread in self._threads:
            thread.join()

    @property
    def _wanted(self) -> bool:
        return not (self._stop.is_set() or self._dismissed)

    def _attend(self, worker: _Worker) -> None:
        try:
            while self._wanted and (job := self._next_job()):
                self._see_through(job, worker)
        finally:
            self.news.put(None)
            worker.close()

    def _next_job(self) -> Job | None:
        """Of the next seed's jobs, the slowest solver's, so that all workers end together."""
        with self._choosing:
            if not self._waiting:
                return None
            peers = takewhile(lambda job: job.seed == self._waiting[0].seed, self._waiting)
            job = max(peers, key=lambda job: self._seconds.get(id(job.entrant), math.inf))
            self._waiting.remove(job)
            return job

    def _see_through(self, job: Job, worker: _Worker) -> None:
        for _ in range(_ATTEMPTS):
            if worker.process.returncode is not None:
                worker.start()
            worker.order(job, self._packed_plans[job.plan.scenario])
            while message := worker.hear():
                self.news.put((job, message))
                if isinstance(message, Reply):
                    self._seconds[id(job.entrant)] = message.run.seconds if message.run else 0.0
                    return
            status = worker.close()
            if not self._wanted:
                return
        self.news.put((job, Reply(None, f"its worker process died, with status {status}")))


def in_processes(
    jobs: Sequence[Job], workers: int, stop: Event, observer: Observer
) -> Generator[tuple[Job, Run], None, None]:
    """Each job with its run, as it ends."""
    crew = _Crew(jobs, min(workers, len(jobs)), stop)
    busy = len(crew.workers)
    try:
        observer.begin(len(jobs))  # Only now, for its thread would have ruled out forking.
        while busy:
            for worker in crew.workers if stop.is_set() else []:
                worker.tell(STOP)
            try:
                news = crew.news.get(timeout=_POLL_SECONDS)
            except Empty:
                continue
            match news:
                case job, Standing() as standing:
                    observer.advance(job, standing)
                case job, Reply() as reply:
                    yield job, reply.opened(job)
                case None:
                    busy -= 1
    finally:
        crew.dismiss(by_force=busy > 0)
