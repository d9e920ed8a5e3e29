"""Arrays of Pyomo expressions, and the functions of the expression language on them."""

import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import Expr_ifExpression

from pipefront.arrays import Array

_COMPARISONS = {
    "<=": operator.le,
    ">=": operator.ge,
    "<": operator.lt,
    ">": operator.gt,
    "==": operator.eq,
}


def symbols(values: Any) -> Array:
    """An array of objects from an array, a list, an indexed component or a single expression."""
    if isinstance(values, np.ndarray | np.generic):
        return np.asarray(values).astype(object, copy=False)
    if isinstance(values, pyo.Component) and values.is_indexed():
        values = list(values.values())
    if isinstance(values, list):
        return np.fromiter(values, object, len(values))
    return np.fromiter([values], object, 1).reshape(())


def elementwise(function: Callable[..., Any]) -> Callable[..., Array]:
    """A function of expressions as one of arrays, which broadcast."""

    def apply(*parts: Any) -> Array:
        return symbols(np.frompyfunc(function, len(parts), 1)(*map(symbols, parts)))

    return apply


def choose(condition: Any, then: Any, otherwise: Any) -> Any:
    """One expression or the other, by a relation that may not be known yet."""
    if isinstance(condition, bool | np.bool_):
        return then if condition else otherwise
    return pyo.Expr_if(condition, then, otherwise)


def extreme(values: Sequence[Any], side: float) -> Any:
    """Exactly the greatest (`side` 1) or the least (−1), with a kink wherever the lead changes."""
    if len(values) == 1:
        return values[0]
    half = len(values) // 2
    one, two = extreme(values[:half], side), extreme(values[half:], side)
    return choose(one >= two if side > 0 else one <= two, one, two)


def total(values: Any) -> Any:
    return reduce(operator.add, values, 0.0)


def _test(comparison: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda left, right: choose(comparison(left, right), 1.0, 0.0)


def _where(test: Any, then: Any, otherwise: Any) -> Any:
    if isinstance(test, Expr_ifExpression):
        condition, *outcomes = test.args
        if all(isinstance(outcome, float) for outcome in outcomes) and outcomes == [1, 0]:
            return choose(condition, then, otherwise)
    return choose(test == 0, otherwise, then)


def _forgiving(function: Callable[..., Any]) -> Callable[..., Any]:
    """Numbers follow NumPy's rules, so that a branch that is not taken may have no value."""

    def apply(*parts: Any) -> Any:
        try:
            result = function(*parts)
        except (ArithmeticError, ValueError):
            return np.nan
        return np.nan if isinstance(result, complex) else result

    return apply


_SCALAR: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": _forgiving(operator.truediv),
    "**": _forgiving(operator.pow),
    "negative": operator.neg,
    **{sign: _test(comparison) for sign, comparison in _COMPARISONS.items()},
    "abs": abs,
    "sqrt": _forgiving(pyo.sqrt),
    "exp": _forgiving(pyo.exp),
    "log": _forgiving(pyo.log),
    "where": _where,
    "minimum": lambda *pair: extreme(pair, -1),
    "maximum": lambda *pair: extreme(pair, 1),
}
FUNCTIONS = {name: elementwise(function) for name, function in _SCALAR.items()}
"""For `terms.evaluate`. Reductions are left to `AlgebraicForm.express`."""
