"""Each kind of link and outlet, made linear about its present flow."""

from pipefront.arrays import Floats
from pipefront.evaluators.compiled.compiling import inlined
from pipefront.evaluators.compiled.lanes import (
    Lanes,
    any_lane,
    exp2,
    full,
    load,
    log2,
    magnitude,
    maximum,
    minimum,
    narrow,
    sqrt,
    store,
    where,
)
from pipefront.evaluators.water.headloss import HAZEN_EXPONENT, head_loss
from pipefront.evaluators.water.kernel.nodal.model import (
    ACTIVE,
    CLOSED_RESISTANCE,
    EXPONENT,
    FIRST_PIECE,
    OPEN_RESISTANCE,
    Model,
    Record,
    Work,
)
from pipefront.networks.water.devices import NO_SETTING
from pipefront.networks.water.network import Formula, LinkType

LEAST_GRADIENT = 1e-7
_TRICKLE = 1e-9  # m³/s


@inlined
def _power(base: Lanes, exponent: Lanes) -> Lanes:
    return exp2(exponent * log2(base))


@inlined
def guess_chain(model: Model, work: Work, k: int) -> tuple[Lanes, Lanes]:
    """A first loss and gradient, with the chain made linear at the flow at which it loses 1 m.

    That divides flow between parallel paths nearly as the true law does, whatever their sizes. It
    also sets the chain's steepness.
    """
    edge, pipes = model.edges[k], work.pipes
    friction = 0.02 if len(pipes.reynolds) else 1.0
    total, weighted, linear, blocked = full(1e-30), full(0.0), full(0.0), full(0.0)
    for pipe in range(edge.first, edge.stop):
        resistance, carried = (
            friction * load(pipes.resistance, pipe),
            load(work.carried, model.beyond[pipe]),
        )
        if len(pipes.minor):
            resistance += load(pipes.minor, pipe)
        total, weighted = total + resistance, weighted + resistance * carried
        if len(pipes.linear):
            linear += load(pipes.linear, pipe)
            blocked += load(pipes.linear, pipe) * carried
    hazen = model.formula == Formula.HAZEN_WILLIAMS.value
    gradient = _power(total, 1 / HAZEN_EXPONENT if hazen else 0.5)
    store(work.steepness, k, narrow(gradient * gradient))
    return gradient * weighted / total + blocked, gradient + linear


@inlined
def chain_loss(model: Model, work: Work, k: int, flow: Lanes) -> tuple[Lanes, Lanes]:
    edge, loss, gradient = model.edges[k], full(0.0), full(LEAST_GRADIENT)
    for pipe in range(edge.first, edge.stop):
        passing = flow + load(work.carried, model.beyond[pipe])
        lost, slope = head_loss(model.formula, work.pipes, pipe, passing)
        loss, gradient = loss + lost, gradient + slope
    return loss, gradient


@inlined
def _on_curve(device: Record, curve: Floats, flow: Lanes) -> tuple[Lanes, Lanes]:
    """The head and slope of the piece of a device's curve that holds at a flow."""
    first = device.curve + FIRST_PIECE
    head, slope = load(curve, first + 1), load(curve, first + 2)
    for piece in range(first + 3, device.curve_stop, 3):
        reached = flow > load(curve, piece)
        head = where(reached, load(curve, piece + 1), head)
        slope = where(reached, load(curve, piece + 2), slope)
    return head, slope


@inlined
def pump_loss(
    device: Record, curve: Floats, speed: Lanes, flow: Lanes, gain: Lanes
) -> tuple[Lanes, Lanes]:
    """By the affinity laws. `gain` is the head that now stands across the pump."""
    speed = maximum(speed, 1e-6)
    nominal, exponent = (
        maximum(magnitude(flow) / speed, _TRICKLE),
        load(curve, device.curve + EXPONENT),
    )
    head, slope = _on_curve(device, curve, nominal)
    secant = slope * speed * _power(nominal, exponent - 1.0)
    loss, gradient = secant * flow - head * speed * speed, exponent * secant
    # At constant power, Newton's method is far surer on flow × head than on head alone.
    bilinear = maximum(gain, -0.25 * loss) / (nominal * speed)
    return loss, where(exponent < 0.0, bilinear, gradient) + LEAST_GRADIENT


@inlined
def valve_loss(
    device: Record, curve: Floats, status: Lanes, setting: Lanes, flow: Lanes
) -> tuple[Lanes, Lanes]:
    """Of any valve that is not closed, and does not now regulate a pressure."""
    size, resistance = magnitude(flow), full(device.minor)
    if device.kind == LinkType.GPV.value:
        head, slope = _on_curve(device, curve, size)
        return slope * flow - where(flow < 0.0, -head, head), maximum(slope, OPEN_RESISTANCE)
    if device.kind == LinkType.TCV.value or device.kind == LinkType.PCV.value:
        resistance = where(setting == NO_SETTING, resistance, setting * device.throttle)
    loss = (resistance * size + OPEN_RESISTANCE) * flow
    gradient = 2.0 * resistance * size + OPEN_RESISTANCE
    if device.kind == LinkType.PBV.value:
        breaks = (setting > 0.0) & (magnitude(loss) <= setting)
        return where(breaks, setting, loss), where(breaks, LEAST_GRADIENT, gradient)
    if device.kind == LinkType.FCV.value:
        limits = status == ACTIVE
        loss = where(limits, CLOSED_RESISTANCE * (flow - setting), loss)
        gradient = where(limits, CLOSED_RESISTANCE, gradient)
    return loss, gradient


@inlined
def chord(gradient: Lanes, loss: Lanes, spare: Lanes, steepness: Lanes) -> Lanes:
    """The slope from this flow to the one that would use up a `spare` head, were the law a square.

    The tangent vanishes with the flow, so a pipe that has just opened would be taken for a short
    circuit, and a flow that must all but stop would only halve at each step.
    """
    more = steepness * where(loss < 0.0, -spare, spare)
    return 0.5 * gradient + sqrt(magnitude(0.25 * gradient * gradient + more))


@inlined
def outlet_opening(outlet: Record, head: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The pressure in the outlet's own measure, the same within its range, and its opening."""
    pressure = (head - outlet.base) / outlet.span
    within = minimum(maximum(pressure, 0.0), outlet.most)
    inside = pressure == within
    if not any_lane(inside):
        return pressure, within, within
    return pressure, within, where(inside, _power(maximum(within, 1e-30), outlet.exponent), within)


@inlined
def outlet_line(outlet: Record, head: Lanes, opening: Lanes) -> tuple[Lanes, Lanes]:
    """The opening at this head, and its slope by head.

    The line is the chord from the last opening to the one that the head would give. A tangent
    would be flat or upright at the ends of the range, and Newton's method would bounce.
    """
    pressure, within, wanted = outlet_opening(outlet, head)
    tangent = where(pressure == within, outlet.exponent * wanted / maximum(within, 1e-30), 0.0)
    apart = magnitude(wanted - opening) > 1e-4 * (wanted + opening) + 1e-12
    slope = tangent
    if any_lane(apart):
        needed = _power(maximum(opening, 1e-12), 1 / outlet.exponent)
        slope = where(apart, (wanted - opening) / (within - needed), tangent)
    slope = minimum(maximum(slope, 0.0), 1e7)
    return wanted + slope * (pressure - within), slope / outlet.span
