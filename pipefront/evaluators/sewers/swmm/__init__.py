"""SWMM as an engine, in processes of its own."""
