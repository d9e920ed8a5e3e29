"""Fill and push out a front: Pareto local search on the archive, and walks that may leave it."""

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.solvers.auto.search_space import SearchSpace
from pipefront.solvers.auto.variation import vary

_WIDEST_GAP = 0.05  # Of the front's range. A wider gap draws no more effort.
_HEAT, _COOLING = 0.1, 0.03  # A walk starts at this share of the range per variable.
_SPREAD = 1.3  # Of the weights' logarithms.


def random_weights(space: SearchSpace, count: int, rng: np.random.Generator) -> Floats:
    """Trade-offs between the objectives, some of which all but ignore one."""
    weights = rng.lognormal(0, _SPREAD, (count, space.archive.objectives.shape[1]))
    return weights / weights.sum(axis=1, keepdims=True) / _extent(space)


def best_places(space: SearchSpace, weights: Floats) -> Ints:
    """For each row of weights, the place of the archive's best point."""
    return np.einsum("wk,dk->wd", weights, space.archive.objectives).argmin(axis=1)


def children_of_archive(space: SearchSpace, count: int, rng: np.random.Generator) -> Ints:
    """Changed copies of archived points, each drawn by the length of front that it stands for."""
    archive = space.archive
    room = np.full(len(archive), 0.3 / len(archive))
    for values in (archive.objectives / _extent(space)).T:
        order = np.argsort(values, kind="stable")
        gaps = np.diff(values[order], prepend=-np.inf, append=np.inf).clip(0, _WIDEST_GAP)
        room[order] += (gaps[:-1] + gaps[1:]) / 2
    places = rng.choice(len(room), count, p=room / room.sum())
    return vary(space, archive.store, archive.slots[places], places, rng)


def anneal_walks(
    space: SearchSpace, walks: int, width: int, steps: int, rng: np.random.Generator
) -> None:
    """Each walk anneals on its own trade-off, from the archive's best point for it.

    At each step it tries `width` changes, and takes the best that passes the Metropolis test.
    """
    archive, weights = space.archive, random_weights(space, walks, rng)
    places = best_places(space, weights)
    points, violation = archive.store[archive.slots[places]], np.full(walks, archive.violation)
    value = (archive.objectives[places] * weights).sum(axis=1)
    heat = _HEAT * rng.lognormal(0, 1, walks) / len(space.counts)
    walk = np.repeat(np.arange(walks), width)
    for step, cooling in enumerate(np.geomspace(1, _COOLING, steps)):
        if step % 16 == 15:
            places = best_places(space, weights)
        found = space.evaluate(vary(space, points, walk, places[walk], rng))
        values = (found.objectives * weights[walk]).sum(axis=1)
        eased = values - cooling * heat[walk] * rng.exponential(size=len(walk))
        level = (found.violation == violation[walk]) & (values != value[walk])
        passed = (found.violation < violation[walk]) | (level & (eased < value[walk]))
        best = np.where(passed, eased, np.inf).reshape(walks, width).argmin(axis=1)
        rows = np.arange(walks) * width + best
        rows = rows[passed[rows]]
        points[walk[rows]], value[walk[rows]] = found.designs[rows], values[rows]
        violation[walk[rows]] = found.violation[rows]


def _extent(space: SearchSpace) -> Floats:
    """The front's range in each objective, or for a single point a hundredth of its size."""
    values = space.archive.objectives
    span = np.ptp(values, axis=0)
    return np.where(span > 0, span, 0.01 * np.abs(values[0]) + 1e-12)
