"""How near a front comes to a reference front."""

import moocore
import numpy as np

from pipefront.arrays import Floats
from pipefront.solvers.archive import front, spread_out

INDICATORS = ("hypervolume", "igd_plus", "epsilon")
_CORNER = 1.1
_MOST_EXACT_OBJECTIVES = 4
_MOST_REFERENCE_POINTS = 1000


class Indicators:
    """Measures fronts of minimised objectives, each scaled to [0, 1] over a reference front."""

    def __init__(self, reference: Floats) -> None:
        reference = reference[front(reference)]
        self._ideal, span = reference.min(axis=0), np.ptp(reference, axis=0)
        self._span = np.where(span > 0, span, np.where(self._ideal, np.abs(self._ideal), 1.0))
        self._whole = self._volume(reference)
        self._points = self._scaled(reference[spread_out(reference, _MOST_REFERENCE_POINTS)])

    def hypervolume(self, values: Floats) -> float:
        """The volume that `values` dominate, as a share of the reference front's."""
        return self._volume(values) / self._whole

    def measure(self, values: Floats) -> list[float]:
        """The `INDICATORS`. An empty front has no volume, and no distance."""
        if not len(values):
            return [0.0, np.nan, np.nan]
        scaled = self._scaled(values)
        return [
            self.hypervolume(values),
            float(moocore.igd_plus(scaled, self._points)),
            float(moocore.epsilon_additive(scaled, self._points)),
        ]

    def _scaled(self, values: Floats) -> Floats:
        return (values - self._ideal) / self._span

    def _volume(self, values: Floats) -> float:
        scaled = self._scaled(values)
        inside, corner = scaled[(scaled < _CORNER).all(axis=1)], np.full(values.shape[1], _CORNER)
        if not len(inside):
            return 0.0
        if len(corner) > _MOST_EXACT_OBJECTIVES:  # The exact volume would take minutes a front.
            return float(moocore.hv_approx(inside, corner, nsamples=20_000))
        return float(moocore.hypervolume(inside, corner))
