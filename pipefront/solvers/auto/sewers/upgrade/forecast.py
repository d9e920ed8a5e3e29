"""A forecast of any limit or objective, learnt from the simulations so far."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist
from scipy.special import log_ndtr

from pipefront.arrays import Floats, Ints
from pipefront.problems.goals import ROUNDING
from pipefront.problems.sewers.upgrade.drainage import Attempt, Drainage

_NOISE = 1e-3
"""The share of the variance that is put down to SWMM's surges, which no forecast follows."""
_MOST_LIMITS = 60


def extents(drainage: Drainage) -> Floats:
    """(variables, options): how much each option does, from 0 for the least to about 1."""
    pipes = len(drainage.links)
    extent = np.zeros(drainage.cost.shape)
    extent[:pipes] = 1 - (drainage.bore[:pipes, :1] / drainage.bore[:pipes]) ** 2
    if len(volumes := drainage.volume[pipes:][drainage.volume[pipes:] > 0]):
        extent[pipes:] = np.log1p(drainage.volume[pipes:] / np.median(volumes)) / 1.5
    return np.nan_to_num(extent)


class WorksForecast:
    """Gaussian-process regression, with one kernel for all the limits and objectives.

    Its linear part learns each variable's own effect, and the rest how works act together.
    """

    def __init__(
        self, extent: Floats, attempts: list[Attempt], effects: Floats, reach: float
    ) -> None:
        """`effects` are what each attempt's flows added to its objectives.

        `reach` is the difference in extent, over all variables, at which designs cease to be alike.
        """
        self._extent, self._reach = extent, reach
        points = self._points(np.array([attempt.design for attempt in attempts]))
        self._centre = points.mean(axis=0)
        self._known = points - self._centre
        values = np.hstack([effects, _limits_in_play(attempts)])
        self._objectives, self._mean = effects.shape[1], values.mean(axis=0)
        covariance = self._covariance(self._known) + _NOISE * np.eye(len(points))
        self._whiten = solve_triangular(
            np.linalg.cholesky(covariance), np.eye(len(points)), lower=True
        )
        self._weights = self._whiten @ (values - self._mean)
        # Each value's scale is set by how well it is forecast for an attempt that is left out.
        precision = (self._whiten**2).sum(axis=0)[:, None]
        errors = (self._whiten.T @ self._weights) ** 2 / precision
        self._scale = np.sqrt(errors.mean(axis=0)) + 1e-12

    def of(self, designs: Ints) -> tuple[Floats, Floats, Floats]:
        """The effects on the objectives, their deviations, and the log chance of feasibility."""
        points = self._points(designs) - self._centre
        likeness = self._covariance(points) @ self._whiten.T
        prior = 1 + _NOISE + (points**2).sum(axis=1) / self._reach
        variance = np.maximum(prior - (likeness**2).sum(axis=1), _NOISE)
        mean = self._mean + likeness @ self._weights
        deviation = np.sqrt(variance)[:, None] * self._scale
        split = self._objectives
        chance = log_ndtr(-mean[:, split:] / deviation[:, split:]).sum(axis=1)
        return mean[:, :split], deviation[:, :split], chance

    def _points(self, designs: Ints) -> Floats:
        return self._extent[np.arange(designs.shape[1]), designs]

    def _covariance(self, points: Floats) -> Floats:
        apart = cdist(points, self._known, "cityblock")
        return np.exp(-apart / self._reach) + points @ self._known.T / self._reach


def _limits_in_play(attempts: list[Attempt]) -> Floats:
    """(attempts, limits), of those that are most often broken. One that never is plays no part."""
    excess = np.array([attempt.excess for attempt in attempts])
    broken = (excess > ROUNDING).sum(axis=0)
    often = np.argsort(-broken, kind="stable")[: min(_MOST_LIMITS, np.count_nonzero(broken))]
    excess = excess[:, often]
    # A limit that is met exactly, such as no surcharge, does not show its slack.
    usual_miss = np.maximum(excess, 0).sum(axis=0) / broken[often]
    return np.where(abs(excess) <= ROUNDING, -usual_miss / 2, excess)
