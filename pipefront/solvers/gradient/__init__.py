"""Solvers that relax sizes to continuous ones, follow derivatives, and round the optimum."""
