"""A study's formulas of flow as programs, since flows change with every layout."""

from dataclasses import replace

import numpy as np

from pipefront.arrays import Floats
from pipefront.errors import InputError
from pipefront.evaluators.sewers.limits import OPERATIONS
from pipefront.problems.expressions.scope import Scope, symbol
from pipefront.problems.expressions.terms import Given, Term, evaluate
from pipefront.problems.sewers.rules import postfix


def peaking_program(text: str | None, *loads: Floats) -> Floats:
    """The peaking factor, which must be sound for every load that a pipe might carry."""
    if text is None:
        return _program(None)
    term = Scope({"flow": symbol("flow")}, empirical=True).term(text)
    every = np.concatenate(loads)
    if every.any():
        with np.errstate(all="ignore"):
            factors = evaluate(term, Given(flow=np.geomspace(every[every > 0].min(), every.sum())))
        if not np.all(np.isfinite(factors) & (factors > 0)):
            raise InputError("this must be above 0 at every flow, which it takes in m³/s.")
    return _program(term)


def pump_program(term: Term | None) -> Floats:
    return _program(term and _lift_as_diameter(term))


def _lift_as_diameter(term: Term) -> Term:
    """A program knows two names only."""
    if term.operation == "name":
        return symbol("diameter") if term.value == "lift" else term
    return replace(term, parts=tuple(map(_lift_as_diameter, term.parts)))


def _program(term: Term | None) -> Floats:
    lines = [*postfix(term), (OPERATIONS.index("store"), 0)] if term else []
    return np.array(lines, float).reshape(-1, 2)
