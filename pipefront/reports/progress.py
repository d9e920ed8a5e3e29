"""How long work is going: a bar on a terminal or in a notebook, elsewhere a line now and then."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event, Thread

from rich.progress import BarColumn, Progress, TextColumn

from pipefront.progress import stages
from pipefront.reports.notebook import NotebookBar, in_notebook
from pipefront.reports.terminal import console
from pipefront.studies.jobs import Job, Observer, RunProgress
from pipefront.studies.runs import Run

_TICK_SECONDS, _LOG_SECONDS = 0.25, 5.0
_LASTING_SECONDS = 1.5
"""A stage that ends sooner is not shown."""


@contextmanager
def progress_bar(shown: bool | None = None) -> Iterator[Observer]:
    """Show the runs and the long stages of a block. By default, only a notebook does."""
    if not (in_notebook() if shown is None else shown):
        yield Observer()
        return
    display, ended = _Display(), Event()

    def watch() -> None:
        while not ended.wait(_TICK_SECONDS):
            display.refresh()

    watcher = Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield display
    finally:
        ended.set()
        watcher.join()
        display.finish()


class _Display(Observer):
    def __init__(self) -> None:
        self._screen = console(stderr=True)
        self._cell: NotebookBar | None = None
        columns = BarColumn(20), TextColumn("{task.description}", markup=False)
        self._bar = Progress(*columns, console=self._screen, transient=True, redirect_stdout=False)
        self._task = self._bar.add_task("", total=1)
        self._shares: dict[Job, float] = {}
        self._jobs = self._ended = 0
        self._news = ""
        self._due = 0.0

    def begin(self, jobs: int) -> None:
        self._jobs = jobs
        if jobs and in_notebook():
            self._cell = NotebookBar()

    def close(self) -> None:
        self._news = ""

    def advance(self, job: Job, progress: RunProgress) -> None:
        self._shares[job] = progress.share
        self._tell(f"{job}: {progress.text}")

    def end(self, job: Job, run: Run) -> None:
        self._shares.pop(job, None)
        self._ended += 1
        self._tell(f"{job}: {run.status}")

    def say(self, message: str) -> None:
        self._screen.print(message)

    def refresh(self) -> None:
        """Show the search, if one is under way, and the innermost stage that has lasted."""
        now, parts = time.monotonic(), [self._news]
        share = (self._ended + sum(list(self._shares.values()))) / self._jobs if parts[0] else 0.0
        for stage in [stage for stage in stages() if now - stage.began > _LASTING_SECONDS][-1:]:
            done = min(stage.done / stage.total, 1) if stage.total else 0.0
            parts.append(
                f"{stage.title}: " + f"{done:.0%}, " * bool(done) + f"{now - stage.began:.0f} s"
            )
            share = share or done
        text = ". ".join(filter(None, parts))
        if in_notebook():
            if text:
                self._cell = self._cell or NotebookBar()
                self._cell.show(share, text)
        elif self._screen.is_terminal:
            self._bar.update(self._task, description=text, completed=share, visible=bool(text))
            if text:
                self._bar.start()
        elif text and now >= self._due:
            self._due = now + _LOG_SECONDS
            self.say(text)

    def finish(self) -> None:
        if self._bar.live.is_started:
            self._bar.stop()
        if self._cell:
            self._cell.show(1, "interrupted" if self.interrupted else "finished")

    def _tell(self, news: str) -> None:
        self._news = f"{self._ended:,}/{self._jobs:,} done. {news}" if self._jobs > 1 else news
