"""Moved."""

from pipefront.evaluators.water.epanet.engine import EpanetStates

__all__ = ["EpanetStates"]
