"""From continuous sizes and heads of a network of mains to designs that can be built."""

import numpy as np

from pipefront.arrays import Array, Floats, Ints
from pipefront.problems.water.mains.arrays import Mains

SNAP = 1e-3
"""A value this near to an option is that option."""
_SHORTEST = 1e-4
_NUDGES = (0.0, 2e-6, 2e-5, 2e-4, 2e-3, 2e-2)
_THRESHOLDS = (0.5, 0.3, 0.1, SNAP)


def links_of(mains: Mains) -> list[Ints]:
    """Per variable that sizes pipes, its links."""
    variable = mains.options.variable
    return [np.flatnonzero(variable == number) for number in range(variable.max() + 1)]


def option_losses(mains: Mains, flow: Floats) -> Floats:
    """(links, options): the head that each link's flow, however slight, would lose."""
    options = mains.options
    return mains.law.loss(np.maximum(np.abs(flow), 1e-9), options.diameter.T, options.roughness.T).T


def in_series(mains: Mains, variable: int, losses: Floats, wanted: float) -> float:
    """k + f, such that the two sizes k and k + 1 in series lose the wanted head.

    `losses` has the variable's loss in each option.
    """
    sizes = np.arange(int(mains.optional[variable]), mains.counts[variable])
    return float(np.interp(-wanted, np.maximum.accumulate(-losses[sizes]), sizes))


def buildable(mains: Mains, values: Floats) -> Array:
    """Designs near a row of fractional options, from the nearest to the safest.

    A split design sits on its limits, so that the last digit may break one. Its variants give the
    wider parts a little more length.
    """
    values = np.where(np.abs(values - np.rint(values)) < _SHORTEST, np.rint(values), values)
    whole = np.ceil(values - np.array(_THRESHOLDS)[:, None]).astype(int)
    if not mains.split:
        return _distinct(whole)
    nudged = np.minimum(values + np.array(_NUDGES)[:, None], np.ceil(values))
    indivisible = (values < mains.optional) | (
        np.arange(len(values)) > mains.options.variable.max()
    )
    return _distinct(np.vstack([np.where(indivisible, whole[-1], nudged), whole[-1]]))


def genes_of(mains: Mains, genes: Ints, values: Floats) -> Ints:
    """The genes nearest to fractional options. Each variable has so many `genes`."""
    first = mains.optional.astype(int)
    steps = (genes - first - 1) / np.maximum(mains.counts - first - 1, 1)
    return np.rint(np.minimum(values, first) + steps * np.maximum(values - first, 0)).astype(int)


def _distinct(designs: Array) -> Array:
    return designs[np.sort(np.unique(designs, axis=0, return_index=True)[1])]
