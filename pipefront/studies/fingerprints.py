"""Digests that tell whether stored runs answer the question that is asked now."""

import hashlib
import sysconfig
from functools import partial
from inspect import getclosurevars
from pathlib import Path
from sys import modules
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_ATOMS = (str, bytes, int, float, complex, type(None), np.generic)


def fingerprint(*parts: Any) -> str:
    """The same in any process for the same values, options and user's code."""
    return hashlib.sha256(repr(_outline(parts, ())).encode()).hexdigest()


def is_users(module: str) -> bool:
    """Whether a module is the user's own script or notebook, rather than something installed."""
    if module.partition(".")[0] == "pipefront":
        return False
    if module == "__main__" or module not in modules:
        return True
    file = getattr(modules[module], "__dict__", {}).get("__file__")
    if not isinstance(file, str):
        return False
    installed = {"site-packages", "dist-packages"} & set(Path(file).parts)
    return not installed and not Path(file).is_relative_to(sysconfig.get_path("stdlib"))


def _outline(value: Any, above: tuple[int, ...]) -> Any:
    """Nested plain values that stand for `value`. `above` holds what contains it."""
    if isinstance(value, _ATOMS):
        return value
    if id(value) in above:
        return "cycle"
    outline = partial(_outline, above=(*above, id(value)))
    if isinstance(value, dict):
        return sorted((str(key), repr(outline(part))) for key, part in value.items())
    if isinstance(value, list | tuple):
        return [outline(part) for part in value]
    if isinstance(value, set | frozenset):
        return sorted(repr(outline(part)) for part in value)
    return outline(_parts(value))


def _parts(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, ModuleType):
        return value.__name__
    if isinstance(value, CodeType):
        return value.co_code, value.co_consts, value.co_names
    if isinstance(value, MethodType):
        return value.__func__, value.__self__
    if isinstance(value, partial):
        return value.func, value.args, value.keywords
    if isinstance(value, type | FunctionType):
        return value.__qualname__, _code(value) if is_users(value.__module__ or "") else None
    return type(value), getattr(value, "__dict__", None)


def _code(value: type | FunctionType) -> Any:
    """A class's methods; or a function's body, with the constants and functions that it names."""
    if isinstance(value, type):
        methods = {n: part for n, part in vars(value).items() if isinstance(part, FunctionType)}
        return value.__bases__, methods
    named = getclosurevars(value)
    constants = {
        name: part
        for name, part in {**named.globals, **named.nonlocals}.items()
        if isinstance(part, (*_ATOMS, tuple, list, dict, np.ndarray, FunctionType))
    }
    return value.__code__, value.__defaults__, value.__kwdefaults__, constants
