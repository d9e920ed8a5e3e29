"""Steady flow in pipes that run full: force mains, and sewers that are surcharged."""

import math

import numpy as np

from pipefront.arrays import Bools, Floats, Ints
from pipefront.evaluators.compiled.compiling import inlined, kernel
from pipefront.evaluators.sewers.part_full import friction_slope

FULL_BORE_FILLING = 0.82
"""Filled this far, a pipe carries what it does running full."""
_LEAST_SPILL = 1e-6
"""What a manhole loses (m³/s) if water from below reaches its cover."""


@inlined
def full_gradient(flow: float, diameter: float, roughness: float, viscosity: float) -> float:
    """The head that a full pipe loses per metre. With no viscosity, by Manning's formula."""
    speed = flow / (math.pi / 4 * diameter**2)
    if viscosity and flow > 0:
        return friction_slope(diameter / 4, speed, roughness, viscosity)
    return (speed * roughness) ** 2 / (diameter / 4) ** (4 / 3)


@kernel
def friction_losses(
    flow: Floats, diameter: Floats, length: Floats, roughness: Floats, viscosity: float
) -> Floats:
    """(designs, pipes), as `flow` and `diameter` are: the head lost in each pipe, if it is full."""
    losses = np.empty(diameter.shape)
    for row in range(len(diameter)):
        for k in range(len(length)):
            gradient = full_gradient(flow[row, k], diameter[row, k], roughness[k], viscosity)
            losses[row, k] = length[k] * gradient
    return losses


@kernel
def spills(order: Ints, drains_to: Ints, pumped: Bools, forced: Bools, pipes: Floats) -> Floats:
    """(designs, pipes): the flow that leaves each pipe's upper manhole at the ground.

    The hydraulic grade line is followed up from the outlets, which discharge freely. `order` and
    `drains_to` have one row, or one for each design. `pipes` is (designs, pipes, 7): flow,
    diameter, upper invert, lower invert, filling, friction loss and upper ground.
    """
    found, water = np.zeros(pumped.shape), np.empty(pumped.shape[1])
    for row in range(len(pipes)):
        tree = row % len(order)
        for pipe in order[tree][::-1]:
            flow, diameter, up, down, filling, loss, ground = pipes[row, pipe]
            below = drains_to[tree, pipe]
            tail = -math.inf if below < 0 or pumped[row, below] else water[below]
            level = max(up + filling * diameter, tail)
            if tail > down + diameter or filling > FULL_BORE_FILLING + 1e-6:
                tail = max(tail, down + diameter)
                level = max(level, tail + loss)
            if level > ground + 1e-6 and not forced[row, pipe]:
                passed = math.sqrt(max(ground - tail, 0.0) / loss) if loss else 0.0
                found[row, pipe] = max(flow * (1 - passed), _LEAST_SPILL)
            water[pipe] = min(level, ground)
    return found
