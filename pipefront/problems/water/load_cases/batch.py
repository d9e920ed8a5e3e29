"""Moved."""

from pipefront.problems.water.load_cases.case import CaseBatch

__all__ = ["CaseBatch"]
