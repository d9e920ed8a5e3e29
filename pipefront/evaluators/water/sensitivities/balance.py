"""Follow solved states as sizes change, by Newton steps on the heads (Todini and Pilati 1988).

The engine that solved them has settled what is open, which valves throttle, the tanks' levels and
what each junction draws. All that is held, so the further the sizes move, the rougher this gets.
"""

from pipefront.arrays import Floats, Ints
from pipefront.evaluators.compiled.compiling import inlined, kernel
from pipefront.evaluators.compiled.lanes import (
    LANES,
    Lanes,
    add,
    any_lane,
    exp2,
    full,
    load,
    log2,
    magnitude,
    store,
    where,
)
from pipefront.evaluators.compiled.star_mesh import eliminate, solve
from pipefront.evaluators.water.sensitivities.linear_network import (
    ABSENT,
    Block,
    LinearNetwork,
    Role,
    Scratch,
)

PIN = 1e6
"""The conductance that holds a node at its head, in m²/s."""
_LEAK, _LEAST_SLOPE = 1e-11, 1e-3  # m²/s and s/m².
_BACKWARD = 1e7  # s/m², through a check valve.
_PER_FLOW = 200.0  # The metres of head that are as far from settled as 1 m³/s.
_AT_REST = 0.003  # No slope is taken below that at a loss of some microns.
_SLIGHT = 1e-3  # m. A smaller loss says nothing of a link's conveyance.
_THROTTLED = 0.3  # m. A valve that loses more is taken to be holding its setting.
_WIDE_OPEN = 10.0  # The conveyance of a valve that loses no head.
_SETTLED, _MOST_STEPS = 0.02, 16  # m. The error left is of the second order.


@inlined
def power(base: Lanes, exponent: float) -> Lanes:
    return exp2(exponent * log2(base + 1e-30))


@inlined
def drop_along(network: LinearNetwork, heads: Floats, span: int) -> Lanes:
    return load(heads, network.start[span]) - load(heads, network.end[span])


@inlined
def conveyance(network: LinearNetwork, block: Block, span: int, design: Ints) -> Lanes:
    total = full(0.0)
    for k in range(network.first_link[span], network.first_link[span + 1]):
        link = network.link[k]
        option = 0 if network.variable[link] < 0 else design[network.variable[link]]
        total += load(block.weight, link) * network.conveyance[link, option]
    return total


@inlined
def _inverse(value: Lanes) -> Lanes:
    return where(full(0.0) < value, 1.0 / value, 0.0)


@inlined
def _fit_pipes(network: LinearNetwork, block: Block, span: int, design: Ints) -> Lanes:
    """The conveyance of a span of pipes, corrected for where their loss is no power law."""
    drop, flow = drop_along(network, block.head, span), load(block.flow, span)
    if network.role[span] == Role.ONE_WAY_PIPE.value:  # Shut by the heads alone, it may open again.
        for link in network.link[network.first_link[span] : network.first_link[span + 1]]:
            store(block.weight, link, where(drop < 0.0, 1.0, load(block.weight, link)))
        flow = where(drop < 0.0, drop / _BACKWARD, flow)
    tabled = conveyance(network, block, span, design)
    driven = tabled * power(magnitude(drop), 1 / network.exponent)
    factor = magnitude(flow) / driven
    factor = where((full(_SLIGHT) < magnitude(drop)) & (factor > 0.5) & (factor < 2), factor, 1.0)
    for k in range(network.first_link[span], network.first_link[span + 1]):
        store(block.weight, network.link[k], load(block.weight, network.link[k]) * factor)
    trickle = where(drop < 0.0, 0.0 - driven, driven)
    store(block.flow, span, where(tabled < 3 * ABSENT, trickle, flow))
    return tabled * factor


@inlined
def _fit_device(network: LinearNetwork, block: Block, span: int) -> Lanes:
    """The conveyance of a pump or valve; 0 where its flow is fixed, or set by a head it holds."""
    role, drop = network.role[span], magnitude(drop_along(network, block.head, span))
    flow = magnitude(load(block.flow, span))
    weight = load(block.weight, network.link[network.first_link[span]])
    if role == Role.LINEAR.value:
        return weight
    is_open = full(0.0) < weight
    if role == Role.PUMP.value:  # Without a curve to go by, it is as steep as at constant power.
        fallen = network.shutoff[span] - drop
        drop = where(full(_SLIGHT) < fallen, fallen, drop * (1 / network.exponent))
    fitted = where(drop > _SLIGHT, flow * power(drop, -1 / network.exponent), _WIDE_OPEN)
    if role < Role.HOLDS_FLOW.value:
        return where(is_open, fitted, 0.0)
    holding = is_open & (drop > _THROTTLED)
    if role != Role.HOLDS_FLOW.value:
        node = network.end[span] if role == Role.HOLDS_END.value else network.start[span]
        add(block.pin, node, where(holding, PIN, 0.0))
        store(block.weight, network.link[network.first_link[span]], where(holding, PIN, 0.0))
    return where(holding, 0.0, where(is_open, fitted, 0.0))


@inlined
def _loss(network: LinearNetwork, block: Block, span: int) -> tuple[Lanes, Lanes]:
    """A span's head loss, and its derivative by flow, which is kept from vanishing at rest."""
    flow, narrowness = load(block.flow, span), load(block.narrowness, span)
    if network.role[span] == Role.LINEAR.value:
        return flow * narrowness, narrowness
    secant = power(magnitude(flow * narrowness), network.exponent - 1) * narrowness
    slope = network.exponent * (secant + _AT_REST * narrowness) + _LEAST_SLOPE
    if network.role[span] == Role.ONE_WAY_PIPE.value:
        secant, slope = where(flow < 0.0, _BACKWARD, secant), where(flow < 0.0, _BACKWARD, slope)
    return secant * flow, slope


@kernel
def anchor(
    network: LinearNetwork,
    block: Block,
    design: Ints,
    heads: Floats,
    flows: Floats,
    weights: Floats,
) -> None:
    """Make solved states, each a row of the last three, exact solutions of the network.

    A link's weight is 1 if it is open, and otherwise 0.
    """
    for node in range(len(network.place)):
        for lane in range(LANES):
            block.head[network.place[node], lane] = heads[lane, node]
        store(block.demand, node, full(0.0))
        store(block.pin, node, full(0.0))
    for node in network.sources:
        store(block.pin, node, full(PIN))
    for span in range(len(network.start)):
        store(block.flow, span, full(0.0))
        for link in network.link[network.first_link[span] : network.first_link[span + 1]]:
            for lane in range(LANES):
                block.flow[span, lane] += flows[lane, link]
                block.weight[link, lane] = weights[lane, link]
        if network.role[span] <= Role.ONE_WAY_PIPE.value:
            store(block.narrowness, span, _inverse(_fit_pipes(network, block, span, design)))
        else:
            store(block.narrowness, span, _inverse(_fit_device(network, block, span)))
        loss, _ = _loss(network, block, span)
        store(block.lift, span, loss - drop_along(network, block.head, span))
        store(block.share, span, full(0.5))
        add(block.demand, network.start[span], 0.0 - load(block.flow, span))
        add(block.demand, network.end[span], load(block.flow, span))


@inlined
def resize(network: LinearNetwork, block: Block, variable: int, design: Ints) -> None:
    """Give a variable's spans their sizes in `design`, and the flows that those should draw."""
    for k in range(network.first_span[variable], network.first_span[variable + 1]):
        span = network.sized[k]
        new = conveyance(network, block, span, design)
        ratio = new * load(block.narrowness, span)
        flow = load(block.flow, span) * ratio / (1.0 + load(block.share, span) * (ratio - 1.0))
        store(block.flow, span, where(full(0.0) < ratio, flow, 0.0))
        store(block.narrowness, span, _inverse(new))


@inlined
def _assemble(network: LinearNetwork, block: Block, scratch: Scratch) -> None:
    """Conductances, and each node's surplus, once every flow is what the heads would drive."""
    first = network.mesh.first
    for entry in range(len(network.mesh.other)):
        store(scratch.mesh, entry, full(0.0))
    for node in range(len(network.place)):
        store(scratch.mesh, first[node], load(block.pin, node) + _LEAK)
        store(scratch.solution, node, 0.0 - load(block.demand, node))
    for span in range(len(network.start)):
        start, end = network.start[span], network.end[span]
        loss, slope = _loss(network, block, span)
        conductance = where(full(0.0) < load(block.narrowness, span), 1.0 / slope, 0.0)
        spare = drop_along(network, block.head, span) + load(block.lift, span) - loss
        flow = load(block.flow, span) + conductance * spare
        store(block.flow, span, flow)
        store(scratch.conductance, span, conductance)
        add(scratch.solution, start, 0.0 - flow)
        add(scratch.solution, end, flow)
        add(scratch.mesh, network.entry[span], conductance)


@inlined
def _move(network: LinearNetwork, block: Block, scratch: Scratch) -> bool:
    """Take the step that has been solved for. Return whether it was a long one."""
    rise, longest = scratch.solution, full(0.0)
    for span in range(len(network.start)):
        add(block.flow, span, load(scratch.conductance, span) * drop_along(network, rise, span))
    for span in network.valves:  # What a held node has to spare comes off its valve's flow.
        pin = load(block.weight, network.link[network.first_link[span]])
        if network.role[span] == Role.HOLDS_END.value:
            change = 0.0 - pin * load(rise, network.end[span])
        else:
            change = pin * load(rise, network.start[span])
        add(block.flow, span, change)
        longest += _PER_FLOW * magnitude(change)
    for span in network.one_way:  # A check valve that has just turned has yet to show its effect.
        flow, shut = load(block.flow, span), load(scratch.conductance, span) < 2 / _BACKWARD
        backward = where(shut, 0.0 - flow * _BACKWARD * _SETTLED / _SLIGHT, flow * _PER_FLOW)
        longest += where(backward < 0.0, 0.0 - backward, 0.0)
    for node in range(len(network.place)):
        add(block.head, node, load(rise, node))
        size = magnitude(load(rise, node))
        longest = where(longest < size, size, longest)
    return any_lane(longest > _SETTLED)


@kernel
def balance(
    network: LinearNetwork, block: Block, scratch: Scratch, old: Ints, design: Ints
) -> None:
    """Move a block from one design to another, and leave its factors in `scratch`."""
    for variable in range(len(design)):
        if design[variable] != old[variable]:
            resize(network, block, variable, design)
    for _ in range(_MOST_STEPS):
        _assemble(network, block, scratch)
        eliminate(network.mesh, scratch.mesh, scratch.factors, scratch.place)
        solve(network.mesh, scratch.factors, scratch.solution, scratch.solution)
        if not _move(network, block, scratch):
            break
