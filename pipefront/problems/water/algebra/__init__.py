"""Pipe sizing as a Pyomo model."""
