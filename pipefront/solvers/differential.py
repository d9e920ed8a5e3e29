"""Differential evolution on whole arrays (Storn and Price 1997), for the first objective."""

import numpy as np

from pipefront.solvers.lattice import Lattice, Point


def evolve(lattice: Lattice, size: int, generations: int, rng: np.random.Generator) -> Point:
    """The best point of a new population, once it has converged or run out of generations."""
    points = lattice.sample(size, rng)
    found = lattice.evaluate(points)
    value, violation = found.objectives[:, 0].copy(), found.violation.copy()
    for _ in range(generations):
        base, plus, minus = points[rng.integers(size, size=(3, size))]
        scale, crossover = rng.uniform(0.3, 0.9, (2, size, 1))
        # The noise lets a variable move after the whole population has agreed on it.
        noise = rng.uniform(-0.5, 0.5, base.shape) * (1 + 0.5 / len(lattice.counts))
        donor = np.rint(base + scale * (plus - minus) + noise).astype(np.int64)
        crossed = rng.random(base.shape) < crossover
        tried = lattice.evaluate(np.where(crossed, donor.clip(0, lattice.counts - 1), points))
        cheaper = (tried.violation == violation) & (tried.objectives[:, 0] <= value)
        wins = (tried.violation < violation) | cheaper
        points[wins], value[wins] = tried.designs[wins], tried.objectives[wins, 0]
        violation[wins] = tried.violation[wins]
        if np.ptp(violation) == 0 and np.median(value) == value.min():
            break
    best = np.lexsort((value, violation))[0]
    return Point(violation[best], value[best], points[best])
