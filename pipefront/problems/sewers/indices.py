"""The performance indices of Tabesh and Madani (2006), as Akhondian and Tabesh (2011) use them."""

from collections.abc import Callable

import numpy as np

from pipefront.arrays import Floats
from pipefront.problems.sewers.settings import Indices

INDICES = ("filling_index", "velocity_index", "reliability")
Hydraulics = Callable[[float], Floats]
"""Filling and velocity, stacked, at a multiple of the design flows."""


def pipe_index(name: str, curves: Indices, hydraulics: Hydraulics, load: float = 1.0) -> Floats:
    """One of the `INDICES`, for each pipe."""
    if name == "reliability":
        parts = zip(curves.weights, curves.loads)
        shares = [w * pipe_index("filling_index", curves, hydraulics, load * k) for w, k in parts]
        return np.sum(shares, axis=0)
    which, curve = (0, curves.filling) if name == "filling_index" else (1, curves.velocity)
    return np.interp(hydraulics(load)[which], *np.transpose(curve))


def network_index(per_pipe: Floats, volume: Floats) -> Floats:
    """The mean over the pipes, weighted by volume."""
    return (per_pipe * volume).sum(axis=-1) / volume.sum(axis=-1)
