"""Solvers built on pymoo."""
