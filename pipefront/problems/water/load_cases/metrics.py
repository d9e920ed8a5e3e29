"""Moved."""

from pipefront.problems.water.load_cases.diagnosis import CASE_METRICS

__all__ = ["CASE_METRICS"]
