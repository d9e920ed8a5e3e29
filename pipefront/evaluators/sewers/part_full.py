"""Steady flow in circular pipes: uniform where they run part full, and surcharged where full.

A `viscosity` of 0 asks for Manning's formula, and `roughness` is then n. Any other asks for
Colebrook-White, and `roughness` is then k, in metres.

With θ the wetted angle, h/D = (1 − cos(θ/2))/2, A = D²(θ − sin θ)/8 and R = A/(θD/2). Cubing
Q = A·R^(2/3)·√S/n leaves no fractional power of θ: 8192·(Qn/√S)³/D⁸ = (θ − sin θ)⁵/θ².
"""

import math

import numpy as np

from pipefront.arrays import Bools, Floats, Ints
from pipefront.evaluators.compiled.compiling import inlined, kernel
from pipefront.evaluators.sewers.formulas import called_kernel, inner_kernel
from pipefront.networks.units import EVERYDAY

GRAVITY = 9.81
_TWO_LOG10 = 2 / math.log(10)
PEAK_ANGLE = 5.278107137933795
"""Where discharge is greatest: the root of 3θ − 5θ·cos θ + 2·sin θ."""
PEAK_FILLING = (1 - math.cos(PEAK_ANGLE / 2)) / 2
_PEAK = (PEAK_ANGLE - math.sin(PEAK_ANGLE)) ** 5 / PEAK_ANGLE**2
FULL_SHARE = ((2 * math.pi) ** 3 / _PEAK) ** (1 / 3)
"""The discharge of a pipe running just full, as a share of the greatest."""
PASCAL = EVERYDAY["psi"].factor / 6894.757293168
"""Every stress is kept as a head of water, as pressures are. This is 1 Pa, in metres."""
_UNIT_WEIGHT = 1000 * GRAVITY * PASCAL
_STEPS = 4096
_TRICKLE = 1e-36
"""Below this cubed share of capacity, θ − sin θ is θ³/6 to rounding."""
FULL_BORE_FILLING = 0.82
"""Filled this far, a pipe carries what it does running full."""
_LEAST_SPILL = 1e-6
"""What a manhole loses (m³/s) if water from below reaches its cover."""


def _colebrook_velocity(
    radius: Floats, slope: Floats, roughness: Floats | float, viscosity: float
) -> Floats:
    """v = −2·√(8gRS)·log₁₀(k/(14.8R) + 2.51ν/(4R·√(8gRS))), in m/s."""
    drive = np.sqrt(8 * GRAVITY * radius * slope)
    return -2 * drive * np.log10((roughness / 14.8 + 2.51 * viscosity / (4 * drive)) / radius)


@inlined
def friction_slope(radius: float, speed: float, roughness: float, viscosity: float) -> float:
    """Colebrook-White's, by Newton's method on the formula's logarithm, in which it is convex."""
    rough = roughness / (14.8 * radius)
    smooth = _TWO_LOG10 * 2.51 * viscosity / (4 * radius * speed)
    if not rough < 1:
        return math.inf
    logarithm = min(math.log(rough + 8 * smooth), 0.0)
    for _ in range(40):
        power = math.exp(logarithm)
        step = (power - rough + smooth * logarithm) / (power + smooth)
        logarithm -= step
        if abs(step) < 1e-8 * -logarithm:
            break
    return (speed / (_TWO_LOG10 * logarithm)) ** 2 / (8 * GRAVITY * radius)


def _first_guesses() -> Floats:
    """θ at even steps of a variable in which it is nearly straight, at both ends too."""
    angle = np.linspace(PEAK_ANGLE, 0, 50_000)
    share = (angle - np.sin(angle)) ** 5 / np.maximum(angle, 1e-9) ** 2 / _PEAK
    place = np.sqrt(np.maximum(1 - share ** (1 / 16), 0))
    return np.interp(np.arange(_STEPS + 2) / _STEPS, place, angle)


_GUESSES = _first_guesses()


@inlined
def _cubed_share(flow: float, diameter: float, slope: float, manning: float) -> float:
    """The cube of flow over capacity."""
    return 8192 / _PEAK * (flow * manning) ** 3 / (diameter**8 * slope * math.sqrt(slope))


@inlined
def _wetted(cubed_share: float) -> tuple[float, float]:
    """The filling, and θ − sin θ, by Newton's method. One step nearly always reaches rounding."""
    if cubed_share < _TRICKLE:
        angle = (6.0**5 * _PEAK * cubed_share) ** (1 / 13)
        return angle**2 / 16, angle**3 / 6
    root = math.sqrt(math.sqrt(math.sqrt(math.sqrt(cubed_share))))
    place = _STEPS * math.sqrt(1 - root)
    below = int(place)
    angle = _GUESSES[below] + (place - below) * (_GUESSES[below + 1] - _GUESSES[below])
    sine = cosine = segment = step = 0.0
    for _ in range(8):
        sine, cosine = math.sin(angle / 2), math.cos(angle / 2)
        segment = angle - 2 * sine * cosine
        miss = _PEAK * cubed_share * angle**2 - segment**5
        gain = segment**4 * (10 * sine**2 * angle - 2 * segment)
        step = miss * angle / gain if angle < PEAK_ANGLE - 1e-5 else 0.0
        if abs(step) < 1e-6 * angle:
            break
        angle += step
    return (1 - cosine + sine * step / 2) / 2, segment + 2 * sine**2 * step


@inner_kernel
def _slope_at_angle(
    angle: float, flow: float, diameter: float, roughness: float, viscosity: float
) -> float:
    segment = angle - math.sin(angle)
    if viscosity:
        radius, speed = diameter * segment / (4 * angle), 8 * flow / (diameter**2 * segment)
        return friction_slope(radius, speed, roughness, viscosity)
    return (flow * roughness) ** 2 * (8192 / (segment**5 / angle**2 * diameter**8)) ** (2 / 3)


@inner_kernel
def _angle_at(
    target: float, shear: np.bool_, flow: float, diameter: float, roughness: float, viscosity: float
) -> float:
    """Where the slope, or else the shear, has fallen to a target. 2π if it never does.

    Both are nearly powers of θ, so secants are taken between logarithms, within a bracket.
    """
    low, high = math.log(1e-4), math.log(PEAK_ANGLE)
    place, last_place, last_miss = high, math.nan, math.nan
    for turn in range(80):
        angle = math.exp(place)
        found = _slope_at_angle(angle, flow, diameter, roughness, viscosity)
        if shear:
            found *= _UNIT_WEIGHT * diameter * (angle - math.sin(angle)) / (4 * angle)
        miss = math.log(found / target)
        if not turn and miss > 0:
            return 2 * math.pi
        if abs(miss) < 1e-12 or high - low < 1e-14:
            break
        low, high = (place, high) if miss > 0 else (low, place)
        gain = (miss - last_miss) / (place - last_place) if turn else -6.0
        place, last_place, last_miss = place - miss / gain, place, miss
        if not low < place < high:
            place = (low + high) / 2
    return math.exp(place)


@called_kernel
def normal_flow(
    flow: float, diameter: float, slope: float, roughness: float, viscosity: float
) -> tuple[float, float]:
    """Filling (h/D) and velocity (m/s). Beyond its capacity, a pipe runs full."""
    if flow <= 0:
        return 0.0, 0.0
    filling, segment = 1.0, 2 * math.pi
    if not viscosity:
        cubed_share = _cubed_share(flow, diameter, slope, roughness)
        if cubed_share <= 1:
            filling, segment = _wetted(cubed_share)
    elif slope > 0:
        angle = _angle_at(slope, np.bool_(False), flow, diameter, roughness, viscosity)
        filling, segment = (1 - math.cos(angle / 2)) / 2, angle - math.sin(angle)
    return filling, 8 * flow / (diameter**2 * segment)


@kernel
def _normal_flows(
    flow: Floats, diameter: Floats, slope: Floats, roughness: Floats, viscosity: float
) -> Floats:
    found = np.empty((2, len(flow)))
    for k in range(len(flow)):
        pipe = normal_flow(flow[k], diameter[k], slope[k], roughness[k], viscosity)
        found[0, k], found[1, k] = pipe
    return found


def part_full(
    flow: Floats | float,
    diameter: Floats | float,
    slope: Floats | float,
    roughness: Floats | float,
    viscosity: float = 0.0,
) -> Floats:
    """`normal_flow` for arrays: filling and velocity, stacked."""
    arrays = np.broadcast_arrays(flow, diameter, slope, roughness)
    flows, sizes, slopes, walls = (np.array(array, float, order="C").ravel() for array in arrays)
    return _normal_flows(flows, sizes, slopes, walls, viscosity).reshape(2, *arrays[0].shape)


def capacity(
    diameter: Floats, slope: Floats, roughness: Floats | float, viscosity: float = 0.0
) -> Floats:
    """The greatest discharge (m³/s) with a free surface, which comes at a filling of 0.938."""
    if not viscosity:
        return np.cbrt(_PEAK / 8192 * diameter**2) * diameter**2 * np.sqrt(slope) / roughness
    area = diameter**2 * (PEAK_ANGLE - math.sin(PEAK_ANGLE)) / 8
    radius = 2 * area / (PEAK_ANGLE * diameter)
    speed = _colebrook_velocity(radius, slope, roughness, viscosity)
    return area * np.maximum(speed, 1e-9)


def shear_stress(filling: Floats, diameter: Floats, slope: Floats) -> Floats:
    """ρ·g·R·S, the mean over the wetted wall, as a head of water."""
    angle = np.maximum(2 * np.arccos(1 - 2 * filling), 1e-9)
    return _UNIT_WEIGHT * diameter * (angle - np.sin(angle)) / (4 * angle) * slope


@called_kernel
def slope_for_filling(
    filling: float, flow: float, diameter: float, roughness: float, viscosity: float
) -> float:
    """The slope at which a flow fills a pipe so far, or else just stays within its capacity."""
    if filling <= 1e-6:
        return math.inf
    angle = 2 * math.acos(1 - 2 * min(filling, PEAK_FILLING))
    return _slope_at_angle(angle, flow, diameter, roughness, viscosity)


@called_kernel
def slope_for_velocity(
    velocity: float, flow: float, diameter: float, roughness: float, viscosity: float
) -> float:
    """The slope at which a flow runs so fast. 0 if it is faster at any slope that carries it."""
    segment = 8 * flow / (velocity * diameter**2)
    if velocity <= 0 or segment >= PEAK_ANGLE - math.sin(PEAK_ANGLE):
        return 0.0
    if segment < 1e-12:
        return math.inf
    angle = (6 * segment) ** (1 / 3)
    for _ in range(30):
        step = (segment - angle + math.sin(angle)) / (1 - math.cos(angle))
        angle += step
        if abs(step) < 1e-7 * angle:
            break
    return _slope_at_angle(angle, flow, diameter, roughness, viscosity)


@called_kernel
def slope_for_shear(
    shear: float, flow: float, diameter: float, roughness: float, viscosity: float
) -> float:
    """The slope at which a flow drags so hard. 0 if it does at any slope that carries it."""
    if shear <= 0:
        return 0.0
    if flow <= 0 or shear == math.inf:
        return math.inf
    angle = _angle_at(shear, np.bool_(True), flow, diameter, roughness, viscosity)
    if angle == 2 * math.pi:
        return 0.0
    return _slope_at_angle(angle, flow, diameter, roughness, viscosity)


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
