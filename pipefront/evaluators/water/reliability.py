"""The reliability indices of Khajehpour and Tabesh (2017). Levels count from the floor, in m."""

import numpy as np

from pipefront.arrays import Bools, Floats
from pipefront.evaluators.water.period_runs import integral
from pipefront.networks.water.loads import Service

SPILLING = 0.25
"""The reliability of a tank that spills."""


def storage_index(
    highest: Floats,
    lowest: Floats,
    reserve: Floats,
    full: Floats,
    spills: Bools,
    weights: tuple[float, float],
) -> Floats:
    """Per tank: how far its balancing storage fills, and how much of its reserve it keeps."""
    filled = ((highest - reserve) / (full - reserve)).clip(0, 1)
    kept = np.divide(lowest, reserve, np.ones_like(lowest), where=reserve > 0).clip(0, 1)
    return np.where(spills, SPILLING, weights[0] * filled + weights[1] * kept)


def weighted_mean(values: Floats, weights: Floats) -> Floats:
    """Over the last axis. Where nothing has any weight, all count alike."""
    weights = np.where(weights.any(axis=-1, keepdims=True), weights, 1.0)
    return (values * weights).sum(axis=-1) / weights.sum(axis=-1)


def volume_imbalance(initial: Floats, final: Floats) -> Floats:
    """The net change in the tanks' water over a period, as a share of what is left at its end."""
    litre = 1e-3  # Tanks that end dry get a large value, which still ranks designs.
    return np.abs((initial - final).sum(axis=-1)) / np.maximum(final.sum(axis=-1), litre)


def pressure_index(pressure: Floats, demand: Floats, span: Floats, service: Service) -> Floats:
    """The share of demand that each pressure could serve, averaged by demand and time."""
    share = ((pressure - service.least) / (service.desired - service.least)).clip(0, 1)
    served = integral((demand * share**service.exponent).sum(axis=-1), span)
    wanted = integral(demand.sum(axis=-1), span)
    return np.divide(served, wanted, np.ones_like(served), where=wanted > 0)
