"""How kernels are compiled, and how long that has taken."""

import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from pipefront.arrays import Array
from pipefront.evaluators.compiled.parts import PartCompiler
from pipefront.evaluators.compiled.stamps import source_stamp

F = TypeVar("F", bound=Callable[..., Any])


def _compile(function: F, **options: Any) -> F:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    return cast(F, numba.njit(**options)(function))


def kernel(function: F, **options: Any) -> F:
    """Compile on first use, keep the result on disk, and run without the GIL."""
    # Numba watches only the kernel's own file, and unpickles a cache's index before it checks its
    # age. So each version of all that is compiled in gets cache files of its own.
    function.__qualname__ += f"_{source_stamp(function.__globals__):08x}"
    try:
        return _compile(function, cache=True, **options)
    except RuntimeError:  # No folder can hold the cache.
        return _compile(function, **options)


def summing_kernel(function: F) -> F:
    """A kernel that may add up in any fixed order, which lets its sums vectorise."""
    return kernel(function, fastmath={"reassoc", "nsz"})


def inlined(function: F) -> F:
    """A part of a kernel that is merged into its callers.

    It counts no references, so it cannot make or return arrays. Python must not call it.
    """
    options = {"forceinline": True, "no_cpython_wrapper": True, "_nrt": False}
    return _compile(function, pipeline_class=PartCompiler, **options)


@inlined
def copy(source: Array, target: Array) -> None:
    """`target[:] = source`, which Numba takes seconds to compile and runs slowly."""
    for k in range(len(source)):
        target[k] = source[k]


class _Stopwatch(event.Listener):
    """Times Numba's compiler lock, which covers compiling and loading from the cache."""

    def __init__(self) -> None:
        self.seconds, self._depth, self._since = 0.0, 0, 0.0

    def on_start(self, _: event.Event) -> None:
        if not self._depth:
            self._since = time.perf_counter()
        self._depth += 1

    def on_end(self, _: event.Event) -> None:
        self._depth -= 1
        if not self._depth:
            self.seconds += time.perf_counter() - self._since


class _CompileListener(event.Listener):
    def __init__(self, announce: Callable[[], None]) -> None:
        self._waiting = [announce]

    def on_start(self, _: event.Event) -> None:
        while self._waiting:
            self._waiting.pop()()

    def on_end(self, _: event.Event) -> None:
        pass


_STOPWATCH = _Stopwatch()
event.register("numba:compiler_lock", _STOPWATCH)


def search_clock() -> float:
    """Seconds on a clock that stands still while kernels compile."""
    return time.perf_counter() - _STOPWATCH.seconds


def on_first_compile(announce: Callable[[], None]) -> None:
    """Call `announce` once, if a kernel has to be compiled rather than loaded."""
    event.register("numba:compile", _CompileListener(announce))
