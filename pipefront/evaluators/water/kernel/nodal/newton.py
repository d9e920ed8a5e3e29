"""One step of Newton's method on the heads of the core (Todini and Pilati's gradient method).

It solves for the heads' *rise*, so the rounding of one step is put right by the next.
"""

from pipefront.evaluators.compiled.compiling import inlined
from pipefront.evaluators.compiled.lanes import (
    Lanes,
    add,
    any_lane,
    full,
    load,
    magnitude,
    maximum,
    minimum,
    narrow,
    store,
    update,
    where,
    widen,
)
from pipefront.evaluators.compiled.star_mesh import eliminate, solve
from pipefront.evaluators.water.headloss import head_loss
from pipefront.evaluators.water.kernel.nodal.laws import (
    chain_loss,
    chord,
    guess_chain,
    outlet_line,
    outlet_opening,
    pump_loss,
    valve_loss,
)
from pipefront.evaluators.water.kernel.nodal.model import (
    ACTIVE,
    CLOSED_RESISTANCE,
    EXPONENT,
    OPEN,
    Model,
    Work,
)
from pipefront.networks.water.devices import USUAL_HEAD
from pipefront.networks.water.network import LinkType

_PIN = 1e9  # m²/s. The conductance that holds a regulated node at its valve's head.
_LAG = 2e-8  # m³/s. A regulator's flow is right to within this.
_MOST_PASSES = 6
_HEAD_TOLERANCE, _OPENING_TOLERANCE = 2e-4, 1e-5
_MACHINE_DOUBT = 0.05  # Of its gradient, since a curve may have corners.


@inlined
def _regulated(model: Model, k: int) -> tuple[int, int, float]:
    """A regulator's node, its other node, and 1 if its flow enters the first, or else −1."""
    edge = model.edges[k]
    if model.devices[k].kind == LinkType.PRV.value:
        return edge.end, edge.start, 1.0
    return edge.start, edge.end, -1.0


@inlined
def _begin(model: Model, work: Work, live: Lanes) -> None:
    """Clear the equations, and hold each regulated node at its valve's head."""
    for entry in range(len(work.matrix)):
        store(work.matrix, entry, 0.0)
    for node in range(len(work.excess)):
        store(work.excess, node, -load(work.carried, node))
    for k in model.regulators:
        node, other, _ = _regulated(model, k)
        active, target = (
            load(work.status, k) == ACTIVE,
            model.devices[k].datum + load(work.setting, k),
        )
        update(work.head, node, active & live, target)
        add(work.matrix, model.mesh.first[node], where(active, _PIN, 0.0))
        # The other side may have no source but the valve, and must still have a head.
        seep = where(active, 1 / CLOSED_RESISTANCE, 0.0)
        add(work.matrix, model.mesh.first[other], seep)
        if model.devices[k].kind == LinkType.PSV.value:
            add(work.excess, other, seep * (target - load(work.head, other)))


@inlined
def _machine(model: Model, work: Work, k: int, drop: Lanes, cold: bool) -> tuple[Lanes, Lanes]:
    """A pump's or valve's conductance, and the flow that `drop` would drive through it."""
    device, flow = model.devices[k], load(work.flow, k)
    status, setting = load(work.status, k), load(work.setting, k)
    if device.kind == LinkType.PUMP.value:
        gain = full(USUAL_HEAD) if cold else -drop
        loss, gradient = pump_loss(device, work.curve, setting, flow, gain)
    else:
        loss, gradient = valve_loss(device, work.curve, status, setting, flow)
    conductance = 1.0 / gradient
    if device.kind == LinkType.PRV.value or device.kind == LinkType.PSV.value:
        conductance = where(status == ACTIVE, 0.0, conductance)
    straight = (status < OPEN) | (conductance <= 1 / CLOSED_RESISTANCE)
    store(work.doubt, k, narrow(where(straight, 0.0, _MACHINE_DOUBT * gradient)))
    store(work.steepness, k, 0.0)
    return conductance, flow + conductance * (drop - loss)


@inlined
def _chain(model: Model, work: Work, k: int, drop: Lanes, cold: bool) -> tuple[Lanes, Lanes]:
    flow = load(work.flow, k)
    if cold:
        loss, gradient = guess_chain(model, work, k)
        slope = narrow(gradient)
    else:
        loss, gradient = chain_loss(model, work, k, flow)
        slope = chord(narrow(gradient), loss, narrow(drop - loss), load(work.steepness, k))
        store(work.doubt, k, magnitude(slope - narrow(gradient)))
    conductance = widen(1.0 / slope)
    return conductance, flow + conductance * (drop - loss)


@inlined
def _add_edges(model: Model, work: Work, cold: bool) -> None:
    for k in range(len(model.edges)):
        edge = model.edges[k]
        drop = load(work.head, edge.start) - load(work.head, edge.end)
        if k < model.machines:
            conductance, trial = _machine(model, work, k, drop, cold)
        else:
            conductance, trial = _chain(model, work, k, drop, cold)
        if k < len(model.devices):
            shut = load(work.status, k) < OPEN
            conductance = where(shut, 1 / CLOSED_RESISTANCE, conductance)
            trial = where(shut, conductance * drop, trial)
            update(work.doubt, k, shut, 0.0)
        store(work.conductance, k, conductance)
        store(work.trial, k, trial)
        add(work.matrix, edge.entry, conductance)
        add(work.excess, edge.start, -trial)
        add(work.excess, edge.end, trial)


@inlined
def _add_outlets(model: Model, work: Work, cold: bool) -> None:
    for k in range(len(model.outlets)):
        outlet, opening, slope = model.outlets[k], load(work.opening, k), full(0.0)
        if not cold:
            opening, slope = outlet_line(outlet, load(work.head, outlet.node), opening)
        store(work.trial, len(model.edges) + k, opening)
        store(work.conductance, len(model.edges) + k, slope)
        add(work.matrix, model.mesh.first[outlet.node], slope * load(work.demand, k))
        add(work.excess, outlet.node, -opening * load(work.demand, k))


@inlined
def _find_rise(model: Model, work: Work, live: Lanes) -> Lanes:
    """Solve, and pass what each regulated node then lacks through its valve, until none lacks any.

    Returns the lanes in which some still do.
    """
    lagging = full(False)
    for _ in range(_MOST_PASSES):
        solve(model.mesh, work.share, work.excess, work.rise)
        lagging = full(False)
        for k in model.regulators:
            node, other, way = _regulated(model, k)
            flow = load(work.trial, k)
            lag = -way * _PIN * load(work.rise, node)
            lags = live & (load(work.status, k) == ACTIVE) & (magnitude(lag) > _LAG)
            lag = where(lags, lag, 0.0)
            store(work.trial, k, flow + lag)
            add(work.excess, node, way * lag)
            # A valve that would run backwards is about to close, and must not flood its other side.
            add(work.excess, other, way * (maximum(flow, 0.0) - maximum(flow + lag, 0.0)))
            lagging |= lags
        if not any_lane(lagging):
            break
    return lagging


@inlined
def _move(model: Model, work: Work, live: Lanes) -> Lanes:
    """Take the step in the `live` lanes. Returns where it was so small that none need follow."""
    small = live
    for node in range(len(model.mesh.first) - 1):
        update(work.head, node, live, load(work.head, node) + load(work.rise, node))
    for k in range(len(model.edges)):
        edge, flow = model.edges[k], load(work.flow, k)
        rise = load(work.rise, edge.start) - load(work.rise, edge.end)
        new = load(work.trial, k) + load(work.conductance, k) * rise
        # What the step leaves wrong in the edge's head loss, at most.
        change = narrow(magnitude(new - flow))
        error = change * (load(work.doubt, k) + change * load(work.steepness, k))
        small &= (error < _HEAD_TOLERANCE) & (change < model.flow_tolerance)
        if k < model.machines and model.devices[k].kind == LinkType.PUMP.value:
            by_power = load(work.curve, model.devices[k].curve + EXPONENT) < 0.0
            new = where(by_power & (load(work.status, k) >= OPEN), maximum(new, 0.2 * flow), new)
        store(work.flow, k, where(live, new, flow))
    for k in range(len(model.outlets)):
        outlet, line = model.outlets[k], len(model.edges) + k
        new = load(work.trial, line) + load(work.conductance, line) * load(work.rise, outlet.node)
        _, _, wanted = outlet_opening(outlet, load(work.head, outlet.node))
        miss = magnitude(wanted - new)
        small &= (miss < _OPENING_TOLERANCE * (1.0 + wanted)) | (miss * load(work.demand, k) < _LAG)
        new = minimum(maximum(new, 0.0), outlet.most)
        update(work.opening, k, live, new)
        recorded = 1.0 - new if outlet.most == 1 else new
        update(work.outflow, k, live, recorded * load(work.demand, k))
    return small


@inlined
def newton_step(model: Model, work: Work, live: Lanes, cold: bool) -> Lanes:
    """Returns the `live` lanes that have converged. A `cold` step starts from no flows at all."""
    _begin(model, work, live)
    _add_edges(model, work, cold)
    _add_outlets(model, work, cold)
    eliminate(model.mesh, work.matrix, work.share, work.place)
    lagging = _find_rise(model, work, live)
    return _move(model, work, live) & ~lagging & (not cold)


@inlined
def descend(model: Model, work: Work) -> None:
    """The heads of the junctions that hang from the core."""
    for k in range(len(model.hanging)):
        junction, node = model.hanging[k], len(work.excess) + k
        passing = load(work.flow, junction.edge) + load(work.carried, node)
        lost, _ = head_loss(model.formula, work.pipes, junction.pipe, passing)
        store(work.head, node, load(work.head, junction.parent) - lost)
