"""Every run of a study: done here or elsewhere, stored as it ends, and never done twice."""

import signal
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext
from functools import partial
from threading import Event, current_thread, main_thread
from typing import Any

from threadpoolctl import threadpool_limits

from pipefront.errors import InputError, warn
from pipefront.studies.jobs import Job, Observer, jobs_of, reporter
from pipefront.studies.plan import Plan
from pipefront.studies.results.folder import Folder
from pipefront.studies.results.outcome import Found, Outcome
from pipefront.studies.running.local import in_processes
from pipefront.studies.runs import Run, perform
from pipefront.studies.scenarios import in_scenario


class Runner:
    """Runs a plan, or each of its scenarios. The caller has claimed the folder, if there is one."""

    def __init__(self, plan: Plan, folder: Folder | None, observer: Observer) -> None:
        self._plan, self._folder, self._observer = plan, folder, observer
        self._jobs = {part.scenario: jobs_of(part, bool(folder)) for part in plan.parts}
        self._runs: dict[Job, Run] = {}
        self._stop = Event()

    def run(self, workers: int = 1, scheduler: Any = None) -> None:
        """Do the runs that are missing. Ctrl-C ends this early, and keeps what was found."""
        for part in self._plan.parts:
            part.problem.review()
        if self._folder:
            self._resume(self._folder)
        missing = [job for jobs in self._jobs.values() for job in jobs if not self._is_done(job)]
        # Seed by seed, so that a study that is cut short has still compared all its solvers.
        turn = {(p.scenario, seed): k for p in self._plan.parts for k, seed in enumerate(p.seeds)}
        missing.sort(key=lambda job: turn[job.plan.scenario, job.seed])
        ended = self._dispatch(missing, workers, scheduler)
        try:
            with self._stopping_on_ctrl_c(), closing(ended):
                for job, run in ended:
                    self._record(job, run)
        except KeyboardInterrupt:
            self._stop.set()
        self._observer.interrupted = self._stop.is_set() and not all(map(self._is_done, missing))

    def conclude(self) -> Found:
        """Choose and verify a design for the study, or for each scenario, and save the results."""
        outcomes, failures = {}, []
        for part in self._plan.parts:
            try:
                with in_scenario(part.scenario):
                    outcomes[part.scenario or ""] = self._outcome(part)
            except InputError as error:
                failures.append(error)
        if not outcomes:
            raise KeyboardInterrupt if self._stop.is_set() else failures[0]
        self._warn_of_gaps(failures)
        if main := self._folder:
            with main.comparing(outcomes, self._plan) if self._plan.scenarios else nullcontext():
                for outcome in outcomes.values():
                    self._home(main, outcome.plan).save(outcome, self._runs_of(outcome.plan))
        return outcomes if self._plan.scenarios else outcomes.popitem()[1]

    def _outcome(self, part: Plan) -> Outcome:
        runs = list(self._runs_of(part).values())
        if not self._folder:
            return Outcome(part, runs)
        home = self._home(self._folder, part)
        return Outcome(part, runs, ledger=home.ledger(part), folder=home.path)

    def _runs_of(self, part: Plan) -> dict[Job, Run]:
        return {job: self._runs[job] for job in self._jobs[part.scenario] if job in self._runs}

    def _home(self, main: Folder, part: Plan) -> Folder:
        """A scenario that is run on its own has the whole folder."""
        return main.of(part.scenario) if self._plan.scenarios and part.scenario else main

    def _is_done(self, job: Job) -> bool:
        return job in self._runs and self._runs[job].status == "finished"

    def _resume(self, main: Folder) -> None:
        others = 0
        for part in self._plan.parts:
            folder, jobs = self._home(main, part), self._jobs[part.scenario]
            folder.begin(part, jobs)
            self._runs |= {job: run for job in jobs if (run := folder.stored(job.name))}
            others += folder.other_runs(jobs)
        if done := sum(map(self._is_done, self._runs)):
            planned = sum(map(len, self._jobs.values()))
            self._observer.say(f"{done:,} of {planned:,} run(s) are in {main.path} already.")
        if others:
            self._observer.say(
                f"{others:,} earlier run(s) had other solvers, seeds or budgets. "
                f"They stay in {main.path}, but are not part of these results."
            )

    def _dispatch(
        self, jobs: Sequence[Job], workers: int, scheduler: Any
    ) -> Generator[tuple[Job, Run], None, None]:
        if jobs and scheduler is not None:
            from pipefront.studies.running.cluster import on_cluster

            return on_cluster(jobs, scheduler, self._stop, self._observer)
        if min(workers, len(jobs)) > 1:
            return in_processes(jobs, workers, self._stop, self._observer)
        return self._here(jobs)

    def _here(self, jobs: Sequence[Job]) -> Generator[tuple[Job, Run], None, None]:
        self._observer.begin(len(jobs))
        # As in a worker: the sums of a threaded BLAS depend on how many threads it has.
        with threadpool_limits(1):
            for job in jobs:
                if self._stop.is_set():
                    return
                plan, watch = job.plan, reporter(partial(self._observer.advance, job))
                run = perform(
                    plan.problem, job.configuration, job.seed, plan.budget, watch, self._stop.is_set
                )
                if run.status == "interrupted":
                    self._stop.set()
                yield job, run

    def _record(self, job: Job, run: Run) -> None:
        self._observer.end(job, run)
        earlier = self._runs.get(job)
        if run.status == "interrupted" and earlier and earlier.evaluations > run.evaluations:
            return  # An earlier attempt got further.
        self._runs[job] = run
        if self._folder:
            self._home(self._folder, job.plan).save_run(job, run)

    def _warn_of_gaps(self, failures: list[InputError]) -> None:
        failed = [(job, run) for job, run in self._runs.items() if run.status == "failed"]
        if failed:
            warn(f"{len(failed):,} run(s) failed. The first ({failed[0][0]}): {failed[0][1].error}")
        if self._observer.interrupted:
            warn("the study was interrupted, and these are the best designs so far.")
        else:
            for failure in failures:
                warn(str(failure))

    @contextmanager
    def _stopping_on_ctrl_c(self) -> Iterator[None]:
        """The first Ctrl-C lets each run end in good order, and a second does not wait."""

        def interrupt(*_: Any) -> None:
            if self._stop.is_set():
                raise KeyboardInterrupt
            self._stop.set()

        before = signal.getsignal(signal.SIGINT)
        if current_thread() is not main_thread() or before is not signal.default_int_handler:
            yield
            return
        signal.signal(signal.SIGINT, interrupt)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, before)
