"""Solvers built on pymoo: the adapter and operators here, and the algorithms in the folders."""
