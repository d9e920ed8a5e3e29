"""The limits on the tanks' levels: those that hold by default, and what they forbid."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from pipefront.arrays import Bools
from pipefront.errors import listing
from pipefront.networks.water.tanks import Tanks
from pipefront.problems.expressions.terms import Given, evaluate
from pipefront.problems.goals import Constraint
from pipefront.problems.problem import Problem
from pipefront.problems.water.model import Model

_DREGS = 5e-4  # m. The engines take a tank with a third of this for empty.
_AMPLE = 1e3  # m
_MARGIN = 0.01  # m
# For each rule, the metrics by which a study may state its own, and their values for a low tank.
_REFILLED = "final_level >= initial_level", {"final_level": -_AMPLE, "tank_balance": _AMPLE}
_NEVER_EMPTY = (
    f"lowest_level >= reserve_level + {_MARGIN} m",
    dict.fromkeys(("lowest_level", "lowest_volume", "tank_level"), -_AMPLE)
    | {"empty_share": _AMPLE},
)


def default_limits(problem: Problem, model: Model, stated: list[Constraint]) -> list[Constraint]:
    """Each tank ends no lower than it began and never empties, unless `stated` limits speak of it.

    Without these, the cheapest way to run a network is to spend what its tanks hold.
    """
    tanks, limits = model.tanks, []
    reserve = np.array([model.reserves.get(*each) for each in zip(tanks.ids, tanks.min_level)])
    designed = np.isin(tanks.ids, [*model.risers, *model.refilled])
    starts_empty = (tanks.given.initial_level < reserve + _MARGIN) & ~designed
    for text, metrics in (_REFILLED, _NEVER_EMPTY):
        bound = np.ones(len(tanks.ids), bool)
        for limit in stated:
            bound &= ~_guarded(problem, limit, metrics)
        if "lowest_level" in metrics and (bound & starts_empty).any():
            names = listing(np.compress(bound & starts_empty, tanks.ids).tolist())
            problem.remarks.append(f"Tank {names} starts empty, so nothing keeps it from emptying.")
            bound &= ~starts_empty
        if bound.any():
            (rule,) = Constraint.parse(problem.scope.built_in, text)
            least = replace(rule.limit, defined=None if bound.all() else bound)
            limits.append(Constraint.between(text, rule.value, rule.sign, least))
    if limits:
        texts = " and ".join(f"'{limit.text}'" for limit in limits)
        problem.remarks.append(
            f"The tanks are held to {texts}. To change that, state limits of your own on their "
            "levels, or give `allow_drawdown: true`."
        )
    return limits


def _guarded(problem: Problem, limit: Constraint, low: Mapping[str, float]) -> Bools:
    """The tanks for which a limit comes nearer to breaking when they alone are `low`."""
    count = len(problem.elements["tank"])
    if limit.case or not limit.gap.names & low.keys():
        return np.zeros(count, bool)
    values = Given()  # A row for each tank that is low, and a last row in which none is.
    for name in limit.gap.names:
        per = problem.metrics[name].per
        values[name] = np.ones((count + 1, len(problem.elements[per])) if per else count + 1)
        if name in low:
            values[name][np.diag_indices(count, values[name].ndim)] = low[name]
    with np.errstate(all="ignore"):
        excess = limit.sign * evaluate(limit.gap, values).reshape(count + 1, -1)
    return (excess[:-1] > excess[-1]).any(axis=1)


def never_empty(
    constraints: Iterable[Constraint], tanks: Tanks, reserves: Mapping[str, float]
) -> Bools:
    """The cylinders whose emptying alone would break a limit on `lowest_level`."""
    reserve = np.array([reserves.get(*each) for each in zip(tanks.ids, tanks.min_level)])
    alone = np.eye(len(reserve), dtype=bool)
    forbidden = np.zeros(len(reserve), bool)
    for limit in constraints:
        if not limit.case and limit.gap.names - {"reserve_level"} == {"lowest_level"}:
            breaks = np.ones(len(reserve), bool)
            for level in tanks.min_level + _DREGS, tanks.min_level - _AMPLE:
                lowest = np.where(alone, level, _AMPLE)
                gap = evaluate(limit.gap, Given(lowest_level=lowest, reserve_level=reserve))
                breaks &= limit.sign * (gap.diagonal() if limit.gap.per else gap) > 0
            forbidden |= breaks if limit.gap.defined is None else breaks & limit.gap.defined
    return forbidden & np.array([curve is None for curve in tanks.curves], bool)
