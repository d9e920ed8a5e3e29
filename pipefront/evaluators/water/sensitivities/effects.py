"""The effect of each step of size on each monitored limit, from one factorised matrix.

One substitution (the adjoint) gives a limit's sensitivity to the head lost in every span. A step
is not small, so the loss is worked out as if the rest of the network were one pipe beside the span.
That is exact for a branch, and for pipes in series and in parallel between a source and a draw.
"""

from typing import NamedTuple

import numpy as np

from pipefront.arrays import Array, Floats, Ints
from pipefront.evaluators.compiled.compiling import inlined, kernel
from pipefront.evaluators.compiled.lanes import (
    LANES,
    Lanes,
    add,
    full,
    load,
    magnitude,
    narrow,
    store,
    where,
)
from pipefront.evaluators.compiled.star_mesh import Mesh, solve
from pipefront.evaluators.water.sensitivities.balance import conveyance, drop_along, power
from pipefront.evaluators.water.sensitivities.linear_network import Block, LinearNetwork, Scratch

_LEAST_SHARE = 1e-30
_AT_REST = 1e-5  # m of head loss.


class Monitored(NamedTuple):
    """The limits that are monitored in a block: each array is (depth, LANES).

    Each reads the head at a node, or the speed in a link or the head lost along it. Its excess
    is weight × (reading − bound), and a weight of 0 leaves it idle.
    """

    node: Ints
    """−1 for a speed."""
    link: Ints
    """−1 for a head."""
    bound: Floats
    weight: Floats
    direction: Floats
    """±1 for a speed that counts as negative against that direction, and otherwise 0."""


@inlined
def _invert(mesh: Mesh, factors: Floats, inverse: Floats) -> None:
    """The entries of the inverse that lie where the factors' do (Takahashi et al. 1973)."""
    for node in range(len(mesh.first) - 2, -1, -1):
        first, stop = np.int64(mesh.first[node]), np.int64(mesh.first[node + 1])
        for entry in range(first + 1, stop):
            store(inverse, entry, full(0.0))
        own = load(factors, first)
        for entry in range(first + 1, stop):
            known, part = np.int64(mesh.first[mesh.other[entry]]), load(factors, entry)
            value = load(inverse, entry) + load(inverse, known) * part
            for later in range(entry + 1, stop):
                while mesh.other[known] != mesh.other[later]:
                    known += 1
                value += load(inverse, known) * load(factors, later)
                add(inverse, later, load(inverse, known) * part)
            store(inverse, entry, value)
            own += value * part
        store(inverse, first, own)


@inlined
def _share_out(network: LinearNetwork, block: Block, scratch: Scratch) -> None:
    inverse, first = scratch.mesh, network.mesh.first
    _invert(network.mesh, scratch.factors, inverse)
    for span in network.sized:
        ends = load(inverse, first[network.start[span]]) + load(inverse, first[network.end[span]])
        share = (ends - 2.0 * load(inverse, network.entry[span])) * load(scratch.conductance, span)
        share = where(share < _LEAST_SHARE, _LEAST_SHARE, share)
        store(block.share, span, where(share < 1.0, share, 1.0))


@inlined
def _speed(
    network: LinearNetwork, block: Block, link: int, lane: int, option: int, drop: float
) -> float:
    pace = block.weight[link, lane] * network.pace[link, option]
    return pace * abs(drop) ** (1 / network.exponent)


@inlined
def _sense(direction: float, loss: float) -> float:
    return -1.0 if direction * loss < 0 else 1.0


@inlined
def _loss_in(network: LinearNetwork, block: Block, link: int, lane: int) -> float:
    span = network.span[link]
    drop = block.head[network.start[span], lane] - block.head[network.end[span], lane]
    return drop + block.lift[span, lane]


@inlined
def _read(
    network: LinearNetwork,
    block: Block,
    monitored: Monitored,
    level: int,
    design: Ints,
    excess: Array,
    adjoint: Floats,
) -> None:
    """Put one level's excesses in `excess`, and their derivatives by the heads in `adjoint`."""
    for node in range(len(adjoint)):
        store(adjoint, node, full(0.0))
    for lane in range(LANES):
        link, weight = monitored.link[level, lane], monitored.weight[level, lane]
        if link < 0:
            reading = block.head[monitored.node[level, lane], lane]
            adjoint[monitored.node[level, lane], lane] = weight
        else:
            option = 0 if network.variable[link] < 0 else design[network.variable[link]]
            loss = _loss_in(network, block, link, lane)
            reading, order = abs(loss), 1.0
            if monitored.node[level, lane] < 0:
                reading, order = _speed(network, block, link, lane, option, loss), network.exponent
                reading *= _sense(monitored.direction[level, lane], loss)
            slope = weight * reading * loss / (order * loss * loss + 1e-18)
            adjoint[network.start[network.span[link]], lane] = slope
            adjoint[network.end[network.span[link]], lane] = -slope
        excess[level * LANES + lane] = weight * (reading - monitored.bound[level, lane])


@inlined
def _growth(network: LinearNetwork, block: Block, span: int, design: Ints) -> Lanes:
    """The factor on a span's loss if it alone took its sizes from `design`."""
    ratio = conveyance(network, block, span, design) * load(block.narrowness, span)
    eased = 1.0 + load(block.share, span) * (ratio - 1.0)
    return power(where(eased < 1e-3, 1e-3, eased), -network.exponent)


@inlined
def _add_step(
    network: LinearNetwork,
    block: Block,
    scratch: Scratch,
    adjoints: Floats,
    depth: int,
    variable: int,
    design: Ints,
) -> None:
    for k in range(network.first_span[variable], network.first_span[variable + 1]):
        span = network.sized[k]
        loss = drop_along(network, block.head, span) + load(block.lift, span)
        more = loss * (_growth(network, block, span, design) - 1.0)
        # The flow that, sent along the span from outside, would raise its loss by so much.
        sent = more * load(scratch.conductance, span) / load(block.share, span)
        for level in range(depth):
            start = level * len(network.place) + network.start[span]
            end = level * len(network.place) + network.end[span]
            add(scratch.row, level, sent * (load(adjoints, start) - load(adjoints, end)))


@inlined
def _own_speeds(
    network: LinearNetwork,
    block: Block,
    scratch: Scratch,
    monitored: Monitored,
    first: Ints,
    option: Ints,
    design: Ints,
    excess: Array,
    effect: Array,
    offset: int,
) -> None:
    """A pipe's own step changes its area as well as its flow."""
    for column in range(monitored.link.size):
        level, lane = column // LANES, column % LANES
        link, weight = monitored.link[level, lane], monitored.weight[level, lane]
        if monitored.node[level, lane] >= 0 or network.variable[link] < 0:
            continue
        variable, loss = network.variable[link], _loss_in(network, block, link, lane)
        for step in range(first[variable] + 1, first[variable + 1]):
            design[variable] = option[step]
            store(scratch.row, 0, _growth(network, block, network.span[link], design))
            speed = _speed(network, block, link, lane, option[step], loss * scratch.row[0, lane])
            speed *= _sense(monitored.direction[level, lane], loss)
            after = weight * (speed - monitored.bound[level, lane])
            effect[step, offset + column] = after - excess[column]
        if first[variable] < first[variable + 1]:
            design[variable] = option[first[variable]]


@kernel
def measure(
    network: LinearNetwork,
    block: Block,
    scratch: Scratch,
    monitored: Monitored,
    adjoints: Floats,
    first: Ints,
    option: Ints,
    design: Ints,
    excess: Array,
    effect: Array,
    offset: int,
) -> None:
    """Read a block that `balance` has just left at `design`, and take the effects of steps.

    Each variable's steps run from `first` in `option`, and begin with its present option. The
    block's limits are the columns of `excess` and of `effect` from `offset` on. `adjoints` is room
    for (depth, nodes, LANES).
    """
    depth, excess = len(monitored.node), excess[offset:]
    for level in range(depth):
        _read(network, block, monitored, level, design, excess, adjoints[level])
    if not len(option):
        return
    for level in range(depth):
        solve(network.mesh, scratch.factors, adjoints[level], adjoints[level])
    _share_out(network, block, scratch)
    for variable in range(len(design)):
        present = design[variable]
        for step in range(first[variable], first[variable + 1]):
            design[variable] = option[step]
            for level in range(depth):
                store(scratch.row, level, full(0.0))
            if option[step] != present:
                _add_step(network, block, scratch, adjoints, depth, variable, design)
            for level in range(depth):
                row = (step * effect.shape[1] + offset) // LANES + level
                store(effect, row, narrow(load(scratch.row, level)))
        design[variable] = present
    _own_speeds(network, block, scratch, monitored, first, option, design, excess, effect, offset)


class Weights(NamedTuple):
    """A weighted sum of a state's values, for each lane. Each array is rows of lanes."""

    head: Floats
    """Per node, in the mesh's order."""
    flow: Floats
    speed: Floats
    """Per link."""


@inlined
def _in_links(
    network: LinearNetwork, block: Block, weights: Weights, span: int, design: Ints, loss: Lanes
) -> Lanes:
    """The part of the sum that lies in a span's links, at some head loss."""
    total = full(0.0)
    for link in network.link[network.first_link[span] : network.first_link[span + 1]]:
        option = 0 if network.variable[link] < 0 else design[network.variable[link]]
        flow = load(weights.flow, link) * network.conveyance[link, option]
        speed = load(weights.speed, link) * network.pace[link, option]
        total += load(block.weight, link) * (where(loss < 0.0, 0.0 - flow, flow) + speed)
    return total * power(magnitude(loss), 1 / network.exponent)


@inlined
def _by_loss(network: LinearNetwork, part: Lanes, loss: Lanes) -> Lanes:
    """The derivative of such a part, which is kept finite at rest."""
    return part * loss / (network.exponent * loss * loss + _AT_REST**2)


@kernel
def tabulate(
    network: LinearNetwork,
    block: Block,
    scratch: Scratch,
    weights: Weights,
    design: Ints,
    table: Floats,
) -> None:
    """The effect on a weighted sum of giving each variable, alone, each of its options.

    `balance` has just left the block at `design`. `table` has a row of lanes for each variable
    and option, and `weights.head` is used up.
    """
    adjoint, width = weights.head, network.conveyance.shape[1]
    for span in range(len(network.start)):
        loss = drop_along(network, block.head, span) + load(block.lift, span)
        pull = _by_loss(network, _in_links(network, block, weights, span, design, loss), loss)
        add(adjoint, network.start[span], pull)
        add(adjoint, network.end[span], 0.0 - pull)
    solve(network.mesh, scratch.factors, adjoint, adjoint)
    _share_out(network, block, scratch)
    for variable in range(len(design)):
        present = design[variable]
        for span in network.sized[network.first_span[variable] : network.first_span[variable + 1]]:
            loss = drop_along(network, block.head, span) + load(block.lift, span)
            before = _in_links(network, block, weights, span, design, loss)
            # The adjoint takes the span's own links to be unchanged, so that part is replaced.
            by_loss = load(scratch.conductance, span) / load(block.share, span)
            by_loss = by_loss * drop_along(network, adjoint, span) - _by_loss(network, before, loss)
            for option in range(width):
                design[variable] = option
                grown = loss * _growth(network, block, span, design)
                after = _in_links(network, block, weights, span, design, grown)
                add(table, variable * width + option, by_loss * (grown - loss) + after - before)
            design[variable] = present
