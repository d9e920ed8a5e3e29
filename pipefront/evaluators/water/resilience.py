"""Moved."""

from pipefront.evaluators.water.indices import diameter_uniformity, resilience_index

__all__ = ["diameter_uniformity", "resilience_index"]
