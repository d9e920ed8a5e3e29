"""Diameters and levels for a given tree of gravity sewers."""
