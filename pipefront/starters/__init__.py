"""The first studies that `pipefront init` writes, from a network or an example."""
