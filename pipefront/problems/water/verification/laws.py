"""The laws that any true solution obeys. They hold whichever engine found it."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from pipefront.arrays import Bools, Floats
from pipefront.evaluators.water.epanet.corrections import STALLED, stated_lift
from pipefront.evaluators.water.epanet.states import EpanetStates
from pipefront.evaluators.water.reach import cut_off_junctions
from pipefront.networks.water.network import ONE_WAY, WaterNetwork
from pipefront.networks.water.toolkit import LinkState
from pipefront.problems.water.verification.findings import Finding, named
from pipefront.problems.water.verification.limits import unreached, unserved

_TRICKLE = 1e-5  # m³/s
_POWER_SHARE = 0.1
_LEVEL = 1e-3  # m


def laws_of(network: WaterNetwork) -> str:
    """Those that bear on a network, for the user to read."""
    one_way = np.isin(network.link_type, ONE_WAY)
    laws = {
        "flows balance at each junction": True,
        "closed links carry nothing": True,
        "each tank's volume balances its flows": len(network.tanks),
        "pumps give their stated power": network.stated_powers,
        "nothing flows back through a pump or check valve": one_way.any(),
        "no emitter draws water in": "emitters" in network.features,
    }
    return "; ".join(law for law, bears in laws.items() if bears)


def breaches(states: EpanetStates, closed: Bools) -> Iterator[Finding]:
    """`states` has every step, and `closed` marks the links that are out of service."""
    network, flow = states.network, states.flow
    unit, junctions = "gpm" if network.units.us else "L/s", named("junction", network.junctions)
    links = named("link", network.links)
    # A converged solution is exact but for what its last trial changed.
    slack = _TRICKLE + 2 * states.error[..., None] * np.abs(flow).sum(axis=-1, keepdims=True)
    served = np.asarray(~unserved(states).any(axis=-1, keepdims=True))
    sound_links, sound_junctions = _undisturbed(states, served)

    def beyond(values: Floats, limit: Floats | float, among: Bools) -> Floats:
        return np.where(among & (values > limit), values, 0)

    yield Finding("a closed link carries water", links, np.abs(flow) * closed, unit)
    lost = np.abs(_inflow(network, flow) - states.demand)
    yield Finding("flows do not balance", junctions, beyond(lost, slack, sound_junctions), unit)
    back = -flow * np.isin(network.link_type, ONE_WAY)
    yield Finding("water flows backwards", links, beyond(back, slack + STALLED, sound_links), unit)
    if "emitters" in network.features:
        drawn = beyond(-states.emitted, _TRICKLE / 10, sound_junctions)
        yield Finding("an emitter draws water in", junctions, drawn, unit)
    short = beyond(states.fire_missing[..., None], _TRICKLE, served)
    yield Finding("a fire is not delivered in full", ["its flow is short"], short, unit)
    if network.stated_powers:
        powered = list(network.stated_powers)
        error = beyond(_power_error(states), _POWER_SHARE, sound_links[..., powered])
        pumps = named("pump", network.links, powered)
        yield Finding("a pump's power is not the stated one", pumps, error, "%")
    if len(network.tanks):
        tanks = named("tank", network.nodes, network.tanks.tolist())
        yield Finding("a tank's flows miss its change in volume", tanks, _tank_error(states), unit)


def _undisturbed(states: EpanetStates, served: Bools) -> tuple[Bools, Bools]:
    """The links and the junctions that lie clear of a part where a customer is cut off.

    To serve that customer, EPANET draws water through the closed links around the part.
    """
    network, junctions = states.network, len(states.network.junctions)
    near = np.zeros((*served.shape[:2], len(network.nodes)), bool)
    near[..., :junctions] = unreached(states) & ~served
    links = near[..., network.start] | near[..., network.end]
    state, row, link = np.nonzero(links)
    near[state, row, network.start[link]] = near[state, row, network.end[link]] = True
    return ~links, ~near[..., :junctions]


def _inflow(network: WaterNetwork, flow: Floats) -> Floats:
    """What the links bring to each junction."""
    links = np.arange(len(network.links))
    places = np.concatenate([network.end, network.start]), np.tile(links, 2)
    incidence = csr_array((np.repeat([1.0, -1.0], len(links)), places))
    inflow = incidence[: len(network.junctions)] @ flow.reshape(-1, len(links)).T
    return inflow.T.reshape(*flow.shape[:2], -1)


def _power_error(states: EpanetStates) -> Floats:
    """As a share of the stated power, which goes with the cube of the speed."""
    network, pumps = states.network, np.array(list(states.network.stated_powers))
    ends = network.start[pumps], network.end[pumps]
    elevation = network.elevation[: len(network.junctions)]
    head = np.concatenate([states.pressure + elevation, states.source_head], axis=-1)
    flow = states.flow[..., pumps]
    given = flow * (head[..., ends[1]] - head[..., ends[0]])
    stated = stated_lift(network) * states.speed[..., np.searchsorted(network.pumps, pumps)] ** 3
    # A pump may stand still against a full tank, or a valve that lets nothing through.
    passable = states.is_open & ((states.link_state != LinkState.ACTIVE) | (states.flow > STALLED))
    passable[..., pumps] = stated > 0
    free = flow > STALLED
    for k in np.flatnonzero((~free & (stated > 0)).any(axis=(0, 1))):
        if not np.isin(pair := [ends[0][k], ends[1][k]], network.tanks).any():
            others = passable & (np.arange(len(network.links)) != pumps[k])
            junctions = [node for node in pair if node < len(elevation)]
            free[..., k] |= ~cut_off_junctions(network, others)[..., junctions].any(axis=-1)
    return np.abs(np.divide(given, stated, out=np.ones_like(given), where=free & (stated > 0)) - 1)


def _tank_error(states: EpanetStates) -> Floats:
    """The flow that comes from nowhere or vanishes, in the step that each state begins."""
    network, (volume, area, spills) = states.network, states.storage
    inflow = -states.supply[..., network.tanks - len(network.junctions)]
    span = np.diff(states.time, axis=0, append=states.time[-1:])[..., None]
    lost = inflow * span - np.diff(volume, axis=0, append=volume[-1:])
    lost = np.abs(np.where(spills, lost.clip(None, 0), lost))
    # Steps are whole seconds, and a tank that is all but empty or full is put there.
    slack = _LEVEL * area + 2 * np.abs(states.supply).max(axis=(0, 2))[:, None]
    return np.where(lost > slack, lost / span.clip(1), 0)
