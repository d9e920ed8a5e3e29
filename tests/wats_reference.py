"""WATS in one pipe, written from the model's matrix and integrated by SciPy."""

import math

import numpy as np
from scipy.integrate import solve_ivp

HVITVED_JACOBSEN = {"mu": 6.7, "Y": 0.55, "Ksw": 1.0, "kh": (5.0, 0.5), "c": 0.86}
ALMEIDA = {"mu": 7.8, "Y": 0.54, "Ksw": 10.9, "kh": (1.9, 0.0), "c": 0.66}
SETS = {"hvitved-jacobsen-2013": HVITVED_JACOBSEN, "almeida-1999": ALMEIDA}


def solubility(T):
    return 14.652 - 0.41022 * T + 0.007991 * T**2 - 0.000077774 * T**3


def wall_and_transfer(diameter, slope, filling, velocity, c):
    """A/V in 1/m, and K_La per day."""
    theta = 2 * math.acos(1 - 2 * filling)
    area = diameter**2 * (theta - math.sin(theta)) / 8
    depth = area / (diameter * math.sin(theta / 2))
    froude = velocity / math.sqrt(9.81 * depth)
    per_hour = c * (1 + 0.2 * froude**2) * (slope * velocity) ** (3 / 8) / depth
    return theta * diameter / 2 / area, 24 * per_hour


def fresh(cod, oxygen):
    """S_S, fast and slow X_S, X_H, S_O."""
    return np.array([0.28 * cod, 0.32 * cod, 0.35 * cod, 0.05 * cod, oxygen])


def through_pipe(water, p, T, length, diameter, slope, filling, velocity, **options):
    wall, transfer = wall_and_transfer(diameter, slope, filling, velocity, p["c"])
    tw, tf, Y = 1.07 ** (T - 20), 1.05 ** (T - 20), p["Y"]

    def rates(_, state):
        Ss, X1, X2, Xh, So = (max(value, 0.0) for value in state.tolist())
        M = So / (0.05 + So)
        growth = p["mu"] * Ss / (p["Ksw"] + Ss) * M * Xh * tw
        growth += 4 * math.sqrt(So) * Y / (1 - Y) * Ss / (5 + Ss) * wall * tf
        upkeep, fed = M * Xh * tw, Ss / (Ss + 1e-5)
        active = M * (Xh + 0.15 * 10 * wall) * tw
        h1 = p["kh"][0] * X1 / (1.5 * Xh + X1) * active
        h2 = p["kh"][1] * X2 / (0.5 * Xh + X2) * active
        air = transfer * (solubility(T) - So)
        return [
            h1 + h2 - growth / Y - fed * upkeep,
            -h1,
            -h2,
            growth - (1 - fed) * upkeep,
            air - growth * (1 - Y) / Y - upkeep,
        ]

    return solve_ivp(rates, (0, length / velocity / 86400), water, **options).y[:, -1]


def through_network(passage, water, p, T, **options):
    """COD and oxygen at the end of each pipe, for one design's passage."""
    out = np.zeros((len(passage.order), 5))
    for pipe in passage.order:
        above, flow = passage.drains_to == pipe, passage.flow[pipe]
        if flow > 0:
            own = flow - passage.flow[above].sum()
            mixed = (passage.flow[above] @ out[above] + own * water) / flow
            out[pipe] = through_pipe(mixed, p, T, *(part[pipe] for part in passage[3:]), **options)
    return out[:, :4].sum(axis=1), out[:, 4]
