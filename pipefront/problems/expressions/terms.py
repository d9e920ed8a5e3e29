"""Checked expressions, and their values."""

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from pipefront.arrays import Array, Bools
from pipefront.networks.units import Dimension


@dataclass(frozen=True, eq=False)
class Term:
    """A node of a checked expression.

    A term that is `per` element has a last axis of elements. Axes before that, where it has
    them, are states and designs.
    """

    operation: str
    """`constant`, `name`, `element`, `spread`, or a key of `FUNCTIONS`."""
    parts: tuple["Term", ...] = ()
    value: Any = None
    """A constant's value, a name, or an element's place."""
    dimension: Dimension | None = None
    """None for a bare number, which takes the dimension of whatever it meets."""
    per: str | None = None
    unit: str = ""
    """The unit in which to show values."""
    needs_unit: bool = False
    """Whether a bare number beside this term would mislead."""
    defined: Bools | None = None
    """The elements for which the user's data has a value; None for all."""

    @property
    def constant(self) -> bool:
        return self.operation == "constant"

    @property
    def names(self) -> set[str]:
        own = {self.value} if self.operation == "name" else set()
        return own.union(*(part.names for part in self.parts))


class Values(Protocol):
    """Where a term's names get their values."""

    def __getitem__(self, name: str) -> Any: ...

    def present(self, per: str) -> Bools | None:
        """Which elements exist in each design; None for all."""


class Given(dict[str, Any]):
    """Values that are simply given: `evaluate(rule, Given(diameter=d, flow=q))`."""

    def present(self, per: str) -> None:
        return None


def _reduction(function: Callable[..., Array], neutral: float) -> Callable[..., Array]:
    def reduce(values: Array, mask: Bools | None) -> Array:
        return function(values if mask is None else np.where(mask, values, neutral), axis=-1)

    return reduce


_sum = _reduction(np.sum, 0.0)


def _mean(values: Array, mask: Bools | None) -> Array:
    return _sum(values, mask) / (values.shape[-1] if mask is None else mask.sum(axis=-1))


def _test(comparison: Callable[..., Array]) -> Callable[..., Array]:
    """A comparison counts as 1 or 0."""
    return lambda left, right: comparison(left, right) * 1.0


REDUCTIONS: dict[str, Callable[..., Array]] = {
    "min": _reduction(np.min, np.inf),
    "max": _reduction(np.max, -np.inf),
    "sum": _sum,
    "mean": _mean,
}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
    "negative": operator.neg,
    "<=": _test(np.less_equal),
    ">=": _test(np.greater_equal),
    "<": _test(np.less),
    ">": _test(np.greater),
    "==": _test(np.equal),
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "where": np.where,
    "minimum": np.minimum,
    "maximum": np.maximum,
    **REDUCTIONS,
}


def mask(term: Term, values: Values) -> Bools | None:
    """The elements at which a term counts: those that exist and have data. None for all."""
    present = values.present(term.per) if term.per else None
    if present is None or term.defined is None:
        return term.defined if present is None else present
    return present & term.defined


def evaluate(
    term: Term, values: Values, functions: Mapping[str, Callable[..., Any]] = FUNCTIONS
) -> Any:
    """A term's value. With other `functions`, and arrays of symbols, its algebraic form."""
    if term.constant:
        return term.value
    if term.operation == "name":
        return values[term.value]
    parts = [evaluate(part, values, functions) for part in term.parts]
    if term.operation == "element":
        return parts[0][..., term.value]
    if term.operation == "spread":
        return np.asarray(parts[0])[..., None]
    if term.operation in REDUCTIONS:
        parts.append(mask(term.parts[0], values))
    return functions[term.operation](*parts)
