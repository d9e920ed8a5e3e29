"""The pressure kernel: Newton's method on loop flows, for a block of designs at a time."""

from typing import NamedTuple

import numpy as np

from pipefront.arrays import Bools, Floats, Ints
from pipefront.evaluators.compiled.compiling import inlined, kernel
from pipefront.evaluators.compiled.lanes import (
    LANES,
    Lanes,
    all_lanes,
    exp2,
    full,
    lane_rows,
    load,
    log2,
    magnitude,
    store,
    where,
)
from pipefront.evaluators.compiled.sparse import factorise, row_sum, substitute
from pipefront.evaluators.water.headloss import HAZEN_EXPONENT, Coefficients, head_loss
from pipefront.evaluators.water.hydraulics import WHOLE
from pipefront.evaluators.water.kernel.loops import Loops

# One more Newton step follows the test, so the error left is far below these.
_HEAD_TOLERANCE = 2e-4  # m
_RELATIVE_TOLERANCE = 1e-5
_FLOW_TOLERANCE = 1e-3  # of the total demand
_LEAST_GRADIENT = 1e-7
_MOST_ITERATIONS, _UNDAMPED = 80, 30
_DUST = 1e-9  # m³/s. What an absent pipe passes is less.


class Model(NamedTuple):
    """A network under one load. Per pipe means in the order of `loops`."""

    formula: int
    loops: Loops
    variable: Ints
    tables: Coefficients
    share_variable: Ints
    """Per pipe, the variable that gives the part of its length that is laid, or −1."""
    source_variable: Ints
    source_scale: Floats
    """(sources, options): the factor on `source_head`."""
    elevation: Floats
    tree_flow: Floats
    """(states, pipes)."""
    source_head: Floats
    """(states, sources)."""
    flow_scale: float


class Scratch(NamedTuple):
    """Rows of lanes for one thread."""

    pipes: Coefficients
    source_scale: Floats
    head: Floats
    shift: Floats
    """Per chain, its flow less the tree's."""
    loss: Floats
    gradient: Floats
    matrix: Floats
    lower: Floats
    step: Floats
    solved: Floats

    @classmethod
    def fit_for(cls, model: Model) -> "Scratch":
        loops = model.loops
        nodes = len(model.elevation) + model.source_head.shape[1]
        chains, entries = len(loops.first_pipe), len(loops.factors.row)
        counts = nodes, chains, chains, chains, entries, entries, len(loops.factors.first) - 1, 1
        pipes = Coefficients(*(lane_rows(len(table)) for table in model.tables))
        return cls(pipes, lane_rows(len(model.source_scale)), *map(lane_rows, counts))


@inlined
def _look_up(table: Floats, variable: Ints, choices: Ints, first: int, rows: Floats) -> None:
    """Each pipe's coefficient in a block's designs. The last design fills any spare lanes."""
    for lane in range(LANES if len(table) else 0):
        design = choices[min(first + lane, len(choices) - 1)]
        for pipe in range(len(table)):
            # A pipe that is not sized has one value for all options, so any choice will do.
            rows[pipe, lane] = table[pipe, np.uint64(design[np.uint64(variable[pipe])])]


@inlined
def _set_up(model: Model, work: Scratch, choices: Ints, first: int) -> None:
    """Fill the lanes with the designs from `first` on."""
    for k in range(len(model.tables)):
        _look_up(model.tables[k], model.variable, choices, first, work.pipes[k])
    _look_up(model.source_scale, model.source_variable, choices, first, work.source_scale)
    for pipe in range(len(model.share_variable)):
        for lane in range(LANES if model.share_variable[pipe] >= 0 else 0):
            share = choices[min(first + lane, len(choices) - 1), model.share_variable[pipe]]
            work.pipes.resistance[pipe, lane] *= share / WHOLE


@inlined
def _linearise(model: Model, work: Scratch, flow: Floats) -> None:
    """Each chain's head loss, less what sources drive, and its gradient."""
    loops = model.loops
    for chain in range(len(loops.first_pipe) - 1):
        shift = load(work.shift, chain)
        loss, gradient = 0.0 - row_sum(loops.drive, chain, work.head), full(_LEAST_GRADIENT)
        for pipe in range(loops.first_pipe[chain], loops.first_pipe[chain + 1]):
            lost, slope = head_loss(model.formula, work.pipes, pipe, flow[pipe] + shift)
            loss, gradient = loss + lost, gradient + slope
        store(work.loss, chain, loss)
        store(work.gradient, chain, gradient)


@inlined
def _guess(model: Model, work: Scratch, flow: Floats) -> None:
    """As `_linearise`, with each chain made linear at the flow at which it loses 1 m.

    That divides flow between parallel paths nearly as the true law does, whatever their sizes.
    """
    loops, pipes = model.loops, work.pipes
    friction = 0.02 if len(pipes.reynolds) else 1.0
    for chain in range(len(loops.first_pipe) - 1):
        total, weighted, linear = full(0.0), full(0.0), full(_LEAST_GRADIENT)
        for pipe in range(loops.first_pipe[chain], loops.first_pipe[chain + 1]):
            total += load(pipes.resistance, pipe)
            weighted += load(pipes.resistance, pipe) * flow[pipe]
            if len(pipes.linear):
                linear += load(pipes.linear, pipe)
        gradient = linear + exp2(log2(friction * total) * (1 / HAZEN_EXPONENT))
        store(work.shift, chain, full(0.0))
        store(
            work.loss, chain, gradient * weighted / total - row_sum(loops.drive, chain, work.head)
        )
        store(work.gradient, chain, gradient)


@inlined
def _newton_step(model: Model, work: Scratch) -> Lanes:
    """Put the loops' corrections in `work.step`, and flag the designs that hardly need them."""
    loops, sums = model.loops, model.loops.loop_chains
    small = full(0.0) < 1.0
    for loop in range(len(sums.first) - 1):
        residual, size = full(0.0), full(0.0)
        for k in range(sums.first[loop], sums.first[loop + 1]):
            residual += sums.weight[k] * load(work.loss, sums.column[k])
            size += magnitude(load(work.loss, sums.column[k]))
        store(work.step, loop, residual)
        small &= magnitude(residual) < _HEAD_TOLERANCE + _RELATIVE_TOLERANCE * size
    for entry in range(len(work.matrix)):
        store(work.matrix, entry, row_sum(loops.entry_chains, entry, work.gradient))
    factorise(loops.factors, work.matrix, work.lower)
    substitute(loops.factors, work.lower, work.step)
    for loop in range(len(sums.first) - 1):
        small &= magnitude(load(work.step, loop)) < _FLOW_TOLERANCE * model.flow_scale
    return small


@inlined
def _balance(model: Model, work: Scratch, flow: Floats) -> None:
    """Find the chains' shifts. A design that has converged stands still while the others go on."""
    solved = full(1.0) < 0.0
    for iteration in range(_MOST_ITERATIONS):
        if iteration:
            _linearise(model, work, flow)
        else:
            _guess(model, work, flow)
        small = _newton_step(model, work)
        damping = 1.0 if iteration < _UNDAMPED else 0.6
        for chain in range(len(work.shift) - 1):
            shift = load(work.shift, chain)
            moved = shift - damping * row_sum(model.loops.chain_loops, chain, work.step)
            store(work.shift, chain, where(solved, shift, moved))
        if iteration:
            solved |= small
        if all_lanes(solved):
            break
    store(work.solved, 0, where(solved, 1.0, 0.0))


@inlined
def _descend(model: Model, work: Scratch, flow: Floats) -> None:
    """Heads, from the sources down the tree."""
    loops = model.loops
    for k in range(len(loops.tree)):
        junction, parent, pipe, sign = loops.tree[k]
        passing = flow[pipe] + load(work.shift, loops.chain[pipe])
        lost, _ = head_loss(model.formula, work.pipes, pipe, passing)
        store(work.head, junction, load(work.head, parent) - sign * lost)


@kernel
def solve_blocks(
    model: Model, work: Scratch, choices: Ints, pressure: Floats, shifts: Floats, converged: Bools
) -> None:
    """Fill `pressure` (states, designs, junctions) and `shifts` (states, blocks, chains, lanes)."""
    junctions = len(model.elevation)
    for first in range(0, len(choices), LANES):
        _set_up(model, work, choices, first)
        for state in range(len(pressure)):
            for source in range(model.source_head.shape[1]):
                level = model.source_head[state, source] * load(work.source_scale, source)
                store(work.head, junctions + source, level)
            _balance(model, work, model.tree_flow[state])
            _descend(model, work, model.tree_flow[state])
            kept = shifts[state, first // LANES]
            for chain in range(len(work.shift)):
                store(kept, chain, load(work.shift, chain))
            for lane in range(min(LANES, len(choices) - first)):
                converged[first + lane] &= work.solved[0, lane] > 0
                row = pressure[state, first + lane]
                for junction in range(junctions):
                    row[junction] = work.head[junction, lane] - model.elevation[junction]


@kernel
def link_flows(
    chain: Ints, direction: Floats, tree_flow: Floats, shifts: Floats, designs: int
) -> Floats:
    """(states, designs, links), from the shifts of `solve_blocks`. Arguments are per link."""
    flow = np.empty((len(shifts), designs, len(chain)))
    for state in range(len(shifts)):
        for design in range(designs):
            shift, lane = shifts[state, design // LANES], design % LANES
            for k in range(len(chain)):
                along = tree_flow[state, k] + shift[np.uint64(chain[k]), lane]
                flow[state, design, k] = direction[k] * along if abs(along) > _DUST else 0.0
    return flow
