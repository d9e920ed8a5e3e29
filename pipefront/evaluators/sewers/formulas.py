"""A study's formulas inside kernels, as small postfix programs of up to three variables.

Rules and prices depend on flow, and a layout search meets new flows at every move.
"""

import math
from functools import partial

import numpy as np

from pipefront.arrays import Floats
from pipefront.evaluators.compiled.compiling import inlined, kernel

called_kernel = partial(kernel, forceinline=False, _nrt=True)
"""One that `inlined` code may call. It would otherwise inherit the options of its caller."""
inner_kernel = partial(called_kernel, no_cpython_wrapper=True)
"""For other kernels only. A way in from Python would take as long to compile as the rest."""

OPERATIONS = (
    *("constant", "x", "y", "z", "store", "where"),
    *("negative", "abs", "sqrt", "exp", "log"),
    *("+", "-", "*", "/", "**", "minimum", "maximum", "<=", ">=", "<", ">", "=="),
)
"""A program's rows hold a place in this list and a number: a constant, or where to store."""
_Z, _STORE, _WHERE = map(OPERATIONS.index, ("z", "store", "where"))
_UNARY, _BINARY = OPERATIONS.index("negative"), OPERATIONS.index("+")


@inlined
def _unary(which: int, x: float) -> float:
    if which < 2:
        return abs(x) if which else -x
    return math.sqrt(x) if which == 2 else math.exp(x) if which == 3 else math.log(x)


@inlined
def _binary(which: int, x: float, y: float) -> float:
    if which == 4:
        return x**y
    if which < 7:
        return (x + y, x - y, x * y, x / y, 0.0, min(x, y), max(x, y))[which]
    return 1.0 if (x <= y, x >= y, x < y, x > y, x == y)[which - 7] else 0.0


@inlined
def run(program: Floats, x: float, y: float, z: float, stack: Floats, stored: Floats) -> None:
    top = -1
    for line in range(len(program)):
        operation, number = int(program[line, 0]), program[line, 1]
        if operation <= _Z:
            top += 1
            stack[top] = (number, x, y, z)[operation]
        elif operation == _STORE:
            stored[int(number) // 2, int(number) % 2] = stack[top]
            top -= 1
        elif operation == _WHERE:
            top -= 2
            stack[top] = stack[top + 1] if stack[top] else stack[top + 2]
        elif operation < _BINARY:
            stack[top] = _unary(operation - _UNARY, stack[top])
        else:
            top -= 1
            stack[top] = _binary(operation - _BINARY, stack[top], stack[top + 1])


@inner_kernel
def formula(program: Floats, x: float, y: float) -> float:
    """The value of a program that stores nothing."""
    stack = np.empty((1, len(program)))
    run(program, x, y, 0.0, stack[0], stack)
    return stack[0, 0]
