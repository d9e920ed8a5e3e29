"""A network to be linearised: spans between nodes, each losing (flow / conveyance)ⁿ of head."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pipefront.arrays import Array, Floats, Ints
from pipefront.evaluators.compiled.lanes import LANES, lane_rows
from pipefront.evaluators.compiled.star_mesh import Mesh, mesh_entries, plan_mesh
from pipefront.evaluators.water.headloss import HAZEN_EXPONENT, LossLaw
from pipefront.evaluators.water.hydraulics import LinkOptions
from pipefront.networks.water.network import Formula

ABSENT = 1e-9
"""The conveyance of a pipe that is not laid. It still has a sensitivity."""
DEEPEST = 8
"""The most limits that one lane can monitor."""
_EXPONENTS = {Formula.HAZEN_WILLIAMS: HAZEN_EXPONENT, Formula.DARCY_WEISBACH: 1.92}


class Role(IntEnum):
    """How a link answers a change around it. A valve holds only while it throttles."""

    PIPE = 0
    ONE_WAY_PIPE = 1
    PUMP = 2
    LOSS = 3
    LINEAR = 4
    """It stands for part of a network, and its weight is its conductance."""
    HOLDS_FLOW = 5
    HOLDS_START = 6
    HOLDS_END = 7


class LinearNetwork(NamedTuple):
    """A span is a link with any pipe that may be laid beside it. Nodes are in the mesh's order."""

    exponent: float
    mesh: Mesh
    place: Ints
    """Per node of the network."""
    sources: Ints
    start: Ints
    end: Ints
    entry: Ints
    """Per span, where it lies in the mesh."""
    role: Ints
    shutoff: Floats
    """Per span, the head of a pump at no flow; 0 where that is not known."""
    valves: Ints
    """The spans that may hold a head."""
    one_way: Ints
    """Those with a check valve."""
    first_link: Ints
    link: Ints
    """The links of each span."""
    span: Ints
    """Per link."""
    variable: Ints
    """Per link; −1 for one that stays as it is."""
    first_span: Ints
    sized: Ints
    """The spans that each variable sizes."""
    conveyance: Floats
    """(links, options)."""
    pace: Floats
    """(links, options): conveyance over area; 0 for a pipe that is not laid."""


class Block(NamedTuple):
    """The solution in `LANES` states. Each array is rows of lanes."""

    weight: Floats
    """Per link, the factor on its conveyance: 0 if closed, and else what fits the solved state."""
    narrowness: Floats
    """Per span, 1 over its conveyance; 0 where the flow is fixed."""
    lift: Floats
    flow: Floats
    share: Floats
    """Per span, the part that it would carry of a small flow sent from its start to its end."""
    head: Floats
    demand: Floats
    pin: Floats
    """Per node, a great conductance where the head is held."""

    @classmethod
    def fit_for(cls, network: LinearNetwork) -> "Block":
        sizes = [len(network.link), *4 * [len(network.start)], *3 * [len(network.place)]]
        return cls(*map(lane_rows, sizes))


class Scratch(NamedTuple):
    conductance: Floats
    """Per span."""
    mesh: Floats
    factors: Floats
    solution: Floats
    """Per node."""
    row: Floats
    """Per level of monitored limits."""
    place: Array

    @classmethod
    def fit_for(cls, network: LinearNetwork) -> "Scratch":
        entries = len(network.mesh.other) + 1
        sizes = len(network.start), entries, entries, len(network.place), DEEPEST
        return cls._make([*map(lane_rows, sizes), np.zeros(len(network.place), np.uint32)])


class LinkTable(NamedTuple):
    """What a network is laid out from. A parallel pipe runs the same way as the one `beside` it."""

    start: Ints
    end: Ints
    role: Ints
    shutoff: Floats
    beside: Ints
    variable: Ints
    conveyance: Floats
    pace: Floats


def power_laws(law: LossLaw, options: LinkOptions, role: Ints) -> tuple[float, Floats, Floats]:
    """The exponent, and each link's conveyance and pace by option. They are exact at 1 m/s."""
    exponent, area = _EXPONENTS.get(law.formula, 2.0), np.pi / 4 * options.diameter**2
    laid = (area > 0) & (role <= Role.ONE_WAY_PIPE)[:, None]
    with np.errstate(all="ignore"):
        pace = law.loss(area.T, options.diameter.T, options.roughness.T).T ** (-1 / exponent)
        pace = np.where(laid, pace, 0.0)
    return exponent, np.maximum(pace * area, ABSENT), pace


def lay_out(
    nodes: int, junctions: int, variables: int, exponent: float, links: LinkTable
) -> LinearNetwork:
    link_start, link_end, role, shutoff, beside = links[:5]
    leading, span = np.unique(
        np.where(beside < 0, np.arange(len(beside)), beside), return_inverse=True
    )
    mesh, place = plan_mesh(nodes, link_start[leading], link_end[leading])
    start, end = place[link_start[leading]], place[link_end[leading]]
    designed = np.flatnonzero(links.variable >= 0)
    variable, sized = np.unique([links.variable[designed], span[designed]], axis=1)
    link = np.argsort(span, kind="stable")
    return LinearNetwork(
        exponent=exponent,
        mesh=mesh,
        place=place,
        sources=place[junctions:].copy(),
        start=start,
        end=end,
        entry=mesh_entries(mesh, start, end),
        role=role[leading].astype(np.int64),
        shutoff=shutoff[leading],
        valves=np.flatnonzero(role[leading] >= Role.HOLDS_START),
        one_way=np.flatnonzero(role[leading] == Role.ONE_WAY_PIPE),
        first_link=np.searchsorted(span[link], np.arange(len(leading) + 1)),
        link=link,
        span=span,
        variable=np.array(links.variable, np.int64),
        first_span=np.searchsorted(variable, np.arange(variables + 1)),
        sized=sized.copy(),
        conveyance=np.ascontiguousarray(links.conveyance),
        pace=np.ascontiguousarray(links.pace),
    )


def blocks_for(lanes: int) -> int:
    return -(-lanes // LANES)
