"""Where the manholes of one stretch of street stand. Chainages are in the coordinates' unit."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from pipefront.arrays import Floats

_WOBBLE = 1.0
"""A line that strays by less than this (m) was meant to be straight."""
_SHORTEST = 5.0
"""No bend or dip gets a manhole of its own so near (m) to another."""


@dataclass(frozen=True)
class ManholeRules:
    metre: float
    """In the coordinates' unit. The lengths below are in metres."""
    spacing: float
    bend_angle: float
    ground_tolerance: float

    def chainages(self, line: Any, profile: Floats) -> Floats:
        """Of all its manholes, with both ends. `profile` has rows of chainage and ground level."""
        stations = [0.0, line.length]
        for bend in self._bends(line):
            if np.abs(np.subtract(stations, bend)).min() >= _SHORTEST * self.metre:
                stations.append(bend)
        fewest = 3 if line.is_closed and len(stations) == 2 else 1
        found = [0.0]
        for start, end in pairwise(sorted(stations)):
            pipes = max(int(np.ceil((end - start) / self.metre / self.spacing - 1e-6)), fewest)
            for low, high in pairwise(np.linspace(start, end, pipes + 1)):
                found += [*self._grade_breaks(profile, low, high), high]
        return np.array(found)

    def _bends(self, line: Any) -> Floats:
        """The sharpest first."""
        corners = np.array(line.simplify(_WOBBLE * self.metre).coords) @ [1, 1j]
        legs = np.diff(corners)
        turn = np.degrees(np.abs(np.angle(legs[1:] * legs[:-1].conj())))
        sharp = np.argsort(-turn, kind="stable")[: np.count_nonzero(turn > self.bend_angle)]
        vertices = np.array(line.coords)
        at = np.abs(corners[1 + sharp, None] - vertices @ [1, 1j]).argmin(axis=1)
        return chainage_of(vertices)[at]

    def _grade_breaks(self, profile: Floats, start: float, end: float) -> list[float]:
        """A straight pipe would lie too deep under a hump, or come out of the ground in a dip."""
        margin = _SHORTEST * self.metre
        along, ground = profile[
            (profile[:, 0] >= start + margin) & (profile[:, 0] <= end - margin)
        ].T
        if not len(along):
            return []
        straight = np.interp(along, [start, end], np.interp([start, end], *profile.T))
        gap = np.abs(ground - straight)
        if gap.max() <= self.ground_tolerance:
            return []
        at = float(along[gap.argmax()])
        return [*self._grade_breaks(profile, start, at), at, *self._grade_breaks(profile, at, end)]


def chainage_of(vertices: Floats) -> Floats:
    return np.append(0, np.hypot(*np.diff(vertices, axis=0).T).cumsum())
