"""The values, Jacobian and Hessian of a list of Pyomo expressions."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from pipefront.arrays import Array, Floats, Ints
from pipefront.solvers.gradient.nlp.shapes import Rows


class Pattern:
    """The entries of a sparse matrix, each the sum of the contributions that fall on it."""

    def __init__(self, rows: Ints, columns: Ints) -> None:
        width = columns.max(initial=0) + 1
        entries, self._entry = np.unique(rows * width + columns, return_inverse=True)
        self.rows, self.columns = np.divmod(entries, width)

    def gather(self, contributions: Floats) -> Floats:
        # Where a slope is infinite, as of a root at zero, Ipopt's linear algebra must not see it.
        finite = np.where(np.isfinite(contributions), contributions, 0.0)
        return np.asarray(np.bincount(self._entry, finite, len(self.rows)), float)


class Derivatives:
    """Call `move` to a point, and then read `values`, `jacobian` and `hessian` there."""

    def __init__(self, expressions: Iterable[Any]) -> None:
        rows = Rows(expressions)
        self.variables, self.lifted = rows.variables, np.array(rows.lifted, int)
        self._offset, self._shapes = rows.offset, rows.shapes
        self.count = len(rows.offset)
        linear = np.array(rows.linear).reshape(-1, 3).T
        self._row, self._column, self._coefficient = *linear[:2].astype(int), linear[2]
        self._value_rows = _flat([self._row, *(s.rows for s in self._shapes)])
        self.jacobian_pattern = Pattern(
            _flat([self._row, *(np.tile(s.rows, len(s.columns)) for s in self._shapes)]),
            _flat([self._column, *(s.columns for s in self._shapes)]),
        )
        self._triangles = [np.tril_indices(len(s.columns)) for s in self._shapes]
        one, two = (
            _flat([s.columns[pairs[k]] for s, pairs in zip(self._shapes, self._triangles)])
            for k in (0, 1)
        )
        self.hessian_pattern = Pattern(np.maximum(one, two), np.minimum(one, two))
        """Of the lower triangle."""
        self._x = np.full(len(self.variables), np.nan)

    def move(self, x: Floats) -> None:
        if np.array_equal(x, self._x):
            return
        with np.errstate(all="ignore"):
            self._x, self._expansions = x.copy(), [shape.at(x) for shape in self._shapes]
            terms = _flat(
                [self._coefficient * x[self._column], *(j.value for j in self._expansions)]
            )
            self.values = self._offset + np.bincount(self._value_rows, terms, self.count)

    def lift(self, x: Floats) -> None:
        """Set the lifted columns of `x` to what they stand for. One may rest on another."""
        x[self.lifted] = 1.0
        for _ in self.lifted:
            self.move(x)
            misses = np.nan_to_num(self.values[-len(self.lifted) :], posinf=0, neginf=0)
            x[self.lifted] += misses
            if np.all(np.abs(misses) <= 1e-12 * np.abs(x[self.lifted])):
                break

    def jacobian(self) -> Floats:
        slopes = [self._coefficient, *(expansion.gradient for expansion in self._expansions)]
        return self.jacobian_pattern.gather(_flat(slopes))

    def hessian(self, multipliers: Floats) -> Floats:
        """Of the rows, weighted by `multipliers` and added up."""
        with np.errstate(all="ignore"):
            parts = [
                expansion.hessian[pairs] * multipliers[shape.rows]
                for shape, expansion, pairs in zip(self._shapes, self._expansions, self._triangles)
            ]
        return self.hessian_pattern.gather(_flat(parts))


def _flat(arrays: list[Array]) -> Array:
    return np.concatenate([np.zeros(0, int), *arrays], axis=None)
