"""A network to be sized as plain arrays, for the solvers that use its structure."""
