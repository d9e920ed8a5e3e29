"""What the rules, and the study's plain limits on single pipes, leave open to a fixed tree."""

from collections.abc import Iterable

import numpy as np

from pipefront.arrays import Array, Bools, Floats
from pipefront.evaluators.sewers.laying import Route
from pipefront.evaluators.sewers.limits import LEAST_SLOPE, MOST_SLOPE
from pipefront.evaluators.sewers.loads import DRY
from pipefront.evaluators.sewers.site import site_limits
from pipefront.networks.sewers.sewer import Sewer, downstream_order
from pipefront.problems.sewers.basis import Basis
from pipefront.problems.sewers.site.bounds import Bound
from pipefront.problems.sewers.site.trenches import build_site


class Limits:
    def __init__(self, sewer: Sewer, basis: Basis, bounds: list[Bound]) -> None:
        self._sewer, self._basis, self._bounds = sewer, basis, bounds
        carried = np.zeros((len(sewer.pipes), 3)) if sewer.carried is None else sewer.carried
        tree = downstream_order(sewer.drains_to), sewer.drains_to, 0 * sewer.drains_to, carried
        rows: list[Array] = [np.array(part[None], order="C") for part in tree]
        self.route = Route(build_site(sewer, basis, bounds), *rows)

    def at(self, flow: Floats, tighter: Iterable[Bound] = (), margin: float = 0.0) -> Floats:
        """(pipes, sizes, `COLUMNS`). A `margin` keeps that share inside velocities and fillings."""
        site, sewer = self.route.site._replace(margin=float(margin)), self._sewer
        if tighter := list(tighter):
            site = build_site(sewer, self._basis, self._bounds + tighter, margin)
        dry = flow if sewer.carried is None else sewer.carried[:, DRY]
        return site_limits(site, np.array(flow, float), np.array(dry, float))


def usable(limits: Floats) -> Bools:
    """(pipes, sizes): whether any slope keeps the rules."""
    return limits[..., LEAST_SLOPE] <= limits[..., MOST_SLOPE]
