"""When links open, close and regulate of themselves, by the conditions that EPANET documents."""

from pipefront.evaluators.compiled.compiling import inlined
from pipefront.evaluators.compiled.lanes import Lanes, full, load, maximum, update, where
from pipefront.evaluators.water.kernel.model import (
    ACTIVE,
    CLOSED,
    CLOSED_RESISTANCE,
    FIRST_PIECE,
    FLOW_MARGIN,
    HEAD_MARGIN,
    HELD,
    OPEN,
    SHUTOFF,
    STALLED,
    USUAL_FLOW,
    NodalModel,
    Record,
    Workspace,
)
from pipefront.networks.water.devices import NO_SETTING
from pipefront.networks.water.network import LinkType

_PULL = 30.48  # m. A stalled pump restarts if its outlet falls this far below its inlet.
_MOST_RESTART_ITERATIONS = 20
_LEAKS = 5  # A stalled pump feeds no more than what this many closed links let by.


@inlined
def set_status(device: Record, work: Workspace, k: int, lanes: Lanes, status: Lanes) -> None:
    """A pump that starts does so from its usual flow."""
    if device.kind == LinkType.PUMP.value:
        starts = lanes & (load(work.status, k) < OPEN) & (status >= OPEN)
        usual = load(work.curve, device.curve + USUAL_FLOW) * load(work.setting, k)
        update(work.flow, k, starts, usual)
    update(work.status, k, lanes, status)


@inlined
def _regulator(
    device: Record, status: Lanes, target: Lanes, flow: Lanes, before: Lanes, after: Lanes
) -> Lanes:
    """A sustaining valve is a reducing one with its heads negated and its ends exchanged."""
    reopens = before > after + HEAD_MARGIN
    if device.kind == LinkType.PSV.value:
        before, after, target = -after, -before, -target
    short = before - device.minor * flow * flow < target - HEAD_MARGIN
    stays_active = where(status == ACTIVE, ~short, after >= target + HEAD_MARGIN)
    flowing = where(flow < -FLOW_MARGIN, HELD, where(stays_active, ACTIVE, OPEN))
    shut = where(reopens & (after < target - HEAD_MARGIN), where(short, OPEN, ACTIVE), HELD)
    return where(status == HELD, shut, flowing)


@inlined
def _flow_control(device: Record, status: Lanes, setting: Lanes, flow: Lanes, drop: Lanes) -> Lanes:
    backward = (drop < -HEAD_MARGIN) | (flow < -FLOW_MARGIN)
    limits = where(status == ACTIVE, drop >= device.minor * flow * flow, flow >= setting)
    return where(limits & ~backward, ACTIVE, OPEN)


@inlined
def _tank_limits(model: NodalModel, work: Workspace, node: int) -> tuple[Lanes, Lanes]:
    """Whether a node can take no more water, and whether it can give none."""
    k = node - (len(model.mesh.first) - 1)
    if k < 0 or not model.sources[k].is_tank:
        return full(False), full(False)
    level = load(work.level, k)
    is_full = (level >= load(work.high, k) - HEAD_MARGIN) & (model.sources[k].overflows == 0)
    return is_full, level <= load(work.low, k) + HEAD_MARGIN


@inlined
def _pump(device: Record, work: Workspace, k: int, drop: Lanes, iteration: int) -> Lanes:
    """A pump of constant power has no shutoff head, and stalls when its flow all but vanishes.

    It tries again as each time step begins, and whenever something beyond it pulls hard. The
    `iteration` is −1 all through the first step.
    """
    speed, flow = load(work.setting, k), load(work.flow, k)
    beaten = -drop > speed * speed * load(work.curve, device.curve + SHUTOFF) + HEAD_MARGIN
    lift = -load(work.curve, device.curve + FIRST_PIECE + 2)
    stalls = (load(work.status, k) == OPEN) & (flow * flow * CLOSED_RESISTANCE < _LEAKS * lift)
    pulled = (drop > _PULL) & (0 <= iteration <= _MOST_RESTART_ITERATIONS)
    waits = (load(work.status, k) == STALLED) & ~(pulled | (iteration == 0))
    return where(stalls | waits, STALLED, where(beaten, HELD, OPEN))


@inlined
def _one_way(model: NodalModel, work: Workspace, k: int, drop: Lanes, iteration: int) -> Lanes:
    """The status of a link that a check valve, a pump or a tank may keep from flowing one way."""
    device, edge = model.devices[k], model.edges[k]
    start_full, start_empty = _tank_limits(model, work, edge.start)
    end_full, end_empty = _tank_limits(model, work, edge.end)
    no_forward = start_empty | end_full
    if device.kind == LinkType.PUMP.value:
        return where(no_forward, HELD, _pump(device, work, k, drop, iteration))
    status, flow = load(work.status, k), load(work.flow, k)
    no_backward = start_full | end_empty | (device.kind == LinkType.CHECK_VALVE.value)
    backward = where(status == HELD, drop <= HEAD_MARGIN, flow < -FLOW_MARGIN)
    forward = where(status == HELD, drop >= -HEAD_MARGIN, flow > FLOW_MARGIN)
    blocked = (no_backward & backward) | (no_forward & forward)
    return where(blocked, HELD, maximum(status, OPEN))


@inlined
def _review_regulators(model: NodalModel, work: Workspace, lanes: Lanes) -> Lanes:
    changed = full(False)
    for k in model.regulators:
        device, edge = model.devices[k], model.edges[k]
        status, setting, flow = load(work.status, k), load(work.setting, k), load(work.flow, k)
        before, after = load(work.head, edge.start), load(work.head, edge.end)
        new = _regulator(device, status, device.datum + setting, flow, before, after)
        due = lanes & (setting != NO_SETTING) & (status != CLOSED) & (new != status)
        update(work.status, k, due, new)
        changed |= due
    return changed


@inlined
def review(
    model: NodalModel, work: Workspace, regulators: Lanes, others: Lanes, iteration: int
) -> Lanes:
    """Review pressure valves in some lanes, and other links in some. Returns where any changed."""
    changed = regulated = _review_regulators(model, work, regulators)
    for k in range(len(model.devices)):
        device, edge = model.devices[k], model.edges[k]
        if device.kind == LinkType.PRV.value or device.kind == LinkType.PSV.value:
            continue
        status, setting, flow = load(work.status, k), load(work.setting, k), load(work.flow, k)
        drop = load(work.head, edge.start) - load(work.head, edge.end)
        if device.kind == LinkType.FCV.value:
            due = others & (setting != NO_SETTING)
            new = _flow_control(device, status, setting, flow, drop)
        else:
            due, new = others, _one_way(model, work, k, drop, iteration)
        due &= (status != CLOSED) & (new != status)
        set_status(device, work, k, due, new)
        if device.kind == LinkType.PUMP.value:  # The head that it built may have opened a valve.
            set_status(device, work, k, due & regulated & (new == STALLED), full(OPEN))
        changed |= due
    return changed
