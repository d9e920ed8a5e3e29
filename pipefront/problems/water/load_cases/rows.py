"""Moved."""

from pipefront.problems.water.load_cases.case import Members, Rows

__all__ = ["Members", "Rows"]
