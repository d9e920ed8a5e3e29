"""Evolutionary algorithms that find a front."""
