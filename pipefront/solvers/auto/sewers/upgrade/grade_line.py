"""What one simulation says of works that it did not simulate."""

from typing import Any

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.evaluators.sewers.part_full import FULL_SHARE, capacity
from pipefront.problems.sewers.upgrade.drainage import Attempt, Drainage, Peaks

Values = Floats | float
_LEVELS = 100
"""The steps of head from a node's floor to its ceiling."""
_GRAVITY = 9.81
_MANHOLE_AREA = 10.0
"""Turns a level above the ceiling into a volume (m²), to rank it among floods."""


class GradeLine:
    """A steady grade line along the main drains, fitted to the peaks of an attempt."""

    def __init__(self, drainage: Drainage, given: Attempt, price: Floats) -> None:
        """`price` is what each option adds to the objective that is to be least."""
        self._drainage, self.price = drainage, price
        self._drains = drainage.drains(np.max([peaks.flow for peaks in given.storms], axis=0))
        usual = np.nanmedian(np.where(drainage.exists, price, np.nan), axis=1)
        self._penalty = 30 * usual.sum() + 1
        """The price of a metre above a ceiling."""

    def cheapest(self, attempt: Attempt, least: Ints, spilt: float, load: float) -> Ints:
        """The options from `least` upwards that keep the water below every ceiling at least cost.

        Each link must carry `load` times its peak flow, and the share `spilt` of what floods above.
        """
        design = attempt.design
        for peaks in sorted(attempt.storms, key=lambda peaks: -peaks.flow.sum()):
            flow = peaks.flow[self._drains.links] + spilt * self._spilt_above(peaks)
            least = design = self._programme(attempt.design, peaks, flow * load, least)
        return design

    def overload(self, attempt: Attempt) -> float:
        """All its flooding (m³), with the like for each level that passes its limit."""
        return float(sum(self._floods(attempt.design, peaks).sum() for peaks in attempt.storms))

    def _programme(self, design: Ints, peaks: Peaks, flow: Floats, least: Ints) -> Ints:
        """Dynamic programming from the heads down, over the head at each node."""
        drains, floor = self._drains, self._drainage.floor
        top = np.where(
            np.isfinite(peaks.ceiling), np.maximum(peaks.ceiling, peaks.head), peaks.head
        )
        step = np.maximum(top - floor, 0.01) / _LEVELS
        now = ((peaks.head - floor) / step).astype(int)  # The attempt's own heads lie on the grid.
        heads = peaks.head[:, None] + step[:, None] * (np.arange(_LEVELS + 1) - now[:, None])
        cost_above = np.zeros(heads.shape)
        choices, rises = np.empty((2, len(flow), _LEVELS + 1), int)
        for drain, (upper, lower, variable) in enumerate(
            zip(drains.upper, drains.lower, drains.variable)
        ):
            options = (
                np.arange(least[variable], self._drainage.counts[variable])
                if variable >= 0
                else np.zeros(1, int)
            )
            head, excess = self._grade(drain, design, peaks, options, flow[drain], heads[lower])
            level = np.rint((head - heads[upper, 0]) / step[upper]).clip(0, _LEVELS).astype(int)
            price = self.price[variable, options, None] * (variable >= 0)
            total = price + cost_above[upper, level] + self._penalty * excess
            best, columns = total.argmin(axis=0), np.arange(_LEVELS + 1)
            cost_above[lower] += total[best, columns]
            choices[drain], rises[drain] = options[best], level[best, columns]
        found = np.maximum(design, least)
        for drain in reversed(range(len(flow))):
            level = now[drains.lower[drain]]
            now[drains.upper[drain]] = rises[drain, level]
            if drains.variable[drain] >= 0:
                found[drains.variable[drain]] = choices[drain, level]
        return found

    def _grade(
        self, drain: int, design: Ints, peaks: Peaks, options: Ints, flow: float, below: Floats
    ) -> tuple[Floats, Floats]:
        """(options, heads below): the head at a drain's upper end, and the excess over limits."""
        drains, bores = self._drains, self._drainage.bore
        link, variable, upper = drains.links[drain], drains.variable[drain], drains.upper[drain]
        (up, down), seen = drains.inverts[:, drain], peaks.flow[link]
        own = bores[variable, design[variable]] if variable >= 0 else drains.height[drain]
        bore = bores[variable, options, None] if variable >= 0 else np.full((1, 1), own)
        if not self._drainage.dynamic:  # A kinematic wave spills what the pipe cannot take.
            full = FULL_SHARE * capacity(bore, drains.slope[drain], drains.manning[drain])
            spills = peaks.flooding[upper] > 0 and flow >= seen
            excess = np.maximum(flow / full - 1, 0.01 * spills * (bore <= own)).clip(0)
            return np.full((len(bore), len(below)), peaks.head[upper]), excess
        friction = drains.length[drain], drains.manning[drain]
        tail = max(peaks.head[drains.lower[drain]], down + _critical_depth(seen, own))
        loss = _head_loss(seen, own, *friction)
        # Peaks do not all come at once, and there are other losses: the attempt shows by how much.
        share = min(max((peaks.head[upper] - tail) / (loss + 1e-9), 0.0), 1.0)
        share = max(share, 0.5) if peaks.flooding[upper] else share
        rest = max(peaks.head[upper] - max(tail + share * loss, up + _critical_depth(seen, own)), 0)
        depth = _critical_depth(flow, bore)
        head = np.maximum(below, down + depth) + share * _head_loss(flow, bore, *friction)
        head = np.maximum(head, up + depth) + rest * (own / bore) ** 2
        excess = np.maximum(head - peaks.ceiling[upper] + 0.01 * (peaks.flooding[upper] > 0), 0)
        allowed = np.minimum(peaks.filling[link] * bore, bore + peaks.surcharge[link])
        if np.isfinite(allowed[0, 0]):
            excess += np.maximum(np.maximum(head - up, below - down) - allowed, 0)
        return head, excess

    def _spilt_above(self, peaks: Peaks) -> Floats:
        """Per drain, the peak rates of flooding at and above its upper node, added up."""
        spill = peaks.spill.copy()
        for upper, lower in zip(self._drains.upper, self._drains.lower):
            spill[lower] += spill[upper]
        return spill[self._drains.upper]

    def _floods(self, design: Ints, peaks: Peaks) -> Floats:
        drains = self._drains
        chosen = self._drainage.bore[drains.variable, design[drains.variable]]
        bore = np.where(drains.variable < 0, drains.height, chosen)
        depth = peaks.head[drains.upper] - drains.inverts[0]
        allowed = np.minimum(
            peaks.filling[drains.links] * bore, bore + peaks.surcharge[drains.links]
        )
        floods = peaks.flooding + _MANHOLE_AREA * (peaks.head - peaks.ceiling - 1e-9).clip(0)
        floods[drains.upper] += _MANHOLE_AREA * (depth - allowed).clip(0)
        return floods


def _head_loss(flow: Values, bore: Values, length: Values, manning: Values) -> Any:
    """In a pipe that runs full, by Manning's formula."""
    return 10.29 * length * (manning * flow) ** 2 / bore ** (16 / 3)


def _critical_depth(flow: Values, bore: Values) -> Any:
    """In a circular pipe, by Straub's approximation."""
    return np.minimum(1.01 * (flow**2 / (_GRAVITY * bore)) ** 0.25, bore)
