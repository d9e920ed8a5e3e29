"""Compiling the parts of a kernel without making machine code of each.

Numba would optimise and assemble each part on its own, and again within each caller up the chain,
which is most of the time that a deep kernel takes to compile.
"""

from types import SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from pipefront.evaluators.compiled.compiling import F, _compile


class _PartLibrary(JITCodeLibrary):
    """Holds a part's LLVM code for its callers to link in."""

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda *_: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class PartCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _PartLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


def inlined(function: F) -> F:
    options = {"forceinline": True, "no_cpython_wrapper": True, "_nrt": False}
    return _compile(function, pipeline_class=PartCompiler, **options)
