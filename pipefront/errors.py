"""Faults in what the user gave us, and where they lie."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Key = tuple[str | int, ...]
STORED_EARLIER = ContextVar("stored_earlier", default=False)
"""Whether the study being read was stored by a release that took some doubtful input on trust."""


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy.

    A fault in a data file gives `file` and `line`. A fault in the study gathers the `key` of its
    entry on the way up (see `at`), and the study's reader turns that into a line.
    """

    def __init__(self, message: str, file: str | None = None, line: int | None = None) -> None:
        super().__init__(message)
        self.message, self.file, self.line = message, file, line
        self.key: Key = ()

    def __str__(self) -> str:
        field = "".join(f"[{k + 1}]" if isinstance(k, int) else f".{k}" for k in self.key)
        place = [self.file, self.line and f"line {self.line}", field.lstrip(".")]
        where = ", ".join(str(part) for part in place if part)
        return f"{where}: {self.message}" if where else self.message


class InputWarning(UserWarning):
    """Input that can be used, but is probably not what was meant."""


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)


@contextmanager
def at(*key: str | int) -> Iterator[None]:
    """Blame an `InputError` raised inside on this entry of the study, unless it names a file."""
    try:
        yield
    except InputError as error:
        if error.file is None:
            error.key = (*key, *error.key)
        raise


def listing(names: Iterable[object], most: int = 8) -> str:
    """`a, b, c and 12 more`."""
    texts = [str(name)[:200] for name in names]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def unknown(what: str, name: str, known: Iterable[str]) -> str:
    """A message for a name that does not exist, with the nearest one that does."""
    by_case = {candidate.casefold(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name[:100].casefold(), by_case, n=1)
    if nearest:
        remedy = f"Did you mean '{by_case[nearest[0]]}'?"
    else:
        remedy = f"Choose from {listing(by_case.values(), 20)}." if by_case else "There are none."
    if not name.isascii() and not all(map(str.isascii, by_case)):
        remedy += (
            " If we misspell your ids, start their file with '; encoding: cp1251' or the like."
        )
    return f"unknown {what} '{name:.100}'. {remedy}"
