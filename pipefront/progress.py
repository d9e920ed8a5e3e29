"""Where long work says how far it has come. Any layer may import this, and it prints nothing.

`pipefront.reports.progress` watches the stages, and shows those that last.
"""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field


@dataclass(eq=False)
class Stage:
    title: str
    total: float | None
    done: float = 0
    began: float = field(default_factory=time.monotonic)


_stages: list[Stage] = []
_lock = threading.Lock()


@contextmanager
def stage(title: str, total: float | None = None) -> Iterator[Callable[..., None]]:
    """Name the work of a block. It yields `advance(steps=1)`, which any thread may call."""
    current = Stage(title, total)

    def advance(steps: float = 1) -> None:
        with _lock:
            current.done += steps

    with _lock:
        _stages.append(current)
    try:
        yield advance
    finally:
        with _lock:
            _stages.remove(current)


def stages() -> list[Stage]:
    """The stages under way, the outermost first."""
    with _lock:
        return list(_stages)
