"""What `dp` is asked for, and how a routed design's faults tighten that, pipe by pipe."""

from copy import copy
from typing import Literal

import numpy as np

from pipefront.arrays import Bools, Floats
from pipefront.evaluators.sewers.part_full import part_full
from pipefront.problems.sewers.site.bounds import Bound
from pipefront.problems.sewers.sizing.pipe_tree import PipeTree
from pipefront.problems.sewers.swmm.review import Review

Side = Literal["min", "max"]
_BEYOND = 0.01
"""A correction goes this share further than the miss, since each change moves the peaks."""
_MAIN_CAUSE = 0.5
"""Of the pipes that share a fault, those with this share of the worst one's part are corrected."""
_DEEPER = 0.3
_SETTLED = 0.01


class Brief:
    """Flows to size for, at `load` times the peaks, and limits beyond the study's own."""

    def __init__(self, tree: PipeTree, load: float = 1.0) -> None:
        self._tree, self._load = tree, load
        self.flow = load * tree.sewer.flow
        self._limits: dict[tuple[str, Side], Floats] = {}
        self._earlier: list[tuple[Floats, dict[tuple[str, Side], Floats]]] = []

    @property
    def bounds(self) -> list[Bound]:
        return [Bound(metric, side, values) for (metric, side), values in self._limits.items()]

    def scaled(self, load: float) -> "Brief":
        other = copy(self)
        other.flow, other._load, other._earlier = self.flow * load / self._load, load, []
        return other

    def cost(self, design: Floats) -> float:
        return self._tree.account(design)["cost"]

    def relent(self) -> bool:
        """Take back the last of the changes, if there is one."""
        if not self._earlier:
            return False
        self.flow, self._limits = self._earlier.pop()
        return True

    def correct(self, design: Floats, found: Review) -> bool:
        """Whether the review gave anything to change."""
        changes, sized_for = len(self._earlier), self.flow
        (diameter, up, down), sewer = design.reshape(3, -1), self._tree.sewer
        slope = ((up - down) / sewer.length)[None]
        filling, velocity = part_full(self.flow, diameter[None], slope, sewer.manning)[:, 0]
        self._follow_peaks(found)
        self._limit(
            "velocity", "max", found.too_fast > 0, velocity * (1 - _BEYOND) / (1 + found.too_fast)
        )
        self._limit(
            "velocity", "min", found.too_slow > 0, velocity * (1 + _BEYOND + found.too_slow)
        )
        if found.dynamic:
            self._give_room(found, design.reshape(3, -1), filling)
        else:
            full = ((found.too_full > 0) | found.too_high) & (found.flow <= sized_for)
            self._limit("filling", "max", full, filling * (1 - _BEYOND) / (1 + found.too_full))
        return len(self._earlier) > changes

    def _follow_peaks(self, found: Review) -> None:
        flow = self._load * found.flow
        if found.dynamic:  # Its peaks hold surges and swings, so they count only where they harm.
            flow = np.where(
                (found.too_full > 0) | found.too_high, np.maximum(flow, self.flow), self.flow
            )
        if not np.allclose(flow, self.flow, rtol=_SETTLED, atol=0):
            self._earlier.append((self.flow, self._limits))
            self.flow = flow

    def _give_room(self, found: Review, design: Floats, filling: Floats) -> None:
        """Under a dynamic wave, the pipe at fault may lie well below the place that shows it."""
        (diameter, up, down), sewer = design, self._tree.sewer
        depths = (found.heads - design[1:]) / diameter
        full, last = found.too_full > 0, sewer.drains_to < 0
        backed = full & (depths[1] > depths[0])
        below = np.isin(np.arange(len(full)), sewer.drains_to[backed & ~last])
        miss = np.maximum(found.too_full, 0.05 * below).clip(0, 0.25)
        self._limit("filling", "max", full | below, filling * (1 - _BEYOND) / (1 + miss))
        self._limit("invert_down", "min", backed & last, down + diameter * depths[1] * miss)
        choking = self._choking(found, depths)
        largest = diameter >= self._tree.sizes[-1]
        self._limit(
            "depth_up", "min", found.too_high & choking & largest, sewer.ground_up - up + _DEEPER
        )
        self._limit("diameter", "min", choking & ~largest, diameter + 1e-6)

    def _choking(self, found: Review, depths: Floats) -> Bools:
        """Below each high water, the surcharged pipes that lose the most head."""
        loss = np.maximum(found.heads[0] - found.heads[1], 1e-6)
        choking, drains_to = np.zeros(len(loss), bool), self._tree.sewer.drains_to
        for pipe in np.flatnonzero(found.too_high):
            path = [pipe]
            while depths[1, path[-1]] >= 1 and drains_to[path[-1]] >= 0:
                path.append(drains_to[path[-1]])
            choking[path] |= loss[path] >= _MAIN_CAUSE * loss[path].max()
        return choking

    def _limit(self, metric: str, side: Side, pipes: Bools, values: Floats) -> None:
        if pipes.any():
            self._earlier.append((self.flow, self._limits))
            tighter = np.fmin if side == "max" else np.fmax
            own = tighter(self._limits.get((metric, side), np.nan), np.where(pipes, values, np.nan))
            self._limits = self._limits | {(metric, side): own}
