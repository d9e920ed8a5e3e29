"""The effect of each step of size on each watched limit, from one factorised matrix.

One substitution (the adjoint) gives a limit's slope by the head lost in every span. A step is not
small, so the loss is worked out as if the rest of the network were one pipe beside the span. That
is exact for a branch, and for pipes in series and in parallel between a source and a draw.
"""

from typing import NamedTuple

import numpy as np

from pipefront.arrays import Array, Floats, Ints
from pipefront.evaluators.compiled.compiling import inlined, kernel
from pipefront.evaluators.compiled.lanes import LANES, Lanes, add, full, load, narrow, store, where
from pipefront.evaluators.compiled.star_mesh import Mesh, solve
from pipefront.evaluators.water.slopes.balance import conveyance, drop_along, power
from pipefront.evaluators.water.slopes.circuit import Block, Circuit, Scratch

_LEAST_SHARE = 1e-30


class Gauges(NamedTuple):
    """What is watched in a block: each array is (depth, LANES).

    A gauge reads the head at a node, or the speed in a link or the head lost along it. Its excess
    is weight × (reading − bound), and a weight of 0 leaves it idle.
    """

    node: Ints
    """−1 for a speed."""
    link: Ints
    """−1 for a head."""
    bound: Floats
    weight: Floats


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
def _share_out(circuit: Circuit, block: Block, scratch: Scratch) -> None:
    inverse, first = scratch.mesh, circuit.mesh.first
    _invert(circuit.mesh, scratch.factors, inverse)
    for span in circuit.sized:
        ends = load(inverse, first[circuit.start[span]]) + load(inverse, first[circuit.end[span]])
        share = (ends - 2.0 * load(inverse, circuit.entry[span])) * load(scratch.conductance, span)
        share = where(share < _LEAST_SHARE, _LEAST_SHARE, share)
        store(block.share, span, where(share < 1.0, share, 1.0))


@inlined
def _speed(circuit: Circuit, block: Block, link: int, lane: int, option: int, drop: float) -> float:
    pace = block.weight[link, lane] * circuit.pace[link, option]
    return pace * abs(drop) ** (1 / circuit.exponent)


@inlined
def _loss_in(circuit: Circuit, block: Block, link: int, lane: int) -> float:
    span = circuit.span[link]
    drop = block.head[circuit.start[span], lane] - block.head[circuit.end[span], lane]
    return drop + block.lift[span, lane]


@inlined
def _read(
    circuit: Circuit,
    block: Block,
    gauges: Gauges,
    level: int,
    design: Ints,
    excess: Array,
    adjoint: Floats,
) -> None:
    """Put one level's excesses in `excess`, and their derivatives by the heads in `adjoint`."""
    for node in range(len(adjoint)):
        store(adjoint, node, full(0.0))
    for lane in range(LANES):
        link, weight = gauges.link[level, lane], gauges.weight[level, lane]
        if link < 0:
            reading = block.head[gauges.node[level, lane], lane]
            adjoint[gauges.node[level, lane], lane] = weight
        else:
            option = 0 if circuit.variable[link] < 0 else design[circuit.variable[link]]
            loss = _loss_in(circuit, block, link, lane)
            reading, order = abs(loss), 1.0
            if gauges.node[level, lane] < 0:
                reading, order = _speed(circuit, block, link, lane, option, loss), circuit.exponent
            slope = weight * reading * loss / (order * loss * loss + 1e-18)
            adjoint[circuit.start[circuit.span[link]], lane] = slope
            adjoint[circuit.end[circuit.span[link]], lane] = -slope
        excess[level * LANES + lane] = weight * (reading - gauges.bound[level, lane])


@inlined
def _growth(circuit: Circuit, block: Block, span: int, design: Ints) -> Lanes:
    """The factor on a span's loss if it alone took its sizes from `design`."""
    ratio = conveyance(circuit, block, span, design) * load(block.narrowness, span)
    eased = 1.0 + load(block.share, span) * (ratio - 1.0)
    return power(where(eased < 1e-3, 1e-3, eased), -circuit.exponent)


@inlined
def _add_step(
    circuit: Circuit,
    block: Block,
    scratch: Scratch,
    adjoints: Floats,
    depth: int,
    variable: int,
    design: Ints,
) -> None:
    for k in range(circuit.first_span[variable], circuit.first_span[variable + 1]):
        span = circuit.sized[k]
        loss = drop_along(circuit, block.head, span) + load(block.lift, span)
        more = loss * (_growth(circuit, block, span, design) - 1.0)
        # The flow that, sent along the span from outside, would raise its loss by so much.
        sent = more * load(scratch.conductance, span) / load(block.share, span)
        for level in range(depth):
            start = level * len(circuit.place) + circuit.start[span]
            end = level * len(circuit.place) + circuit.end[span]
            add(scratch.row, level, sent * (load(adjoints, start) - load(adjoints, end)))


@inlined
def _own_speeds(
    circuit: Circuit,
    block: Block,
    scratch: Scratch,
    gauges: Gauges,
    first: Ints,
    option: Ints,
    design: Ints,
    excess: Array,
    effect: Array,
    offset: int,
) -> None:
    """A pipe's own step changes its area as well as its flow."""
    for column in range(gauges.link.size):
        level, lane = column // LANES, column % LANES
        link, weight = gauges.link[level, lane], gauges.weight[level, lane]
        if gauges.node[level, lane] >= 0 or circuit.variable[link] < 0:
            continue
        variable, loss = circuit.variable[link], _loss_in(circuit, block, link, lane)
        for step in range(first[variable] + 1, first[variable + 1]):
            design[variable] = option[step]
            store(scratch.row, 0, _growth(circuit, block, circuit.span[link], design))
            speed = _speed(circuit, block, link, lane, option[step], loss * scratch.row[0, lane])
            after = weight * (speed - gauges.bound[level, lane])
            effect[step, offset + column] = after - excess[column]
        if first[variable] < first[variable + 1]:
            design[variable] = option[first[variable]]


@kernel
def measure(
    circuit: Circuit,
    block: Block,
    scratch: Scratch,
    gauges: Gauges,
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
    block's gauges are the columns of `excess` and of `effect` from `offset` on. `adjoints` is room
    for (depth, nodes, LANES).
    """
    depth, excess = len(gauges.node), excess[offset:]
    for level in range(depth):
        _read(circuit, block, gauges, level, design, excess, adjoints[level])
    if not len(option):
        return
    for level in range(depth):
        solve(circuit.mesh, scratch.factors, adjoints[level], adjoints[level])
    _share_out(circuit, block, scratch)
    for variable in range(len(design)):
        present = design[variable]
        for step in range(first[variable], first[variable + 1]):
            design[variable] = option[step]
            for level in range(depth):
                store(scratch.row, level, full(0.0))
            if option[step] != present:
                _add_step(circuit, block, scratch, adjoints, depth, variable, design)
            for level in range(depth):
                row = (step * effect.shape[1] + offset) // LANES + level
                store(effect, row, narrow(load(scratch.row, level)))
        design[variable] = present
    _own_speeds(circuit, block, scratch, gauges, first, option, design, excess, effect, offset)
