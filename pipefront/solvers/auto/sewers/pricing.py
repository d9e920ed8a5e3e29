"""The cheapest sizing of one layout after another, redoing only the pipes below a change.

Each pipe keeps the labels of the sewer's dynamic programme, which depend only on what lies above.
"""

import math
from typing import NamedTuple

import numpy as np

from pipefront.arrays import Bools, Floats, Ints
from pipefront.evaluators.compiled.compiling import inlined, kernel
from pipefront.evaluators.sewers.layout.loop_cutting import (
    CUT,
    Graph,
    downstream_node,
    find_exits,
    upstream_node,
)
from pipefront.evaluators.sewers.layout.site import (
    Memo,
    Site,
    design_flow,
    enter,
    fill_limits,
    formula,
    ground_fall,
    inner_kernel,
    relax,
)
from pipefront.evaluators.sewers.limits import (
    BOTTOM_DOWN,
    BOTTOM_UP,
    LEAST_SLOPE,
    MOST_SLOPE,
    TOP_UP,
)
from pipefront.problems.sewers.prices import Prices
from pipefront.solvers.exact.dp_steps import (
    COST,
    END,
    INLET,
    SIZE,
    START,
    cheapest,
    extend,
    join,
    put,
    source,
)

SMALLEST, LARGEST, FLATTEST = range(3)
"""The rows of `targets` (3, pipes), which narrow the rules: a range of sizes, and a least slope."""


class Pricer(NamedTuple):
    graph: Graph
    site: Site
    prices: Prices
    penalty: float
    """For each pipe that cannot keep the rules."""
    memo: Memo


class Grid(NamedTuple):
    """Labels that end within a step of each other are merged into the cheapest."""

    step: float
    crowd: float
    """Where more labels than this arrive, as they do if depth is cheap, the step grows."""


class Tree(NamedTuple):
    """A layout that is being priced."""

    courses: Ints
    exits: Ints
    load: Floats
    stale: Ints
    """The pipes to redo, each after the one that it drains to."""
    marked: Bools


@inner_kernel
def _limits(pricer: Pricer, pipe: int, flow: float, targets: Floats) -> Floats:
    limits = np.empty((len(pricer.site.sizes), 6))
    fill_limits(pricer.site, pricer.memo, pipe, flow, limits)
    for size, own in enumerate(limits):
        own[LEAST_SLOPE] = max(own[LEAST_SLOPE], min(targets[FLATTEST, pipe], own[MOST_SLOPE]))
        if not targets[SMALLEST, pipe] <= size <= targets[LARGEST, pipe]:
            own[MOST_SLOPE] = -1.0
    return limits


@inner_kernel
def _with_station(site: Site, arrivals: Floats, limits: Floats, flow: float) -> Floats:
    """The arrivals, each size led by its cheapest way through a pump station, which may go on
    from any level. Every row's inlet is the depth at which its pipes arrive."""
    lifts = np.empty(len(arrivals))
    for row in range(len(arrivals)):
        size = int(arrivals[row, SIZE])
        lifts[row] = arrivals[row, END] - limits[size, TOP_UP] + site.offset[size]
    prices, both = formula(site.pump, lifts, flow), np.empty((2 * len(arrivals), 5))
    total = station = 0
    for row in range(len(arrivals)):
        size, end, cost = arrivals[row, SIZE], arrivals[row, END], arrivals[row, COST]
        if not row or size != arrivals[row - 1, SIZE]:
            station, total = total, total + 1
            put(both, station, size, -math.inf, math.inf, 0.0, end)
        if 0 < lifts[row] <= site.most_lift and cost + prices[row] < both[station, COST]:
            put(both, station, size, -math.inf, cost + prices[row], 0.0, end)
        put(both, total, size, end, cost, 0.0, end)
        total += 1
    return both[:total]


@inner_kernel
def _gather(graph: Graph, tree: Tree, labels: list[Floats], pipe: int) -> Floats:
    """What arrives at the head of a pipe. Also brings the pipe's load up to date."""
    load, above, arrivals = graph.pipe_load[pipe], 0, labels[-1]
    if not tree.courses[pipe] & CUT:
        node = upstream_node(graph, pipe, tree.courses[pipe])
        load += graph.node_load[node]
        for other in graph.touching[graph.first[node] : graph.first[node + 1]]:
            if downstream_node(graph, other, tree.courses[other]) == node:
                arrivals = join(arrivals, labels[other]) if above else labels[other]
                load, above = load + tree.load[other], above + 1
    tree.load[pipe] = load
    return arrivals


@inner_kernel
def relabel(
    pricer: Pricer, tree: Tree, labels: list[Floats], pipe: int, targets: Floats, grid: Grid
) -> Floats:
    """A stale pipe's labels, given those of the pipes above it."""
    site, course, tree.marked[pipe] = pricer.site, tree.courses[pipe], False
    arrivals = _gather(pricer.graph, tree, labels, pipe)
    flow = design_flow(site.peaking, tree.load[pipe])
    limits = _limits(pricer, pipe, flow, targets)
    if len(site.pump):
        arrivals = _with_station(site, arrivals, limits, flow)
    length, fall = site.length[pipe], ground_fall(site, pipe, course)
    last = downstream_node(pricer.graph, pipe, course) == 0
    step = grid.step * max(len(arrivals) / grid.crowd, 1.0) ** 1.5
    for penalty in (0.0, pricer.penalty):
        found = extend(arrivals, limits, length, fall, last, pricer.prices, step, math.inf, False)
        for row in range(len(found)):
            found[row, COST] += penalty
        if len(found):
            if len(site.pump):
                _note_sumps(found, arrivals)
            return found
        for own in limits:
            relax(own)
            own[BOTTOM_UP] = own[BOTTOM_DOWN] = math.inf
    found = source()  # The cost formulas have no value here.
    put(found, 0, len(limits) - 1, 0.0, len(labels) ** 2 * pricer.penalty, 0.0, math.inf)
    return found


@inlined
def _note_sumps(labels: Floats, arrivals: Floats) -> None:
    for row in range(len(labels)):
        taken = cheapest(arrivals, labels[row, SIZE], labels[row, START])
        labels[row, INLET] = arrivals[taken, INLET]


@inlined
def _mark(graph: Graph, tree: Tree, pipe: int, count: int) -> int:
    """Add a pipe and those below it to the `count` stale ones."""
    first = count
    while pipe >= 0 and not tree.marked[pipe]:
        tree.stale[count], tree.marked[pipe] = pipe, True
        pipe, count = tree.exits[downstream_node(graph, pipe, tree.courses[pipe])], count + 1
    for step in range((count - first) // 2):
        one, other = first + step, count - 1 - step
        tree.stale[one], tree.stale[other] = tree.stale[other], tree.stale[one]
    return count


@inlined
def mark_change(graph: Graph, tree: Tree, pipe: int, old: int, count: int) -> int:
    """Mark a changed pipe, and the way that it drained on its `old` course."""
    count = _mark(graph, tree, pipe, count)
    return _mark(graph, tree, tree.exits[downstream_node(graph, pipe, old)], count)


@inner_kernel
def least_cost(graph: Graph, tree: Tree, labels: list[Floats]) -> float:
    """The whole sewer's least cost."""
    total = 0.0
    for place in range(graph.first[1]):
        pipe = graph.touching[place]
        twice = place and graph.touching[place - 1] == pipe  # It joins two outlets.
        if downstream_node(graph, pipe, tree.courses[pipe]) == 0 and not twice:
            total += labels[pipe][cheapest(labels[pipe], math.inf, math.inf), COST]
    return total


@inner_kernel
def plant(graph: Graph, layout: Ints) -> tuple[Tree, list[Floats]]:
    """A tree whose pipes are all stale. The labels end with those of a head."""
    pipes, exits = len(layout), np.empty_like(graph.first[1:])
    find_exits(graph, layout, exits)
    tree = Tree(layout.copy(), exits, np.zeros(pipes), layout.copy(), np.zeros(pipes, np.bool_))
    count = 0
    for pipe in range(pipes):
        count = _mark(graph, tree, pipe, count)
    return tree, [source()] * (pipes + 1)


@inner_kernel
def _trace_back(pricer: Pricer, tree: Tree, labels: list[Floats], design: Floats) -> None:
    """Choose each pipe's label from the outlets up, and enter it in the design."""
    graph, site, count = pricer.graph, pricer.site, 0
    allowed = np.full((len(labels), 2), math.inf)  # Size and depth; the last row is an outlet's.
    for pipe in range(len(tree.courses)):
        count = _mark(graph, tree, pipe, count)
    for pipe in tree.stale:
        course, tree.marked[pipe] = tree.courses[pipe], False
        below = tree.exits[downstream_node(graph, pipe, course)]
        label = labels[pipe][cheapest(labels[pipe], allowed[below, 0], allowed[below, 1])]
        size, allowed[pipe, 0], allowed[pipe, 1] = int(label[SIZE]), label[SIZE], label[INLET]
        offset = site.offset[size]
        enter(design, site, pipe, course, size, label[START] + offset, label[END] + offset)


@kernel
def size_layouts(pricer: Pricer, layouts: Ints, targets: Floats, grid: Grid) -> Floats:
    """The cheapest design for each layout and its targets. Similar ones should be adjacent."""
    graph, pipes = pricer.graph, layouts.shape[1]
    designs = np.empty((len(layouts), 4 * pipes))
    (tree, labels), count = plant(graph, layouts[0]), pipes
    for row in range(len(layouts)):
        if row:
            count = _mark_differences(graph, tree, layouts[row - 1 : row + 1], targets[row - 1 :])
        for pipe in tree.stale[:count][::-1]:
            labels[pipe] = relabel(pricer, tree, labels, pipe, targets[row], grid)
        _trace_back(pricer, tree, labels, designs[row])
    return designs


@inlined
def _mark_differences(graph: Graph, tree: Tree, layouts: Ints, targets: Floats) -> int:
    """Go from the first of two layouts to the second, and count the pipes that are then stale."""
    for pipe, course in enumerate(layouts[1]):
        tree.courses[pipe] = course
    find_exits(graph, tree.courses, tree.exits)
    count = 0
    for pipe, old in enumerate(layouts[0]):
        changed = old != tree.courses[pipe]
        for kind in range(3):
            changed |= targets[0, kind, pipe] != targets[1, kind, pipe]
        if changed:
            count = mark_change(graph, tree, pipe, old, count)
    return count
