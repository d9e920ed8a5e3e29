"""Dynamic programming for sewers, with its kernels and its Lagrange multipliers."""
