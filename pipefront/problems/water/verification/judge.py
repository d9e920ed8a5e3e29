"""Moved."""

from pipefront.problems.water.verification.findings import newly_broken

__all__ = ["newly_broken"]
