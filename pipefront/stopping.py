"""How a search ends a simulation that is under way, once its time is up or Ctrl-C is pressed."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
_check: ContextVar[Callable[[], None]] = ContextVar("check", default=lambda: None)


@contextmanager
def stopped_by(check: Callable[[], None]) -> Iterator[None]:
    """Inside, long simulations call `check` now and then, and end with whatever it raises."""
    token = _check.set(check)
    try:
        yield
    finally:
        _check.reset(token)


def checkpoint() -> None:
    _check.get()()


def stopped_alike(work: Callable[[], T]) -> Callable[[], T]:
    """`work` for another thread, to be stopped as this thread's is."""
    return stopped_by(_check.get())(work)
