"""Load cases with many members, whatever the kind of problem: their scores and their account."""

from pipefront.problems.families.family import Family
from pipefront.problems.families.trial import Sweep, Trial, misses

__all__ = ["Family", "Sweep", "Trial", "misses"]
