"""The public home of `AntSystem`, for use with pymoo's `minimize`."""

from pipefront.solvers.pymoo.ants.aco import AntSystem

__all__ = ["AntSystem"]
