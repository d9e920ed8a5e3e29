"""The public home of `GreyWolves`, for use with pymoo's `minimize`."""

from pipefront.solvers.pymoo.single_objective.gwo import GreyWolves

__all__ = ["GreyWolves"]
