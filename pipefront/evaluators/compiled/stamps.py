"""A checksum of all that Numba builds into a module's kernels, so that no cache goes stale."""

import sys
import zlib
from enum import EnumType
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np


def source_stamp(namespace: dict[str, Any]) -> int:
    """Covers the module's file, the constants that it holds, and likewise each module it calls.

    Other imports are left out, so that a change to a file reader recompiles nothing.
    """
    own = namespace["__name__"]
    package, parts = own.partition(".")[0], [_file_stamp(namespace.get("__file__") or "")]
    for name, value in namespace.items():
        if name.startswith("__"):
            continue
        if (frozen := _constant(value)) is not None:
            parts.append(zlib.crc32(f"{name}={frozen}".encode()))
            continue
        home = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
        ours = isinstance(home, str) and home != own and home.partition(".")[0] == package
        if ours and (isinstance(value, ModuleType) or _uses_numba(home)):
            parts.append(_module_stamp(home))
    return zlib.crc32(repr(parts).encode())


def _constant(value: Any) -> str | None:
    """What Numba would freeze of a value, if anything."""
    if isinstance(value, int | float | complex | str | bytes | np.generic | np.dtype):
        return repr(value)
    if isinstance(value, np.ndarray) and value.dtype != object:
        return f"{value.dtype}{value.shape}{zlib.crc32(value.tobytes())}"
    if isinstance(value, tuple):
        return repr([_constant(part) for part in value])
    if isinstance(value, EnumType):
        return repr(value.__members__)
    if isinstance(value, type) and hasattr(value, "_fields"):
        return f"{value.__module__}.{value.__name__}{value._fields}"
    return None


@cache
def _file_stamp(path: str) -> int:
    return zlib.crc32(Path(path).read_bytes()) if Path(path).is_file() else 0


@cache
def _module_stamp(name: str) -> int:
    namespace = vars(sys.modules[name])
    if "__path__" in namespace:  # A package holds whichever of its modules happen to be loaded.
        return _file_stamp(namespace.get("__file__") or "")
    return source_stamp(namespace)


@cache
def _uses_numba(name: str) -> bool:
    """Whether a module holds compiled functions, or extends the compiler."""
    homes = (
        value.__name__ if isinstance(value, ModuleType) else type(value).__module__
        for value in vars(sys.modules[name]).values()
    )
    return any(home.partition(".")[0] == "numba" for home in homes)
