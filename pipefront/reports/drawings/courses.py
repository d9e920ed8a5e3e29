"""Where links run on a map. All are worked at once, as one array of points."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.problems.views import NetworkMap

EXTENT = 1000.0
"""The longer side of a map on the page."""
FEW_LINKS = 150
"""With more, a map is drawn larger, and only some links have arrows."""


@dataclass(frozen=True)
class Courses:
    points: Floats
    """(points, 2): those of each link in turn, from its start to its end."""
    first: Ints
    """Per link, the place of its first point; and lastly the number of points."""

    @classmethod
    def of(cls, network: NetworkMap, position: Floats, bends: dict[int, Floats]) -> "Courses":
        counts = np.full(len(network.links), 2)
        counts[list(bends)] += np.array([len(points) for points in bends.values()], int)
        first = np.append(0, counts.cumsum())
        points = np.empty((first[-1], 2))
        points[first[:-1]], points[first[1:] - 1] = position[network.start], position[network.end]
        for link, between in bends.items():
            points[first[link] + 1 : first[link + 1] - 1] = between
        return cls(points, first)

    @cached_property
    def _travelled(self) -> Floats:
        """To each point, with a step of 1 from one link to the next."""
        steps = np.hypot(*np.diff(self.points, axis=0).T)
        steps[self.first[1:-1] - 1] = 1
        return np.append(0, np.nan_to_num(steps).cumsum())

    @property
    def lengths(self) -> Floats:
        return self._travelled[self.first[1:] - 1] - self._travelled[self.first[:-1]]

    def at(self, share: float | Floats) -> tuple[Floats, Floats]:
        """Per link, the point this share along it, and its bearing there in degrees."""
        goal = self._travelled[self.first[:-1]] + share * self.lengths
        leg = np.clip(
            np.searchsorted(self._travelled, goal), self.first[:-1] + 1, self.first[1:] - 1
        )
        way = self.points[leg] - self.points[leg - 1]
        short = (self._travelled[leg] - goal) / np.maximum(np.hypot(*way.T), 1e-12)
        return self.points[leg] - short[:, None] * way, np.degrees(np.arctan2(*way.T))

    def starting_at(self, share: Floats) -> "Courses":
        """Each without this share of its length at its start."""
        link = np.repeat(np.arange(len(share)), np.diff(self.first))
        goal = self._travelled[self.first[:-1]] + share * self.lengths
        before = (self._travelled < goal[link])[:, None]
        return Courses(np.where(before, self.at(share)[0][link], self.points), self.first)

    def strung(self) -> Floats:
        """(2, points): with a NaN after each link."""
        return np.insert(self.points, self.first[1:], np.nan, axis=0).T.copy()

    def apart(self) -> list[Floats]:
        return np.split(self.points, self.first[1:-1])

    def metres_in_unit(self, network: NetworkMap) -> float:
        """As the links' lengths tell it. NaN if they do not."""
        known = (self.lengths > 0) & (network.length > 0)
        return (
            float(np.median(network.length[known] / self.lengths[known])) if known.any() else np.nan
        )
