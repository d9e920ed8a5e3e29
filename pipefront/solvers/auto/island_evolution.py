"""Differential evolution on whole arrays (Storn and Price 1997), for the first objective."""

import numpy as np

from pipefront.arrays import Array, Ints
from pipefront.evaluators.compiled.compiling import kernel
from pipefront.evaluators.compiled.random_numbers import below, random_states, uniform
from pipefront.solvers.auto.search_space import Point, SearchSpace


def evolve(
    space: SearchSpace, islands: int, size: int, generations: int, rng: np.random.Generator
) -> Point:
    """The best point of separate new populations, once they converge or run out of generations."""
    points, state = space.sample(islands * size, rng), random_states(rng, 1)[0]
    found = space.evaluate(points)
    value, violation = found.objectives[:, 0].copy(), found.violation.copy()
    for generation in range(generations):
        trials = np.empty_like(points)
        _cross(points, size, space.counts, state, trials)
        tried = space.evaluate(trials)
        cheaper = (tried.violation == violation) & (tried.objectives[:, 0] <= value)
        wins = np.flatnonzero((tried.violation < violation) | cheaper)
        points[wins], value[wins] = trials[wins], tried.objectives[wins, 0]
        violation[wins] = tried.violation[wins]
        if generation % 10 == 9 and np.ptp(violation) == 0:
            by_island = value.reshape(islands, size)
            if np.mean(by_island == by_island.min(axis=1, keepdims=True)) > 0.5:
                break
    best = np.lexsort((value, violation))[0]
    return Point(violation[best], value[best], points[best])


@kernel
def _cross(points: Ints, size: int, counts: Ints, state: Array, trials: Ints) -> None:
    # The noise lets a variable move after a whole island has agreed on it.
    noise = 1 + 0.5 / len(counts)
    for row in range(len(points)):
        first, scale, share = (
            row - row % size,
            0.3 + 0.6 * uniform(state),
            0.3 + 0.6 * uniform(state),
        )
        base = points[first + below(state, size)]
        plus, minus = points[first + below(state, size)], points[first + below(state, size)]
        for k in range(len(counts)):
            chance = uniform(state) / share
            donor = base[k] + scale * (plus[k] - minus[k]) + noise * (chance - 0.5)
            option = min(max(int(donor + 0.5), 0), counts[k] - 1)
            trials[row, k] = option if chance < 1 else points[row, k]
