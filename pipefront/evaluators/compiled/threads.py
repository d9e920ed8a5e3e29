"""One pool of threads for all kernels."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from threading import local
from typing import Any, TypeVar

from numba import config

from pipefront.stopping import stopped_alike

T = TypeVar("T")
R = TypeVar("R")
_limit: int | None = None
_this = local()


def thread_count() -> int:
    """Threads open to the caller: every core, unless `NUMBA_NUM_THREADS` or we say fewer."""
    if getattr(_this, "busy", False):
        return 1
    return _limit or config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]


def set_threads(count: int | None) -> None:
    """Limit this process to `count` threads, or lift the limit."""
    global _limit
    _limit = count


@cache
def _pool(size: int, process: int) -> ThreadPoolExecutor:
    """Keyed by process, because a forked child inherits a pool without its threads."""
    return ThreadPoolExecutor(size, "pipefront")


def map_threads(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """`function` of each item, in order. The calling thread takes its share."""
    threads = thread_count()
    if min(threads, len(items)) < 2:
        return [function(item) for item in items]
    results: list[Any] = [None] * len(items)
    waiting = iter(range(len(items)))

    def work() -> None:
        _this.busy = True
        try:
            for index in waiting:
                results[index] = function(items[index])
        finally:
            _this.busy = False
            for _ in waiting:  # After an error or Ctrl-C, leave the others nothing to start.
                pass

    pool = _pool(threads - 1, os.getpid())
    helpers = [pool.submit(stopped_alike(work)) for _ in range(min(threads, len(items)) - 1)]
    work()
    for helper in helpers:
        helper.result()
    return results
