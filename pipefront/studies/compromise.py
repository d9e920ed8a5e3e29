"""The choice of one design from a front."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from pipefront.arrays import Floats, Ints

Compromise = Literal["knee"]


def check_compromise(rule: Compromise, names: Sequence[str]) -> None:
    """Raise `InputError` if the rule does not fit objectives with these names."""


def preference(rule: Compromise, objectives: Floats, names: Sequence[str]) -> Ints:
    """The rows of a front of minimised objectives, the chosen one first."""
    regret = (objectives - objectives.min(axis=0)) / np.maximum(np.ptp(objectives, axis=0), 1e-300)
    return np.argsort(regret.sum(axis=1), kind="stable")
