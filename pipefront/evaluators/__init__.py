"""Physics: arrays in, arrays out. Prices belong to `problems`, and search to `solvers`.

`compiled` has the tools that kernels share. `water` and `sewers` never import each other.
"""
