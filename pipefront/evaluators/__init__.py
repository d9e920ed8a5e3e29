"""Physics: arrays in, arrays out. Nothing here knows of objectives or solvers."""
