"""Head loss in a full pipe as a smooth Pyomo expression."""

import math
from typing import Any

import pyomo.environ as pyo

from pipefront.evaluators.water.headloss import (
    HAZEN_EXPONENT,
    LossLaw,
    minor_resistance,
    resistance,
)
from pipefront.networks.water.network import Formula

CREEP = 1e-3
"""m/s. |v| is rounded off below this speed, because head loss has no curvature at no flow."""


def exponents(law: LossLaw) -> tuple[float, float]:
    """The powers of 1/diameter and of roughness by which the resistances of parts add up."""
    return {
        Formula.HAZEN_WILLIAMS: (4.871, -HAZEN_EXPONENT),
        Formula.DARCY_WEISBACH: (5.0, 1.0),
        Formula.CHEZY_MANNING: (5.333, 2.0),
    }[law.formula]


def speed(velocity: Any) -> Any:
    return pyo.sqrt(velocity**2 + CREEP**2)


def head_loss(law: LossLaw, link: int, velocity: Any, diameter: Any, roughness: Any) -> Any:
    """Signed as the velocity. It bends far less in velocity and diameter than in flow."""
    unit: Any = 1.0
    area, size = math.pi / 4, speed(velocity)  # The constants are those of a pipe 1 m wide.
    power = HAZEN_EXPONENT if law.formula == Formula.HAZEN_WILLIAMS else 2
    scale = resistance(law.formula, law.length[link].item(), unit, roughness) * area**power
    loss = scale * diameter ** (2 * power - exponents(law)[0]) * velocity * size ** (power - 1)
    if law.formula == Formula.DARCY_WEISBACH:
        loss *= _friction_factor(size * diameter / law.viscosity, roughness / diameter)
    if law.minor_loss[link]:
        loss += minor_resistance(law.minor_loss[link].item(), unit) * area**2 * velocity * size
    return loss


def _friction_factor(reynolds: Any, relative_roughness: Any) -> Any:
    """Swamee's (1993) blend of the laminar factor and Swamee and Jain's turbulent one."""
    logarithm = pyo.log(relative_roughness / 3.7 + 5.74 * reynolds**-0.9) - (2500 / reynolds) ** 6
    return ((64 / reynolds) ** 8 + (math.log(10) / 2) ** 16 * logarithm**-16) ** 0.125
