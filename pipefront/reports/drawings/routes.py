"""The ways through a network along which long sections are drawn."""

from dataclasses import dataclass

import numpy as np

from pipefront.arrays import Bools, Floats, Ints
from pipefront.problems.views import Levels, NetworkMap

_MOST_MAINS = 4
_CONTEXT = 5
"""Unchanged links that are shown on each side of the works."""


@dataclass(frozen=True)
class SectionRoute:
    """In the direction of flow."""

    links: Ints
    nodes: Ints
    """One more than the links."""


def routes(network: NetworkMap) -> list[SectionRoute]:
    """The most important first. Of a network that is designed in part, those through that part."""
    if network.levels is None:
        return []
    found = _sewers(network) if network.is_sewer else _mains(network, network.levels)
    featured = network.featured
    return [_near(route, featured[route.links]) for route in found if featured[route.links].any()]


def _near(route: SectionRoute, featured: Bools) -> SectionRoute:
    """From a little above its first featured link to a little below its last."""
    first, last = np.flatnonzero(featured)[[0, -1]]
    first, end = max(first - _CONTEXT, 0), min(last + 1 + _CONTEXT, len(featured))
    return SectionRoute(route.links[first:end], route.nodes[first : end + 1])


def _sewers(network: NetworkMap) -> list[SectionRoute]:
    """The main sewer from its farthest head, then each branch down to where it joins."""
    leaving = np.full(len(network.nodes), -1)
    widest_last = np.argsort(np.nan_to_num(network.diameter), kind="stable")
    carrying_on = widest_last[~np.isin(widest_last, network.detached)]
    leaving[network.start[carrying_on]] = carrying_on
    leaving[np.equal(network.roles, "outlet")] = -1
    length = np.nan_to_num(network.length)
    return [
        SectionRoute(links, np.append(network.start[links], network.end[links[-1]]))
        for links in _branches(leaving[network.end], length, [])
        if length[links].sum() > 0
    ]


def _mains(network: NetworkMap, levels: Levels) -> list[SectionRoute]:
    """From a source to the junction with the least pressure, then the longest branches."""
    if levels.fed_by is None or not len(fed := np.flatnonzero(levels.fed_by >= 0)):
        return []
    links = levels.fed_by[fed]
    upper = network.start[links] + network.end[links] - fed
    place = np.full(len(network.nodes), -1)
    place[fed] = np.arange(len(fed))
    head = levels.water[links, (network.end[links] == fed).astype(int)]
    length = np.nan_to_num(network.length[links])
    wanted = network.featured[links]
    # A pump's suction has a low pressure too, and serves nobody.
    ends = ~np.isin(fed, upper) & (wanted | ~wanted.any())
    pressure = np.where(ends, np.nan_to_num(head - levels.ground[fed], nan=np.inf), np.inf)
    branches = _branches(place[upper], length * wanted, [int(pressure.argmin())])
    return [
        SectionRoute(links[rows[::-1]], np.append(upper[rows[-1]], fed[rows[::-1]]))
        for rows in branches[:_MOST_MAINS]
        if length[rows].sum() > 0
    ]


def _branches(onward: Ints, length: Floats, first: list[int]) -> list[Ints]:
    """Paths that together hold every link once: those from `first`, then the longest.

    `onward` is each link's next, or −1. It may run in circles.
    """
    following, reach = onward.tolist(), [-1.0] * len(onward)
    for link in range(len(following)):
        trail = []
        while link >= 0 and reach[link] < 0:
            trail.append(link)
            reach[link], link = 0.0, following[link]
        total = reach[link] if link >= 0 else 0.0
        for link in reversed(trail):
            reach[link] = total = total + float(length[link]) + 1e-6
    taken, paths = [False] * len(following), []
    for link in [*first, *np.argsort(np.negative(reach), kind="stable").tolist()]:
        path = []
        while link >= 0 and not taken[link]:
            path.append(link)
            taken[link], link = True, following[link]
        if path:
            paths.append(np.array(path))
    return paths[: len(first)] + sorted(paths[len(first) :], key=lambda path: -length[path].sum())
