"""A network over a period. Each module holds one subject's keys, simulation and metrics."""
