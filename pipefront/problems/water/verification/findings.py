"""What may be amiss in a run, at some elements, times and rows.

That is what EPANET warns of, a breach of the laws that any true solution obeys, and a limit of the
study that only a second engine finds broken.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from pipefront.arrays import Array, Bools, Floats
from pipefront.evaluators.water.epanet.engine import EpanetStates
from pipefront.evaluators.water.epanet.steps import STALLED
from pipefront.evaluators.water.reach import cut_off_junctions
from pipefront.networks import units
from pipefront.networks.water.devices import stated_lifts
from pipefront.networks.water.network import ONE_WAY, WaterNetwork
from pipefront.networks.water.toolkit import LinkState
from pipefront.problems.goals import CASES_HELD
from pipefront.problems.margins import TOLERANCE, clock
from pipefront.problems.metrics import Batch
from pipefront.problems.water.verification.limits import unreached, unserved

_MOST_NAMED = 4
_SHORT = 1e-3  # Of its demand.
_TRICKLE = 1e-5  # m³/s
_POWER_SHARE = 0.1
_LEVEL = 1e-3  # m
_HEAD_SLACK = 0.001  # m
_SLACK = 1e-3  # Of any other limit.
_NOT_JUDGED = {CASES_HELD, "customers_cut_off", "pump_runout"}
"""A share is no value of one run, and the other two are found by element."""


@dataclass(frozen=True)
class Finding:
    what: str
    """Such as `a pump runs past the end of its curve`."""
    ids: Sequence[str]
    """Each with its kind, such as `pump P1`."""
    size: Array
    """(states, rows, elements): how bad it is, in SI, or only whether; 0 where all is well."""
    unit: str | None = None
    """In which to show the size, if that tells anything."""


def named(kind: str, ids: Sequence[str], places: Sequence[int] | None = None) -> list[str]:
    return [f"{kind} {ids[k]}" for k in (range(len(ids)) if places is None else places)]


@dataclass(frozen=True)
class Place:
    """Names the load case of some states, and each of their rows."""

    case: str = ""
    label: Callable[[int], str] = lambda row: ""
    """Such as `fire at J-12`."""
    period: bool = False
    """Whether this is the run behind the case's metrics of tanks and energy."""

    @property
    def name(self) -> str:
        case = f"load case '{self.case}'" if self.case else "the base case"
        return f"the period of {case}" if self.period else case

    def when(self, states: EpanetStates, state: int | None, row: int) -> str:
        """Such as ` at 3:00 (fire at J-12)`. An instant has no time."""
        times, label = states.start + states.time[:, row], self.label(row)
        at = f" at {clock(times[state])}" if state is not None and times[-1] else ""
        return at + f" ({label})" * bool(label)

    def describe(self, finding: Finding, states: EpanetStates, rows: Bools | None = None) -> str:
        """The worst elements, each where it is worst. Nothing if all is well in these rows."""
        size = np.where((states.converged if rows is None else rows)[:, None], finding.size, 0)
        if not size.any():
            return ""
        worst, entries, timed = size.max(axis=(0, 1)), [], len(size) == len(states.time)
        elements = np.argsort(-worst, kind="stable")[: np.count_nonzero(worst)]
        for element in elements[:_MOST_NAMED]:
            state, row = np.unravel_index(size[..., element].argmax(), size.shape[:2])
            amount = "" if finding.unit is None else f" by {_amount(worst[element], finding.unit)}"
            when = self.when(states, int(state) if timed else None, int(row))
            entries.append(finding.ids[element] + amount + when)
        more = f" and {len(elements) - _MOST_NAMED:,} more" if len(elements) > _MOST_NAMED else ""
        return f"{finding.what}: {', '.join(entries)}{more}"


def _amount(value: float, symbol: str) -> str:
    number = value * 100 if symbol == "%" else value / units.unit(symbol).factor
    return f"{number:{'.3g' if number < 999 else ',.0f'}}{' ' * (symbol != '%')}{symbol}".strip()


def cut_off(states: EpanetStates, among: Bools) -> Finding:
    junctions = named("junction", states.network.junctions)
    return Finding("a customer is cut off", junctions, unserved(states) & among)


def runout(states: EpanetStates) -> Finding:
    pumps = named("pump", states.network.links, states.network.pumps.tolist())
    past = np.where(states.past_curve > TOLERANCE, states.past_curve, 0)
    return Finding("a pump runs past the end of its curve", pumps, past, "%")


def unsettled(states: EpanetStates) -> Finding:
    cause = "links still opened and closed when the trials ran out"
    return Finding("the solution may be unstable", [cause], states.unsettled[..., None])


def epanet_warnings(states: EpanetStates) -> Iterator[Finding]:
    """All but `cut_off` and `runout`, which make a design infeasible."""
    network, state = states.network, states.link_state
    junctions, valves = named("junction", network.junctions), named("valve", network.links)
    supplied = (states.required > 0) & ~unserved(states)
    suction = -states.pressure.clip(None, 0) * network.specific_gravity * supplied
    unit = "psi" if network.units.us else "m"
    yield Finding("a customer's pressure is below zero", junctions, suction, unit)
    if states.delivered is not states.required:
        short = 1 - np.divide(
            states.delivered, states.required, out=np.ones_like(suction), where=supplied
        )
        what = "a customer gets less than its demand"
        yield Finding(what, junctions, short * (short > _SHORT), "%")
    pumps = named("pump", network.links, network.pumps.tolist())
    stalled = state[..., network.pumps] == LinkState.NO_HEAD
    yield Finding("a pump cannot deliver the head", pumps, stalled)
    idle = (states.speed > 0) & (states.flow[..., network.pumps] < STALLED)
    idle &= np.isin(network.pumps, list(network.stated_powers))
    yield Finding("a pump of stated power is on, but moves no water", pumps, idle)
    yield Finding("a valve cannot deliver its flow", valves, state == LinkState.NO_FLOW)
    yield Finding("a valve cannot deliver its pressure", valves, state == LinkState.NO_PRESSURE)
    yield unsettled(states)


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
    stated = stated_lifts(network) * states.speed[..., np.searchsorted(network.pumps, pumps)] ** 3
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


def newly_broken(first: Batch, second: Batch, case: str) -> Iterator[Finding]:
    """The limits of a case that the first batch meets, and the second misses by more than noise."""
    problem = first.problem
    for limit in problem.constraints:
        if limit.case != case or limit.gap.names & _NOT_JUDGED:
            continue
        with np.errstate(all="ignore"):
            met = (limit.excess(first) <= TOLERANCE * limit.scale).all(axis=(0, 2))
            excess = limit.excess(second)
        per, shown = limit.gap.per, limit.limit.unit or limit.value.unit
        ids = named(per, problem.elements[per]) if per else ["the network"]
        is_head = limit.gap.dimension == units.unit("m").dimension
        slack = _HEAD_SLACK if is_head else _SLACK * limit.scale
        size = np.where(met[:, None] & (excess > slack), excess, 0)
        yield Finding(f"'{limit.text}' is missed", ids, size, shown)
