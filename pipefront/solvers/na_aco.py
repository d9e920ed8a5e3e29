"""The public home of `ArchivingColonies`, for use with pymoo's `minimize`."""

from pipefront.solvers.pymoo.ants.na_aco import ArchivingColonies

__all__ = ["ArchivingColonies"]
