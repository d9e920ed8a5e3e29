"""Moved."""

from pipefront.evaluators.water.indices import (
    pressure_index,
    storage_index,
    volume_imbalance,
    weighted_mean,
)

__all__ = ["pressure_index", "storage_index", "volume_imbalance", "weighted_mean"]
