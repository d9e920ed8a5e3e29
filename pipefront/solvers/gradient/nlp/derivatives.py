"""The values, Jacobian and Hessian of a list of Pyomo expressions.

A model repeats a few formulas, with other variables and numbers, for each of its elements. So terms
are gathered by their shape, and each shape is differentiated forward to second order, on arrays.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import expr as pyomo

from pipefront.arrays import Array, Floats, Ints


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


_WIDE = 6
"""An operand of more variables than this gets one of its own, or the Hessian would fill in."""
_OPERATIONS = (
    (pyomo.SumExpression, "sum"),
    (pyomo.ProductExpression, "product"),
    (pyomo.DivisionExpression, "quotient"),
    (pyomo.PowExpression, "power"),
    (pyomo.Expr_ifExpression, "if"),
    (pyomo.EqualityExpression, "=="),
)
_NO_COLUMNS: frozenset[int] = frozenset()
Step = tuple[str, tuple[int, ...]]
"""An operation and the earlier steps that it takes, or `variable` or `number` and its place."""


class ExpressionNode(NamedTuple):
    operation: str
    parts: tuple["ExpressionNode", ...] = ()
    columns: frozenset[int] = _NO_COLUMNS
    value: Any = None
    """A number, or a variable's column."""


class TermShape:
    """Terms that differ only in their variables and numbers. Each adds to one row."""

    def __init__(self, steps: tuple[Step, ...], terms: list[tuple[Any, ...]]) -> None:
        rows, factors, columns, numbers = (np.array(field) for field in zip(*terms))
        self.steps, self.rows, self.factors, self.columns = steps, rows, factors, columns.T
        self._numbers = [Expansion(v[0] if (v == v[0]).all() else v.copy()) for v in numbers.T]
        self._seeds = np.eye(len(self.columns))[:, :, None]

    def at(self, x: Floats) -> Expansion:
        inputs, found = x[self.columns], []
        for operation, places in self.steps:
            if operation == "variable":
                found.append(Expansion(inputs[places[0]], self._seeds[places[0]]))
            elif operation == "number":
                found.append(self._numbers[places[0]])
            else:
                found.append(RULES[operation](*(found[place] for place in places)))
        blank = np.zeros((len(inputs), *inputs.shape))
        return Expansion(
            *(
                zero if part is None else part * self.factors
                for part, zero in zip(found[-1], (blank[0, 0], blank[0], blank))
            )
        )


class SplitRows:
    """Row i is `offset[i]` plus its entries of `linear` and its terms of `shapes`.

    The given expressions come first. Each row after them must be zero, and defines one of the
    `lifted` columns as that operand.
    """

    def __init__(self, expressions: Iterable[Any]) -> None:
        self.variables: list[Any] = []
        """Per column, its Pyomo variable, or None if it is lifted."""
        self.lifted: list[int] = []
        self.linear: list[tuple[int, int, float]] = []
        """Row, column and coefficient."""
        self._nodes: dict[int, ExpressionNode] = {}
        self._stand_ins: dict[int, ExpressionNode] = {}
        self._definitions: list[ExpressionNode] = []
        self._terms: dict[tuple[Step, ...], list[tuple[Any, ...]]] = {}
        kept = list(expressions)  # Nodes are remembered by id, so none may be freed meanwhile.
        roots = [self._node(expression) for expression in kept] + self._definitions
        self.offset = np.zeros(len(roots))
        for row, root in enumerate(roots):
            self._split(root, row, 1.0)
        self.linear += [(row, column, -1.0) for row, column in enumerate(self.lifted, len(kept))]
        self.shapes = [TermShape(*shape) for shape in self._terms.items()]

    def _node(self, expression: Any) -> ExpressionNode:
        if isinstance(expression, float | int):
            return ExpressionNode("number", value=float(expression))
        if id(expression) not in self._nodes:
            self._nodes[id(expression)] = self._convert(expression)
        return self._nodes[id(expression)]

    def _convert(self, expression: Any) -> ExpressionNode:
        if not pyomo.is_potentially_variable(expression):
            return ExpressionNode("number", value=float(pyomo.value(expression)))
        if expression.is_variable_type():
            return self._column(expression)
        parts = [self._node(part) for part in expression.args]
        if expression.is_named_expression_type():
            return parts[0]
        if isinstance(expression, pyomo.NegationExpression):
            return self._apply("product", [self._node(-1.0), *parts])
        operation = _operation(expression)
        if operation == "quotient" and parts[1].operation == "number":
            return self._apply("product", [self._node(1 / parts[1].value), parts[0]])
        return self._apply(operation, parts)

    def _apply(self, operation: str, parts: list[ExpressionNode]) -> ExpressionNode:
        if operation == "product" and not parts[1].columns:
            parts.reverse()
        if operation != "sum" and not (operation == "product" and not parts[0].columns):
            parts = [self._narrow(part) for part in parts]
        return ExpressionNode(
            operation, tuple(parts), _NO_COLUMNS.union(*(p.columns for p in parts))
        )

    def _column(self, variable: Any) -> ExpressionNode:
        self.variables.append(variable)
        column = len(self.variables) - 1
        return ExpressionNode("variable", (), frozenset([column]), column)

    def _narrow(self, node: ExpressionNode) -> ExpressionNode:
        if len(node.columns) <= _WIDE or node.operation in ("<=", "<", "=="):
            return node
        if id(node) not in self._stand_ins:
            self._stand_ins[id(node)] = stand_in = self._column(None)
            self.lifted.append(stand_in.value)
            self._definitions.append(node)
        return self._stand_ins[id(node)]

    def _split(self, node: ExpressionNode, row: int, factor: float) -> None:
        if node.operation == "number":
            self.offset[row] += factor * node.value
        elif node.operation == "variable":
            self.linear.append((row, node.value, factor))
        elif node.operation == "sum":
            for part in node.parts:
                self._split(part, row, factor)
        elif node.operation == "product" and node.parts[0].operation == "number":
            self._split(node.parts[1], row, factor * node.parts[0].value)
        else:
            steps, columns, numbers = _trace(node)
            self._terms.setdefault(steps, []).append((row, factor, columns, numbers))


def _operation(expression: Any) -> str:
    for kind, name in _OPERATIONS:
        if isinstance(expression, kind):
            return name
    if isinstance(expression, pyomo.InequalityExpression):
        return "<" if expression.strict else "<="
    if expression.getname() not in RULES:
        raise NotImplementedError(f"no derivative of {expression.getname()}() is known")
    return expression.getname()


def _trace(term: ExpressionNode) -> tuple[tuple[Step, ...], list[int], list[float]]:
    """A term's steps, with the columns and numbers that they take. A shared part is one step."""
    steps: list[Step] = []
    inputs: dict[str, list[Any]] = {"variable": [], "number": []}
    done: dict[int, int] = {}

    def visit(node: ExpressionNode) -> int:
        if id(node) not in done:
            if node.parts:
                steps.append((node.operation, tuple(map(visit, node.parts))))
            else:
                steps.append((node.operation, (len(inputs[node.operation]),)))
                inputs[node.operation].append(node.value)
            done[id(node)] = len(steps) - 1
        return done[id(node)]

    visit(term)
    return tuple(steps), inputs["variable"], inputs["number"]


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
        rows = SplitRows(expressions)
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
