"""A batch as a user's metric sees it: every array is a copy, which the metric may edit at will."""

from enum import Enum
from types import MethodType
from typing import Any

import numpy as np

from pipefront.settings import Settings


def guarded(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.copy()
    if type(value) in (tuple, list):
        return type(value)(map(guarded, value))
    if type(value) is dict:
        return {key: guarded(part) for key, part in value.items()}
    if isinstance(value, MethodType):
        return lambda *given, **named: guarded(value(*given, **named))
    ours = any(kind.__module__.startswith("pipefront.") for kind in type(value).__mro__)
    return _Guard(value) if ours and not isinstance(value, Settings | Enum | dict) else value


class _Guard:
    """Stands for one of our objects, and guards whatever that hands out."""

    def __init__(self, inner: Any) -> None:
        object.__setattr__(self, "inner", inner)

    def __getattribute__(self, name: str) -> Any:
        return guarded(getattr(_inner(self), name))

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(_inner(self), name, value)

    def __getitem__(self, key: Any) -> Any:
        inner = _inner(self)
        return guarded(inner.as_named(key) if hasattr(inner, "as_named") else inner[key])

    def __len__(self) -> int:
        return len(_inner(self))

    def __bool__(self) -> bool:
        return bool(_inner(self))


def _inner(guard: _Guard) -> Any:
    return object.__getattribute__(guard, "inner")
