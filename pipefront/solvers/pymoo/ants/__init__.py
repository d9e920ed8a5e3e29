"""Ant colony algorithms, for one objective or several."""
