"""Metropolis moves on a model in which the effects of single steps add up."""

from typing import NamedTuple

import numpy as np

from pipefront.arrays import Array, Floats, Ints
from pipefront.evaluators.compiled.compiling import copy, summing_kernel
from pipefront.evaluators.compiled.random_numbers import below

_EXPONENTIAL = -np.log((np.arange(2048) + 0.5) / 2048)  # Quicker to look up than to work out.
ONSET = np.float32(0.35)
"""The share of a limit's corner that lies inside the limit."""


class StepEffects(NamedTuple):
    """Steps from a design. A place is one step for each variable."""

    group: Ints
    """Per step, its variable."""
    gain: Floats
    """Per step, the change in the objective."""
    effect: Array
    """(steps, limits)."""
    weight: Array
    """Per limit, the penalty on each unit of excess."""
    corner: Array
    """Per limit, the range of excess over which that weight sets in."""

    def penalty(self, excess: Array) -> float:
        over = np.maximum(excess + ONSET * self.corner, 0)
        rounded = np.minimum(over, self.corner)
        return float((self.weight / self.corner * rounded * (over - rounded / 2)).sum())


@summing_kernel
def run_chain(
    model: StepEffects,
    temperature: float,
    variance: float,
    trials: int,
    radius: float,
    place: Ints,
    kept: Ints,
    excess: Array,
    state: Array,
) -> float:
    """Move `place` and its `excess`, for so many trials or until it is `radius` away.

    That distance is the root of the sum of the squares of its steps' gains. A step's own
    temperature is higher by the share `variance` of its gain. `kept` gets the cheapest place on the
    way at which no limit was broken. Return the change in the objective from the start to there.
    """
    effect, corner, zero, half = model.effect, model.corner, np.float32(0), np.float32(0.5)
    steepness, reached = np.empty_like(excess), np.empty_like(excess)
    penalty, value, best = zero, 0.0, np.inf
    for k in range(len(excess)):
        steepness[k], reached[k] = model.weight[k] / corner[k], excess[k] + ONSET * corner[k]
        over = max(reached[k], zero)
        penalty += steepness[k] * min(over, corner[k]) * (over - half * min(over, corner[k]))
    distance = 0.0
    for step in place:
        distance += model.gain[step] ** 2
    for _ in range(trials if distance <= radius**2 else 0):
        new = np.uint64(below(state, len(model.gain)))
        variable = np.uint64(model.group[new])
        old = np.uint64(place[variable])
        gain, trial = model.gain[new] - model.gain[old], zero
        own = temperature + variance * abs(gain)
        allowed = penalty - gain + own * _EXPONENTIAL[below(state, len(_EXPONENTIAL))]
        if new == old or allowed < 0:
            continue
        for k in range(len(excess)):
            over = max(reached[k] + (effect[new, k] - effect[old, k]), zero)
            trial += steepness[k] * min(over, corner[k]) * (over - half * min(over, corner[k]))
        if not trial <= allowed:
            continue
        broken = 0
        for k in range(len(excess)):
            excess[k] += effect[new, k] - effect[old, k]
            reached[k], broken = excess[k] + ONSET * corner[k], broken + (excess[k] > 0)
        place[variable], penalty, value = new, trial, value + gain
        if not broken and value < best:
            best = value
            copy(place, kept)
        distance += model.gain[new] ** 2 - model.gain[old] ** 2
        if distance > radius**2:
            break
    return best


@summing_kernel
def reliefs(effect: Array, excess: Array) -> Floats:
    """Per step, how much of the total excess it would take away."""
    zero, eased = np.float32(0), np.empty(len(effect))
    for step in range(len(effect)):
        total = zero
        for k in range(len(excess)):
            total += max(excess[k], zero) - max(excess[k] + effect[step, k], zero)
        eased[step] = total
    return eased
