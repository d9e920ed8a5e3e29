"""Forward differentiation to second order, of one formula at many points at once."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Expansion(NamedTuple):
    """Shaped (points), (inputs, points) and (inputs, inputs, points). None is zero."""

    value: Any
    gradient: Any = None
    hessian: Any = None


def _plus(*terms: Any) -> Any:
    present = [term for term in terms if term is not None]
    return sum(present[1:], present[0]) if present else None


def _times(factor: Any, term: Any) -> Any:
    return None if term is None else factor * term


def _outer(left: Any, right: Any) -> Any:
    return None if left is None or right is None else left[:, None] * right


def _chain(inner: Expansion, value: Any, slope: Any, curvature: Any) -> Expansion:
    """f(inner), from f and its first two derivatives there."""
    bend = _outer(_times(curvature, inner.gradient), inner.gradient)
    return Expansion(
        value, _times(slope, inner.gradient), _plus(bend, _times(slope, inner.hessian))
    )


def _sum(*parts: Expansion) -> Expansion:
    return Expansion(*(_plus(*order) for order in zip(*parts)))


def _product(a: Expansion, b: Expansion) -> Expansion:
    cross = _outer(a.gradient, b.gradient)
    cross = None if cross is None else cross + cross.swapaxes(0, 1)
    return Expansion(
        a.value * b.value,
        _plus(_times(b.value, a.gradient), _times(a.value, b.gradient)),
        _plus(_times(b.value, a.hessian), _times(a.value, b.hessian), cross),
    )


def _quotient(a: Expansion, b: Expansion) -> Expansion:
    inverse = 1 / b.value
    return _product(a, _chain(b, inverse, -(inverse**2), 2 * inverse**3))


def _power(a: Expansion, b: Expansion) -> Expansion:
    if b.gradient is not None:
        return _exp(_product(b, _log(a)))
    x, n = a.value, b.value
    return _chain(a, x**n, n * x ** (n - 1), n * (n - 1) * x ** (n - 2))


def _exp(a: Expansion) -> Expansion:
    value = np.exp(a.value)
    return _chain(a, value, value, value)


def _log(a: Expansion) -> Expansion:
    return _chain(a, np.log(a.value), 1 / a.value, -1 / a.value**2)


def _sqrt(a: Expansion) -> Expansion:
    root = np.sqrt(a.value)
    return _chain(a, root, 0.5 / root, -0.25 / root**3)


def _sin(a: Expansion) -> Expansion:
    return _chain(a, np.sin(a.value), np.cos(a.value), -np.sin(a.value))


def _cos(a: Expansion) -> Expansion:
    return _chain(a, np.cos(a.value), -np.sin(a.value), -np.cos(a.value))


def _acos(a: Expansion) -> Expansion:
    slope = -1 / np.sqrt(1 - a.value**2)
    return _chain(a, np.arccos(a.value), slope, a.value * slope**3)


def _branch(test: Expansion, then: Expansion, otherwise: Expansion) -> Expansion:
    def pick(one: Any, two: Any) -> Any:
        if one is None and two is None:
            return None
        return np.where(test.value, 0.0 if one is None else one, 0.0 if two is None else two)

    return Expansion(*map(pick, then, otherwise))


RULES: dict[str, Callable[..., Expansion]] = {
    "sum": _sum,
    "product": _product,
    "quotient": _quotient,
    "power": _power,
    "exp": _exp,
    "log": _log,
    "log10": lambda a: _product(Expansion(1 / np.log(10)), _log(a)),
    "sqrt": _sqrt,
    "sin": _sin,
    "cos": _cos,
    "acos": _acos,
    "abs": lambda a: _product(Expansion(np.sign(a.value)), a),
    "if": _branch,
    "<=": lambda a, b: Expansion(a.value <= b.value),
    "<": lambda a, b: Expansion(a.value < b.value),
    "==": lambda a, b: Expansion(a.value == b.value),
}
