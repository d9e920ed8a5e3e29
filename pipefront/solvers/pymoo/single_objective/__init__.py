"""Evolutionary and swarm algorithms for one objective."""
