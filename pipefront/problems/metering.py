"""Sends a solver's evaluations to its referee, even when the solver calls the problem itself."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])
_referee: ContextVar[Any] = ContextVar("referee", default=None)


@contextmanager
def refereed_by(referee: Any) -> Iterator[None]:
    """Inside, this referee hears of all that its problem evaluates. None lifts that."""
    token = _referee.set(referee)
    try:
        yield
    finally:
        _referee.reset(token)


def metered(method: F) -> F:
    """For a method of `Problem` that the referee has under the same name."""

    @wraps(method)
    def call(problem: Any, *rows: Any, **named: Any) -> Any:
        referee = _referee.get()
        if referee is None or referee.problem is not problem:
            return method(problem, *rows, **named)
        return getattr(referee, method.__name__)(*rows, *named.values())

    return cast(F, call)


def charge(problem: Any, count: int) -> None:
    """Count designs that a solver has put in a batch of its own."""
    referee = _referee.get()
    if referee is not None and referee.problem is problem:
        referee.charge(count)
