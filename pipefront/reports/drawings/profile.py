"""The levels along one route, and the band of figures that a long section sets under them."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from pipefront.arrays import Array, Floats
from pipefront.networks.units import EVERYDAY, FOOT, INCH
from pipefront.problems.views import Levels, NetworkMap
from pipefront.reports.drawings.routes import SectionRoute
from pipefront.reports.drawings.schedules import Structures, links_at


@dataclass(frozen=True)
class Profile:
    """Every field has a row per link, and those with two columns are of its two ends. In metres."""

    links: Array
    kinds: Array
    designed: Array
    diameter: Floats
    nodes: Array
    roles: Array
    chainage: Floats
    ground: Floats
    invert: Floats
    """NaN throughout for mains."""
    water: Floats
    pressure: Floats
    """At the ground's level, as a head of water."""
    terrain: Array
    """Each is (points, 2): chainage and ground level, with both ends."""
    branches: Array
    """Each is (pipes, 2): the invert and the diameter of those that join from the side."""
    crossings: Array
    """Each is (crossings, 3): chainage, and the levels between which a pipe may not pass."""
    floor: Floats
    """The lowest invert in each manhole."""

    def __len__(self) -> int:
        return len(self.links)

    def __getitem__(self, rows: slice) -> "Profile":
        return replace(self, **{f.name: getattr(self, f.name)[rows] for f in fields(self)})

    @property
    def length(self) -> Floats:
        return self.chainage[:, 1] - self.chainage[:, 0]

    @cached_property
    def extremes(self) -> tuple[Floats, Floats]:
        """Per link, the lowest and the highest level that is drawn."""
        crown = self.invert + np.nan_to_num(self.diameter)[:, None]
        known = np.hstack([self.floor, crown, self.water])
        levels = [np.append(own, terrain[:, 1]) for own, terrain in zip(known, self.terrain)]
        low, high = (np.array([f.reduce(own) for own in levels]) for f in (np.fmin, np.fmax))
        return low, high


class Profiler:
    """Takes the profiles of a network's routes."""

    def __init__(self, network: NetworkMap, levels: Levels) -> None:
        self._network, self._levels = network, levels
        count = len(network.links)
        self._invert = np.full((count, 2), np.nan) if levels.invert is None else levels.invert
        self._designed = np.ones(count, bool) if network.designed is None else network.designed
        self._structures = structures = Structures.of(network)
        self._floor = structures.floors(network, self._invert)
        self._arrivals = links_at(network.end, len(network.nodes))
        self._names, self._roles = np.array([structures.names, structures.roles], object)

    def profile(self, route: SectionRoute) -> Profile:
        network, levels, links = self._network, self._levels, route.links
        nodes = np.column_stack([route.nodes[:-1], route.nodes[1:]])
        against = (network.start[links] != nodes[:, 0])[:, None]
        stations = np.where(against, nodes, np.c_[self._structures.start[links], nodes[:, 1]])
        length = np.nan_to_num(network.length[links])
        chainage = np.column_stack([length.cumsum() - length, length.cumsum()])
        terrain, branches, crossings = np.empty((3, len(links)), object)
        for row, link in enumerate(links.tolist()):
            first, last = np.column_stack([chainage[row], levels.ground[nodes[row]]])
            between = np.add(levels.profiles.get(link, np.empty((0, 2))), [first[0], 0])
            terrain[row] = np.vstack([first, between, last])
            crossings[row] = np.add(levels.crossings.get(link, np.empty((0, 3))), [first[0], 0, 0])
            others = [other for other in self._arrivals[nodes[row, 1]] if other != link]
            branches[row] = np.column_stack([self._invert[others, 1], network.diameter[others]])
        water = np.where(against, levels.water[links, ::-1], levels.water[links])
        return Profile(
            links=np.array([network.links[link] for link in links], object),
            kinds=np.array([network.kind(link) for link in links], object),
            designed=self._designed[links],
            diameter=network.diameter[links],
            nodes=self._names[stations],
            roles=self._roles[stations],
            chainage=chainage,
            ground=levels.ground[nodes],
            invert=self._invert[links],
            water=water,
            pressure=(water - levels.ground[nodes]) * levels.specific_gravity,
            terrain=terrain,
            branches=branches,
            crossings=crossings,
            floor=self._floor[stations],
        )


def at_stations(pairs: Array) -> Array:
    """The values at links' ends as one for each node: that of the link which leaves it."""
    return np.append(pairs[:, 0], pairs[-1, 1])


@dataclass(frozen=True)
class BandRow:
    """A row of the band: a text for each link, or else for each node."""

    heading: str
    texts: list[str]
    arriving: list[str] | None = None
    """For each node, what stands on the left of its line. `texts` then stand on the right."""


def band(
    profile: Profile, water_name: str | None, us: bool, decimals: int
) -> tuple[list[BandRow], list[BandRow]]:
    """The rows of the links and those of the nodes, from the top down. Inverts have `decimals`."""
    unit, size = ("ft", FOOT) if us else ("m", 1.0)

    def texts(values: Floats, decimals: int, size: float = size) -> list[str]:
        return [f"{v / size:z.{decimals}f}" if np.isfinite(v) else "" for v in values]

    bores = profile.diameter / (INCH if us else 1e-3)
    sizes = [f"{round(d, 1):g}" if d > 0 else kind for d, kind in zip(bores, profile.kinds)]
    lengths = texts(np.where(profile.length > 0, profile.length, np.nan), 1)
    links = [BandRow("Pipe", list(profile.links)), BandRow(f"Size ({'in' if us else 'mm'})", sizes)]
    nodes = [BandRow(f"Ground ({unit})", texts(at_stations(profile.ground), 2))]
    if water_name:
        heading = f"{water_name.capitalize().removesuffix(' level')} ({unit})"
        nodes.append(BandRow(heading, texts(at_stations(profile.water), 2)))
    if np.isfinite(profile.invert).any():
        links.append(BandRow("Grade", _grades(profile, us)))
        leaving, arriving = (texts(end, decimals) for end in profile.invert.T)
        nodes.append(BandRow(f"Invert ({unit})", [*leaving, ""], ["", *arriving]))
    else:
        pressure = at_stations(profile.pressure)
        psi = EVERYDAY["psi"].factor
        nodes.append(
            BandRow(f"Pressure ({'psi' if us else 'm'})", texts(pressure, 1, psi if us else 1))
        )
    chainage = at_stations(profile.chainage)
    if us:
        last = BandRow(
            "Station", [f"{c // 100:.0f}+{c % 100:04.1f}" for c in (chainage / FOOT).round(1)]
        )
    else:
        last = BandRow("Chainage (m)", texts(chainage, 1))
    return [*links, BandRow(f"Length ({unit})", lengths)], [*nodes, last]


def _grades(profile: Profile, us: bool) -> list[str]:
    """As 1:200, or in US practice as 0.50%."""
    with np.errstate(all="ignore"):
        slopes = (profile.invert[:, 0] - profile.invert[:, 1]) / profile.length
    return [
        "pumped" if kind == "force main" else grade_text(slope, us)
        for slope, kind in zip(slopes, profile.kinds)
    ]


def grade_text(slope: float, us: bool) -> str:
    if not np.isfinite(slope):
        return ""
    if us or slope < 1e-5:
        return f"{100 * slope:z.2f}%"
    return f"1:{1 / slope:.{int(slope > 0.01005)}f}"
