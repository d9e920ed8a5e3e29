"""The parts of Bijari's method: flows by shortest paths, and economic diameters for them."""
