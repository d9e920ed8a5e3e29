"""Numbers and tables as the page words them."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from pipefront.arrays import Floats
from pipefront.networks import units
from pipefront.problems.assessment import show
from pipefront.studies.outcome import Outcome


def capital(text: str) -> str:
    """With a capital, unless it starts with a symbol such as `pH`."""
    return text[:1].upper() + text[1:] if text[:2].islower() else text


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def cell(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{int(value):,}" if abs(int(value)) >= 10_000 else str(value)
    if isinstance(value, Real):
        return "–" if math.isnan(value) else show(float(value))
    return "–" if value is None else str(value)


def objective_labels(outcome: Outcome) -> list[str]:
    goals = outcome.problem.objectives
    return [f"{goal.name} ({goal.term.unit})" if goal.term.unit else goal.name for goal in goals]


def objective_values(outcome: Outcome, minimised: Floats) -> Floats:
    """In their natural sign, and the units of their labels."""
    factors = [units.unit(goal.term.unit).factor for goal in outcome.problem.objectives]
    return outcome.natural(minimised) / factors


@dataclass(frozen=True)
class Table:
    headings: list[str]
    rows: list[tuple[str, ...]]
    numeric: list[bool]
    """Per column."""

    @classmethod
    def of(cls, columns: Mapping[str, Iterable[Any]], numeric: Iterable[str] = ()) -> "Table":
        """`numeric` names the columns of text that are aligned as numbers are."""
        values = {heading: list(column) for heading, column in columns.items()}
        return cls(
            list(values),
            list(zip(*(map(cell, column) for column in values.values()))),
            [h in numeric or any(isinstance(v, Real) for v in values[h]) for h in values],
        )
