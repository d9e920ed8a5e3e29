"""Head loss in a full pipe, with the formulas and constants of the EPANET 2.2 manual, in SI."""

import math
from typing import NamedTuple

import numpy as np

from pipefront.arrays import Floats
from pipefront.evaluators.compiled.compiling import inlined
from pipefront.evaluators.compiled.lanes import (
    Lanes,
    any_lane,
    exp2,
    load,
    log2,
    magnitude,
    narrow,
    where,
    widen,
)
from pipefront.networks.units import FOOT
from pipefront.networks.water.network import Formula

HAZEN_EXPONENT = 1.852
PINHOLE = 5e-4
"""A narrower pipe (m) stands in for one that is not there, and the kernel takes it as absent."""
_GRAVITY = 32.2 * FOOT
_TRACE = 1e-20  # m³/s. It keeps the laminar factor finite.
_LAMINAR, _TURBULENT = 2000.0, 4000.0
_LOG10_2, _LOG2_574 = math.log10(2), math.log2(5.74)


def resistance(formula: Formula, length: Floats, diameter: Floats, roughness: Floats) -> Floats:
    """r in h = r·q^1.852 (Hazen-Williams), h = f·r·q² (Darcy-Weisbach) or h = r·q² (Manning)."""
    area = np.pi / 4 * diameter**2
    if formula == Formula.HAZEN_WILLIAMS:
        constant = 4.727 * FOOT ** (4.871 - 3 * HAZEN_EXPONENT)
        return constant * length / (roughness**HAZEN_EXPONENT * diameter**4.871)
    if formula == Formula.DARCY_WEISBACH:
        return length / (2 * _GRAVITY * diameter * area**2)
    return length * (roughness / (1.49 * area * FOOT)) ** 2 * (diameter / 4 / FOOT) ** -1.333


def minor_resistance(coefficient: Floats, diameter: Floats) -> Floats:
    """m in h = m·q², for a loss of `coefficient` velocity heads."""
    return 0.02517 / FOOT * coefficient / diameter**4


class LossLaw(NamedTuple):
    """The head loss of a network's links, in NumPy, for solvers that reason about it."""

    formula: Formula
    length: Floats
    minor_loss: Floats
    viscosity: float

    def loss(self, flow: Floats, diameter: Floats, roughness: Floats) -> Floats:
        """Signed as the flow. The last axis is the links'; a diameter of 0 passes no flow."""
        size, bore = np.abs(flow), np.maximum(diameter, 1e-9)
        scale = resistance(self.formula, self.length, bore, np.maximum(roughness, 1e-12))
        if self.formula == Formula.HAZEN_WILLIAMS:
            scale = scale * np.maximum(size, 1e-30) ** (HAZEN_EXPONENT - 2)
        elif self.formula == Formula.DARCY_WEISBACH:
            reynolds = np.maximum(4 * size / (np.pi * self.viscosity * bore), 1e-30)
            viscous = 5.74 * np.maximum(reynolds, _TURBULENT) ** -0.9
            turbulent = 0.25 / np.log10(np.minimum(roughness / bore, 1) / 3.7 + viscous) ** 2
            # A straight line stands for the transition, where the losses are slight.
            share = np.clip(reynolds / _LAMINAR - 1, 0, 1)
            scale = scale * (share * turbulent + (1 - share) * 64 / np.minimum(reynolds, _LAMINAR))
        return (scale + minor_resistance(self.minor_loss, bore)) * size * flow


class Coefficients(NamedTuple):
    """Per pipe: tables by option, or rows of lanes. One that plays no part has no rows."""

    resistance: Floats
    minor: Floats
    linear: Floats
    reynolds: Floats
    """Per unit of flow."""
    relative_roughness: Floats


def coefficients(
    formula: Formula,
    length: Floats,
    diameter: Floats,
    roughness: Floats,
    minor_loss: Floats,
    viscosity: float,
) -> Coefficients:
    """Tables from (pipes, options) of diameter and roughness, with no `linear` part."""
    absent, unused = diameter < PINHOLE, np.zeros((0, diameter.shape[1]))
    diameter, darcy = np.where(absent, 1.0, diameter), formula == Formula.DARCY_WEISBACH
    return Coefficients(
        resistance(formula, length[:, None], diameter, roughness),
        minor_resistance(minor_loss[:, None], diameter) if minor_loss.any() else unused,
        unused,
        4 / (np.pi * viscosity * diameter) if darcy else unused,
        roughness / diameter if darcy else unused,
    )


@inlined
def _swamee_jain(relative_roughness: Lanes, reynolds: Lanes) -> tuple[Lanes, Lanes]:
    """The turbulent friction factor f, and Re·df/dRe."""
    viscous = exp2(_LOG2_574 - 0.9 * log2(reynolds))
    argument = relative_roughness * (1 / 3.7) + viscous
    logarithm = log2(argument)
    inverse = 1.0 / (argument * logarithm)
    factor = 0.25 / _LOG10_2**2 * (inverse * argument) * (inverse * argument)
    return factor, 1.8 / math.log(2) * factor * viscous * inverse


@inlined
def _transition(reynolds: Lanes, end: Lanes, end_slope: Lanes) -> tuple[Lanes, Lanes]:
    """Dunlop's cubic, which meets the laminar and turbulent factors with their slopes."""
    ratio = reynolds * (1 / _LAMINAR)
    t, start = ratio - 1.0, 64 / _LAMINAR
    rise, last = end - start, 0.5 * end_slope
    square, cube = 3.0 * rise + 2 * start - last, last - start - 2.0 * rise
    factor = start + t * (t * (square + t * cube) - start)
    return factor, ratio * (t * (2.0 * square + 3.0 * t * cube) - start)


@inlined
def _darcy(pipes: Coefficients, pipe: int, size: Lanes) -> tuple[Lanes, Lanes]:
    """f·|q|, and the derivative of f·q²."""
    size += _TRACE
    reynolds, roughness = (
        narrow(load(pipes.reynolds, pipe) * size),
        narrow(load(pipes.relative_roughness, pipe)),
    )
    slow, laminar = reynolds < _TURBULENT, reynolds < _LAMINAR
    factor, slope = _swamee_jain(roughness, where(slow, _TURBULENT, reynolds))
    if any_lane(slow):
        between, between_slope = _transition(reynolds, factor, slope)
        poiseuille = 64.0 / reynolds
        factor = where(laminar, poiseuille, where(slow, between, factor))
        slope = where(laminar, -poiseuille, where(slow, between_slope, slope))
    return widen(factor) * size, widen(2.0 * factor + slope) * size


@inlined
def head_loss(formula: int, pipes: Coefficients, pipe: int, flow: Lanes) -> tuple[Lanes, Lanes]:
    """A pipe's head loss, signed as its flow, and the derivative by flow.

    The part that varies slowly with the flow is worked out in single precision, to about 3e-7.
    """
    size, scale = magnitude(flow), load(pipes.resistance, pipe)
    if formula == Formula.HAZEN_WILLIAMS.value:
        secant = scale * size * widen(exp2((HAZEN_EXPONENT - 2) * log2(narrow(size))))
        tangent = HAZEN_EXPONENT * secant
    elif formula == Formula.DARCY_WEISBACH.value:
        secant, tangent = _darcy(pipes, pipe, size)
        secant, tangent = scale * secant, scale * tangent
    else:
        secant = scale * size
        tangent = 2.0 * secant
    if len(pipes.minor):
        minor = load(pipes.minor, pipe) * size
        secant, tangent = secant + minor, tangent + 2.0 * minor
    if len(pipes.linear):
        secant, tangent = secant + load(pipes.linear, pipe), tangent + load(pipes.linear, pipe)
    return secant * flow, tangent
