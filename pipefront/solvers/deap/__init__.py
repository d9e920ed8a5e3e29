"""Genetic algorithms built from DEAP's parts, as the sewer design papers state them."""
