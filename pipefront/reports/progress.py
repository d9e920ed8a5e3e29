"""How a study is going: a bar on a terminal or in a notebook, elsewhere a line now and then."""

import time

from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from pipefront.reports.notebook import NotebookBar, in_notebook
from pipefront.reports.terminal import console
from pipefront.studies.jobs import Job, Observer, Standing
from pipefront.studies.runs import Run

_LOG_SECONDS = 5.0


class LiveProgress(Observer):
    def __init__(self) -> None:
        self._screen = console(stderr=True)
        self._live = self._screen.is_terminal and not in_notebook()
        self._cell: NotebookBar | None = None
        columns = BarColumn(20), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
        self._bar = Progress(*columns, console=self._screen, transient=True, refresh_per_second=4)
        self._task = self._bar.add_task("starting")
        self._shares: dict[Job, float] = {}
        self._jobs = self._ended = 0
        self._due = 0.0

    def begin(self, jobs: int) -> None:
        self._jobs = jobs
        self._bar.update(self._task, total=jobs)
        if self._live:
            self._bar.start()
        elif jobs and in_notebook():
            self._cell = NotebookBar()

    def close(self) -> None:
        if self._live:
            self._bar.stop()

    def advance(self, job: Job, standing: Standing) -> None:
        self._shares[job] = standing.share
        self._show(f"{job}: {standing.text}")

    def end(self, job: Job, run: Run) -> None:
        self._shares.pop(job, None)
        self._ended += 1
        self._show(f"{job}: {run.status}")

    def say(self, message: str) -> None:
        self._screen.print(message)

    def _show(self, news: str) -> None:
        text = f"{self._ended:,}/{self._jobs:,} done. {news}" if self._jobs > 1 else news
        done = self._ended + sum(self._shares.values())
        self._bar.update(self._task, description=text, completed=done)
        if self._cell:
            self._cell.show(done / self._jobs, text)
        elif not self._live and time.monotonic() >= self._due:
            self._due = time.monotonic() + _LOG_SECONDS
            self.say(text)
