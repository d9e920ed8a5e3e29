"""Load cases with many members, whatever the kind of problem: their scores and their account."""

from pipefront.problems.families.family import Family, Sweep, Trial, misses

__all__ = ["Family", "Sweep", "Trial", "misses"]
