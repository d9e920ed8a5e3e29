"""Where EPANET 2.3.5 departs from physics or from its own manual, and what puts it right.

Even a plain project drops its disabled controls, which 2.3.5 obeys on a junction's pressure.
"""

from typing import NamedTuple

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.evaluators.compiled.compiling import inlined
from pipefront.evaluators.water.epanet import calls as en
from pipefront.evaluators.water.epanet.calls import Toolkit, link_value, node_value
from pipefront.evaluators.water.reach import root
from pipefront.networks.units import FOOT
from pipefront.networks.water.devices import stated_lifts
from pipefront.networks.water.network import WaterNetwork
from pipefront.networks.water.toolkit import Link, LinkState, Node, Option, Project

STALLED = 2e-4
"""A pump that moves less than this, in m³/s, stands still."""
_BRIM = 0.0005 * FOOT  # A tank this near a limit is at it, as in EPANET 2.2.
_NOISE = 1e-9
_FLOW, _SETTING, _STATE = map(int, (Link.FLOW, Link.SETTING, Link.STATE))
_HEAD, _FLOOR, _VOLUME, _INFLOW = map(int, (Node.HEAD, Node.ELEVATION, Node.VOLUME, Node.DEMAND))
_LIMIT_VOLUMES = int(Node.MIN_VOLUME), int(Node.MAX_VOLUME)


class Corrected(NamedTuple):
    """The tanks and pumps that a run corrects, by EPANET's indices and in the file's units."""

    tanks: Ints
    brim: float
    volume_per_flow: float
    """What one unit of flow moves in a second."""
    pumps: Ints
    """(pumps, 3), of those with a stated power: the link, its inlet and its outlet."""
    lift: Floats
    """The flow times the head that each should give."""
    stalled: float
    ends: Ints
    """(links, 2), with 0 for any reservoir or tank."""
    parent: Ints
    """Scratch, per junction."""


def correct(project: Project, network: WaterNetwork) -> None:
    # Read from a file, a power in kW is converted to horsepower twice. Set here, it is once.
    for pump, power in network.stated_powers.items():
        project.call("setlinkvalue", pump + 1, Link.STATED_POWER, power)
    # By default, an emitter under suction draws in water from nowhere.
    project.call("setoption", Option.BACKFLOW, 0.0)


def may_differ(network: WaterNetwork, duration: float) -> bool:
    """Whether the corrections can change a run in which no pump had to be restarted."""
    tanks_move = duration and len(network.tanks)
    in_kilowatts = network.stated_powers and not network.units.us
    return bool(in_kilowatts or "emitters" in network.features or tanks_move)


def corrected_in(network: WaterNetwork, number: Ints, plain: bool) -> Corrected:
    """`number` is each node's index in the project. A plain run corrects none."""
    units, junctions = network.units, len(network.junctions)
    ends = np.column_stack([network.start, network.end])
    pumps = np.array(list(network.stated_powers), np.int64)
    watched = ~np.isin(ends[pumps], network.tanks).any(axis=1) & (not plain)
    return Corrected(
        tanks=number[network.tanks[:0] if plain else network.tanks],
        brim=_BRIM / units.length,
        volume_per_flow=units.flow / units.length**3,
        pumps=np.column_stack([pumps + 1, number[ends[pumps]]])[watched],
        lift=stated_lifts(network)[watched] / (units.flow * units.length),
        stalled=STALLED / units.flow,
        ends=np.where(ends < junctions, ends + 1, 0).astype(np.int64),
        parent=np.zeros(junctions + 1, np.int64),
    )


@inlined
def settle_tanks(toolkit: Toolkit, corrected: Corrected, levels: Floats, scratch: Floats) -> bool:
    """Put each tank that is all but empty or full exactly there. Whether any moved.

    Steps are whole seconds, so a tank stops a hair short of its limit. EPANET then lets it supply,
    or take in, water for the whole of the next step.
    """
    moved = False
    for k in range(len(corrected.tanks)):
        node = corrected.tanks[k]
        level = node_value(toolkit, node, _HEAD, scratch)
        level -= node_value(toolkit, node, _FLOOR, scratch)
        volume = node_value(toolkit, node, _VOLUME, scratch)
        in_a_second = node_value(toolkit, node, _INFLOW, scratch) * corrected.volume_per_flow
        for side in range(2):
            upward = 2 * side - 1
            gap = upward * (levels[k, side] - level)
            room = upward * (node_value(toolkit, node, _LIMIT_VOLUMES[side], scratch) - volume)
            if gap < corrected.brim or room < upward * in_a_second:
                en.set_node(toolkit, node, Node.TANK_LEVEL.value, levels[k, side])
                moved |= gap > _NOISE
    return moved


@inlined
def _passes(toolkit: Toolkit, corrected: Corrected, link: int, scratch: Floats) -> bool:
    """A stalled pump does, since two in series stall together. A valve that holds does not."""
    state = link_value(toolkit, link, _STATE, scratch)
    if state == LinkState.ACTIVE.value:
        return link_value(toolkit, link, _FLOW, scratch) >= corrected.stalled
    if state == LinkState.SHUT_FOR_NOW.value:
        for k in range(len(corrected.pumps)):
            if corrected.pumps[k, 0] == link:
                return True
    return state >= LinkState.OPEN.value


@inlined
def _is_free(toolkit: Toolkit, corrected: Corrected, pump: int, scratch: Floats) -> bool:
    """Whether both ends of a pump reach a source by other ways, so that water could pass it."""
    parent = corrected.parent
    for node in range(len(parent)):
        parent[node] = node
    for link in range(1, len(corrected.ends) + 1):
        if link != pump and _passes(toolkit, corrected, link, scratch):
            one = root(parent, corrected.ends[link - 1, 0])
            other = root(parent, corrected.ends[link - 1, 1])
            parent[max(one, other)] = min(one, other)
    return (
        root(parent, corrected.ends[pump - 1, 0]) == root(parent, corrected.ends[pump - 1, 1]) == 0
    )


@inlined
def restart_pumps(toolkit: Toolkit, corrected: Corrected, scratch: Floats) -> bool:
    """Give each pump that falls short of its stated power its first flow again. Whether any did.

    If a trial takes such a pump's flow to nothing, EPANET 2.3 never lets it recover.
    """
    restarted = False
    for k in range(len(corrected.pumps)):
        pump = corrected.pumps[k, 0]
        speed = link_value(toolkit, pump, _SETTING, scratch)
        lift = node_value(toolkit, corrected.pumps[k, 2], _HEAD, scratch)
        lift -= node_value(toolkit, corrected.pumps[k, 1], _HEAD, scratch)
        weak = link_value(toolkit, pump, _FLOW, scratch) * lift < 0.9 * corrected.lift[k] * speed**3
        is_on = speed > 0 and link_value(toolkit, pump, _STATE, scratch) != LinkState.CLOSED.value
        if is_on and weak and _is_free(toolkit, corrected, pump, scratch):
            en.set_link(toolkit, pump, Link.STATUS.value, 0.0)
            en.set_link(toolkit, pump, _SETTING, speed)
            restarted = True
    return restarted
