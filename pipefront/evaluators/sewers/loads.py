"""Design flows inside kernels: peaked wastewater, infiltration, and rain by the rational method."""

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.evaluators.compiled.compiling import inlined, kernel
from pipefront.evaluators.sewers.formulas import formula
from pipefront.evaluators.sewers.part_full import normal_flow

LOADS = 4
INFLOW, PEOPLE, INFILTRATION, CATCHMENT = range(LOADS)
"""The loads that add up downstream. A catchment is its area times its runoff coefficient."""
STEADY, DRY, SERVED = range(3)
"""What a pipe *carries*: its design flow without rain, its mean flow, and all catchments above."""


@inlined
def _rounded(flow: float) -> float:
    """So that 5 + 10 L/s is 15 L/s, in whatever order loads are added."""
    return np.rint(flow * 1e9) / 1e9


@inlined
def dry_flows(peaking: Floats, load: Floats) -> tuple[float, float]:
    """The peak and the mean of an accumulated load. `peaking` is a program of flow and people."""
    inflow = peak = _rounded(load[INFLOW])
    if len(peaking) and inflow:
        peak *= formula(peaking, inflow, np.rint(load[PEOPLE] * 1e6) / 1e6)
    return _rounded(peak + load[INFILTRATION]), _rounded(inflow + load[INFILTRATION])


@inlined
def with_rain(rain: Floats, steady: float, served: float, time: float) -> float:
    """The design flow. `rain` is a program that gives m/s for a duration in seconds."""
    return steady + served * formula(rain, time, 0.0) if served else steady


@inlined
def travel_time(
    flow: float, diameter: float, slope: float, length: float, roughness: float, viscosity: float
) -> float:
    """Along a pipe. One that does not fall runs full."""
    return length / normal_flow(flow, diameter, slope, roughness, viscosity)[1]


@kernel
def rational_flows(
    rain: Floats,
    order: Ints,
    drains_to: Ints,
    carried: Floats,
    diameter: Floats,
    slope: Floats,
    pipes: Floats,
    viscosity: float,
) -> Floats:
    """(2, designs, pipes): the design flows, and the times of concentration at the upper ends.

    `order`, `drains_to` and `carried` have one row for all designs, or one for each. `pipes` has
    rows of lengths, roughnesses and entry times.
    """
    found = np.empty((2, *diameter.shape))
    for row in range(len(diameter)):
        flows, times, tree = found[0, row], found[1, row], row % len(order)
        for pipe in range(len(times)):
            times[pipe] = pipes[2, pipe]
        for pipe in order[tree]:
            load, below = carried[tree, pipe], drains_to[tree, pipe]
            flows[pipe] = with_rain(rain, load[STEADY], load[SERVED], times[pipe])
            if load[SERVED] and below >= 0:
                shape = diameter[row, pipe], slope[row, pipe]
                taken = travel_time(flows[pipe], *shape, pipes[0, pipe], pipes[1, pipe], viscosity)
                times[below] = max(times[below], times[pipe] + taken)
    return found
