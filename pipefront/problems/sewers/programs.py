"""Formulas as the programs that kernels run."""

from collections.abc import Iterator

import numpy as np

from pipefront.arrays import Floats
from pipefront.evaluators.sewers.formulas import OPERATIONS
from pipefront.problems.expressions.terms import Term


def postfix(term: Term, *names: str) -> Iterator[tuple[int, float]]:
    """The lines of a program, whose variables x, y and z stand for the names."""
    for part in term.parts:
        yield from postfix(part, *names)
    word = "xyz"[names.index(term.value)] if term.operation == "name" else term.operation
    yield OPERATIONS.index(word), term.value if term.constant else 0.0


def program(term: Term | None, *names: str) -> Floats:
    """Empty for no term."""
    return np.array(list(postfix(term, *names)) if term else [], float).reshape(-1, 2)
