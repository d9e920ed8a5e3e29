"""Pyomo expressions as a linear part, and nonlinear terms gathered by their shape.

A model repeats a few formulas, with other variables and numbers, for each of its elements. So each
formula is differentiated once per iteration, on arrays.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import expr as pyomo

from pipefront.arrays import Floats
from pipefront.solvers.gradient.nlp.autodiff import RULES, Expansion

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


class Node(NamedTuple):
    operation: str
    parts: tuple["Node", ...] = ()
    columns: frozenset[int] = _NO_COLUMNS
    value: Any = None
    """A number, or a variable's column."""


class Shape:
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


class Rows:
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
        self._nodes: dict[int, Node] = {}
        self._stand_ins: dict[int, Node] = {}
        self._definitions: list[Node] = []
        self._terms: dict[tuple[Step, ...], list[tuple[Any, ...]]] = {}
        kept = list(expressions)  # Nodes are remembered by id, so none may be freed meanwhile.
        roots = [self._node(expression) for expression in kept] + self._definitions
        self.offset = np.zeros(len(roots))
        for row, root in enumerate(roots):
            self._split(root, row, 1.0)
        self.linear += [(row, column, -1.0) for row, column in enumerate(self.lifted, len(kept))]
        self.shapes = [Shape(*shape) for shape in self._terms.items()]

    def _node(self, expression: Any) -> Node:
        if isinstance(expression, float | int):
            return Node("number", value=float(expression))
        if id(expression) not in self._nodes:
            self._nodes[id(expression)] = self._convert(expression)
        return self._nodes[id(expression)]

    def _convert(self, expression: Any) -> Node:
        if not pyomo.is_potentially_variable(expression):
            return Node("number", value=float(pyomo.value(expression)))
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

    def _apply(self, operation: str, parts: list[Node]) -> Node:
        if operation == "product" and not parts[1].columns:
            parts.reverse()
        if operation != "sum" and not (operation == "product" and not parts[0].columns):
            parts = [self._narrow(part) for part in parts]
        return Node(operation, tuple(parts), _NO_COLUMNS.union(*(p.columns for p in parts)))

    def _column(self, variable: Any) -> Node:
        self.variables.append(variable)
        column = len(self.variables) - 1
        return Node("variable", (), frozenset([column]), column)

    def _narrow(self, node: Node) -> Node:
        if len(node.columns) <= _WIDE or node.operation in ("<=", "<", "=="):
            return node
        if id(node) not in self._stand_ins:
            self._stand_ins[id(node)] = stand_in = self._column(None)
            self.lifted.append(stand_in.value)
            self._definitions.append(node)
        return self._stand_ins[id(node)]

    def _split(self, node: Node, row: int, factor: float) -> None:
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


def _trace(term: Node) -> tuple[tuple[Step, ...], list[int], list[float]]:
    """A term's steps, with the columns and numbers that they take. A shared part is one step."""
    steps: list[Step] = []
    inputs: dict[str, list[Any]] = {"variable": [], "number": []}
    done: dict[int, int] = {}

    def visit(node: Node) -> int:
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
