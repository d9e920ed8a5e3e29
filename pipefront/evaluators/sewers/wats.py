"""The aerobic WATS model (Hvitved-Jacobsen et al. 2013) of wastewater in gravity sewers.

Water moves as a plug along each pipe, and mixes by flow at manholes.
Concentrations are in g/m³ and rates per day, as in the model's literature.
"""

import math
from typing import NamedTuple

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.evaluators.compiled.compiling import inlined, kernel
from pipefront.evaluators.sewers.part_full import GRAVITY

Water = tuple[float, float, float, float, float, float]
"""S_S, fast X_S, slow X_S, X_H, S_O, and the oxygen taken from the air so far."""
SUBSTRATE, FAST, SLOW, BIOMASS, OXYGEN, AERATED = range(6)

_TOLERANCE = 1e-3
"""The error allowed in a step, in g/m³."""
_MOST_STEPS = 100_000
_TRACE = 1e-12
_NOTHING: Water = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
_GAMMA = 0.435866521508459


class Kinetics(NamedTuple):
    """The model's parameters, with the rates already corrected for temperature."""

    growth_rate: float
    biomass_yield: float
    water_saturation: float
    biofilm_saturation: float
    oxygen_saturation: float
    maintenance_rate: float
    fast_hydrolysis_rate: float
    slow_hydrolysis_rate: float
    fast_hydrolysis_saturation: float
    slow_hydrolysis_saturation: float
    active_biofilm: float
    """ε·X_Hf, in g/m²."""
    half_order_rate: float
    reaeration: float
    solubility: float
    """S_sat."""


class Reach(NamedTuple):
    """What the processes need to know of a pipe."""

    wall: float
    """Wetted area per volume of water, in 1/m."""
    transfer: float
    """K_La, per day."""


class Passage(NamedTuple):
    """How water passes through some designs of a sewer. Each is (designs, pipes), in SI."""

    drains_to: Ints
    """−1 at an outlet."""
    order: Ints
    """The pipes from upstream down."""
    flow: Floats
    """The weights for mixing. What a pipe carries beyond those above it is fresh."""
    length: Floats
    diameter: Floats
    slope: Floats
    filling: Floats
    velocity: Floats


def oxygen_solubility(temperature: float) -> float:
    """Dissolved oxygen (g/m³) in equilibrium with air, at a temperature in °C."""
    return 14.652 - 0.41022 * temperature + 0.007991 * temperature**2 - 7.7774e-5 * temperature**3


@inlined
def _plus(water: Water, weight: float, change: Water) -> Water:
    return (
        water[0] + weight * change[0],
        water[1] + weight * change[1],
        water[2] + weight * change[2],
        water[3] + weight * change[3],
        water[4] + weight * change[4],
        water[5] + weight * change[5],
    )


@inlined
def _processes(
    water: Water, k: Kinetics, reach: Reach, monod: float, root: float, deficit: float
) -> Water:
    """The rates of change. They are linear in the three ways in which oxygen enters them."""
    # Maintenance overdraws the substrate, and what it overdraws is biomass.
    substrate = max(water[SUBSTRATE], 0.0)
    biomass = max(water[BIOMASS] + water[SUBSTRATE] - substrate, 0.0)
    fast, slow = max(water[FAST], 0.0), max(water[SLOW], 0.0)
    in_water = k.growth_rate * substrate / (k.water_saturation + substrate) * biomass * monod
    on_wall = k.half_order_rate * substrate / (k.biofilm_saturation + substrate) * reach.wall * root
    oxygen_per_growth = (1 - k.biomass_yield) / k.biomass_yield
    growth = in_water + on_wall * (1 / oxygen_per_growth)
    uptake = growth * oxygen_per_growth + k.maintenance_rate * biomass * monod
    active = (biomass + k.active_biofilm * reach.wall) * monod
    fast *= k.fast_hydrolysis_rate / (k.fast_hydrolysis_saturation * biomass + fast + _TRACE)
    slow *= k.slow_hydrolysis_rate / (k.slow_hydrolysis_saturation * biomass + slow + _TRACE)
    aeration = reach.transfer * deficit
    return (
        (fast + slow) * active - growth - uptake,
        -fast * active,
        -slow * active,
        growth,
        aeration - uptake,
        aeration,
    )


@inlined
def _rates(water: Water, k: Kinetics, reach: Reach) -> Water:
    oxygen = max(water[OXYGEN], 0.0)
    monod = oxygen / (k.oxygen_saturation + oxygen)
    return _processes(water, k, reach, monod, math.sqrt(oxygen), k.solubility - water[OXYGEN])


@inlined
def _sensitivity(water: Water, k: Kinetics, reach: Reach) -> Water:
    """The derivative of the rates with respect to oxygen, which is all that makes them stiff."""
    oxygen = max(water[OXYGEN], 1e-6)
    monod = k.oxygen_saturation / (k.oxygen_saturation + oxygen) ** 2
    return _processes(water, k, reach, monod, 0.5 / math.sqrt(oxygen), -1.0)


@inlined
def _stage(rates: Water, sensitivity: Water, step: float, coupling: float) -> Water:
    """Solve x = rates + step·J·(γ·x + coupling), where J has the oxygen column only."""
    damping = 1 / (1 - step * _GAMMA * sensitivity[OXYGEN])
    return _plus(rates, step * (_GAMMA * rates[OXYGEN] + coupling) * damping, sensitivity)


@inlined
def _step(water: Water, k: Kinetics, reach: Reach, h: float) -> tuple[Water, float]:
    """One step of ROS34PW2 (Rang and Angermann 2005), and an estimate of its error.

    A W-method keeps its third order with any Jacobian. Ours conserves mass, so the step does.
    """
    column = _sensitivity(water, k, reach)
    k1 = _stage(_rates(water, k, reach), column, h, 0.0)
    at = _plus(water, h * 0.871733043016918, k1)
    k2 = _stage(_rates(at, k, reach), column, h, -0.871733043016918 * k1[OXYGEN])
    at = _plus(_plus(water, h * 0.844570600153694, k1), h * -0.112990642364842, k2)
    coupling = -0.903380570130441 * k1[OXYGEN] + 0.054180672388095 * k2[OXYGEN]
    k3 = _stage(_rates(at, k, reach), column, h, coupling)
    shared = _plus(_plus(_NOTHING, 0.242123807060953, k1), -1.223250583904515, k2)
    coupling = shared[OXYGEN] + 0.545260255335102 * k3[OXYGEN]
    k4 = _stage(_rates(_plus(water, h, k3), k, reach), column, h, coupling)
    third = _plus(_plus(shared, 1.545260255335102, k3), _GAMMA, k4)
    gap = _plus(_plus(third, -0.378109031453694, k1), 0.096042292212423, k2)
    gap = _plus(_plus(gap, -0.5, k3), -_GAMMA / 2, k4)
    after = _plus(water, h, third)
    error = h * max(abs(gap[SUBSTRATE]), abs(gap[FAST]), abs(gap[BIOMASS]), abs(gap[OXYGEN]))
    return after, max(error, -after[OXYGEN], _switch_error(water, after))


@inlined
def _switch_error(before: Water, after: Water) -> float:
    """The embedded estimate is blind to the kink where the substrate runs out."""
    return min(before[SUBSTRATE], -after[SUBSTRATE]) * 0.1


@inlined
def _settled(water: Water) -> Water:
    """With nothing below zero. What was overdrawn is booked elsewhere, so mass is conserved."""
    substrate, fast, slow, biomass, oxygen, aerated = water
    substrate += min(fast, 0.0) + min(slow, 0.0) - min(oxygen, 0.0)
    biomass += min(substrate, 0.0)
    oxygen = max(oxygen, 0.0) - min(biomass, 0.0)
    return max(substrate, 0.0), max(fast, 0.0), max(slow, 0.0), max(biomass, 0.0), oxygen, aerated


@inlined
def _react(water: Water, k: Kinetics, reach: Reach, days: float) -> Water:
    """The water after some time in a pipe. Its oxygen is NaN if the integration fails."""
    step = min(days, 0.5 / (abs(_rates(water, k, reach)[OXYGEN]) + _TRACE))
    for _ in range(_MOST_STEPS):
        step = days if days < 1.1 * step else step
        after, error = _step(water, k, reach, step)
        if error <= _TOLERANCE:
            water, days = _settled(after), days - step
            if days <= 0:
                return water
        elif math.isnan(error):
            break
        # The fourth root is cheaper than the cube root that theory asks for, and a little calmer.
        step *= min(max(0.9 * math.sqrt(math.sqrt(_TOLERANCE / (error + _TRACE))), 0.1), 6.0)
    return water[0], water[1], water[2], water[3], math.nan, water[5]


@inlined
def _reach(diameter: float, slope: float, filling: float, velocity: float, k: Kinetics) -> Reach:
    half_angle, half_width = math.acos(1 - 2 * filling), math.sqrt(filling * (1 - filling))
    area = diameter**2 / 4 * (half_angle - 2 * half_width * (1 - 2 * filling))
    per_depth = 2 * diameter * half_width / area  # A full pipe has no surface, and takes no air.
    froude_squared = velocity**2 * per_depth / GRAVITY
    per_hour = k.reaeration * (1 + 0.2 * froude_squared) * (max(slope, 0.0) * velocity) ** 0.375
    return Reach(half_angle * diameter / area, 24 * per_hour * per_depth)


@inlined
def _mixed(mass: Floats, carried: float, flow: float, fresh: Water) -> Water:
    """What arrives from upstream, topped up with fresh wastewater to the pipe's flow."""
    own = max(flow - carried, 0.0)
    total = _plus((mass[0], mass[1], mass[2], mass[3], mass[4], 0.0), own, fresh)
    return _plus(_NOTHING, 1 / (carried + own), total)


@inlined
def _cod(water: Water) -> float:
    return water[SUBSTRATE] + water[FAST] + water[SLOW] + water[BIOMASS]


@kernel
def transform(passage: Passage, fresh: Water, k: Kinetics) -> Floats:
    """(5, designs, pipes): COD in and out, oxygen in and out, and oxygen taken from the air.

    A dry pipe holds no COD and is saturated with oxygen, so that no sensible limit binds it.
    """
    designs, pipes = passage.flow.shape
    found = np.empty((5, designs, pipes))
    arriving, carried = np.empty((pipes, AERATED)), np.empty(pipes)
    for design in range(designs):
        arriving[:], carried[:] = 0.0, 0.0
        for pipe in passage.order[design]:
            at = design, pipe
            flow, velocity, below = passage.flow[at], passage.velocity[at], passage.drains_to[at]
            before = after = (0.0, 0.0, 0.0, 0.0, k.solubility, 0.0)
            if flow > 0 and velocity > 0:
                before = _mixed(arriving[pipe], carried[pipe], flow, fresh)
                filling = passage.filling[at]
                reach = _reach(passage.diameter[at], passage.slope[at], filling, velocity, k)
                after = _react(before, k, reach, passage.length[at] / velocity / 86400)
            row = _cod(before), _cod(after), before[OXYGEN], after[OXYGEN], after[AERATED]
            for part, value in enumerate(row):
                found[part, design, pipe] = value
            if below >= 0:
                carried[below] += flow
                for part in range(AERATED):
                    arriving[below, part] += flow * after[part]
    return found
