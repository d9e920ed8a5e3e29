"""Annealing over layouts, with the cheapest sizing of each, redoing only the pipes below a move.

Each pipe keeps the labels of the sewer's dynamic programme, which depend only on what lies above.
"""

import math
from typing import NamedTuple

import numpy as np

from pipefront.arrays import Bools, Floats, Ints
from pipefront.evaluators.compiled.compiling import copy, inlined, kernel
from pipefront.evaluators.sewers.formulas import inner_kernel
from pipefront.evaluators.sewers.loads import CATCHMENT, LOADS, dry_flows, travel_time, with_rain
from pipefront.evaluators.sewers.loop_cutting import (
    CUT,
    REVERSED,
    StreetGraph,
    downstream_node,
    find_exits,
    upstream_node,
)
from pipefront.evaluators.sewers.site import (
    BOTTOM,
    BOTTOM_DOWN,
    BOTTOM_UP,
    CAPACITY,
    COLUMNS,
    ENTRY_TIME,
    EXISTING,
    FAR,
    FORCE_MAIN,
    GROUND_FALL,
    LEAST_SLOPE,
    LENGTH,
    MOST_SLOPE,
    PUMPABLE,
    ROUGHNESS,
    VISCOSITY,
    Memo,
    SewerSite,
    enter,
    fill_limits,
    relax,
)
from pipefront.problems.sewers.costs import LEVEL_TOLERANCE, Prices, Pumping
from pipefront.solvers.exact.dp_steps import (
    COST,
    END,
    FORCED,
    INLET,
    SIZE,
    START,
    afresh,
    cheapest,
    extend,
    extend_with_pumps,
    join,
    put,
    source,
    stepped,
)

DRAWS = 4
"""The uniform random numbers that decide a move."""
_TURN_ONLY = 0.25
"""The share of moves that only reverse a cut pipe."""
_GO_FURTHER = 0.35
"""The chance that a move reverses one more pipe of the old way down."""
TARGETS = 4
SMALLEST, LARGEST, FLATTEST, KNOWN_TIME = range(TARGETS)
"""The rows of `targets`, which narrow the rules for each pipe: a range of sizes and a least slope.
The last is its time of concentration, or 0 to estimate it from the cheapest labels above."""
TIME = LOADS
"""The column of a tree's `load` that holds the time of concentration at each pipe's lower end."""
_TICK = 5.0
"""Estimated times are rounded down to this (s), so that the same flows come again."""


@inlined
def _cut_pipe(courses: Ints, number: int) -> int:
    pipe = -1
    while number >= 0:
        pipe += 1
        number -= courses[pipe] // CUT
    return pipe


@inlined
def _drains_through(graph: StreetGraph, courses: Ints, exits: Ints, node: int, pipe: int) -> bool:
    while node and exits[node] != pipe:
        node = downstream_node(graph, exits[node], courses[exits[node]])
    return node != 0


@inlined
def propose(graph: StreetGraph, courses: Ints, exits: Ints, draws: Floats, changes: Ints) -> int:
    """Fill `changes` with rows of pipe and new course, and count them: 0 if the move is barred.

    A cut pipe is turned round, or else it becomes the exit of one of its nodes. The old way down
    from there then runs backward for a few pipes, and is cut after them.
    """
    pipe = _cut_pipe(courses, int(draws[0] * (len(courses) - len(exits) + 1)))
    if draws[1] < _TURN_ONLY:
        changes[0, 0], changes[0, 1] = pipe, courses[pipe] ^ REVERSED
        return 0 if graph.fixed[pipe] else 1
    course = REVERSED if draws[1] > (1 + _TURN_ONLY) / 2 and not graph.fixed[pipe] else 0
    changes[0, 0], changes[0, 1] = pipe, course
    node, target = upstream_node(graph, pipe, course), downstream_node(graph, pipe, course)
    count, odds = 1, _GO_FURTHER
    while node and graph.kept_exit[node] < 0:
        old = exits[node]
        node, last = downstream_node(graph, old, courses[old]), draws[2] >= odds
        last = last or node == 0 or graph.fixed[old] or graph.kept_exit[node] >= 0
        turned = not last or (draws[3] < 0.5 and not graph.fixed[old])
        changes[count, 0], changes[count, 1] = old, (courses[old] ^ turned) | (CUT if last else 0)
        count, odds = count + 1, odds * _GO_FURTHER
        if last:
            return 0 if _drains_through(graph, courses, exits, target, old) else count
    return 0


@inlined
def exchange(graph: StreetGraph, courses: Ints, exits: Ints, changes: Ints) -> None:
    """Make a move. `changes` then holds the one that undoes it."""
    for change in changes:
        pipe, course = change[0], change[1]
        courses[pipe], change[1] = course, courses[pipe]
        if not course & CUT:
            exits[upstream_node(graph, pipe, course)] = pipe


@kernel
def moved(graph: StreetGraph, layout: Ints, draws: Floats) -> Ints:
    """A layout after one move for each row of draws. The graph must have a loop."""
    courses, exits = layout.copy(), np.empty_like(graph.first[1:])
    changes = np.empty((len(exits) + 1, 2), np.int64)
    find_exits(graph, courses, exits)
    for row in draws:
        exchange(graph, courses, exits, changes[: propose(graph, courses, exits, row, changes)])
    return courses


class Pricer(NamedTuple):
    graph: StreetGraph
    site: SewerSite
    peaking: Floats
    prices: Prices
    pumping: Pumping
    penalty: float
    """For each pipe that cannot keep the rules."""
    memo: Memo


class Merging(NamedTuple):
    """Labels that end within a step of each other are merged into the cheapest."""

    step: float
    crowd: float
    """Where more labels than this arrive, as they do if depth is cheap, the step grows."""


class PricedTree(NamedTuple):
    """A layout that is being priced."""

    courses: Ints
    exits: Ints
    load: Floats
    """(pipes, `LOADS` + 1)."""
    stale: Ints
    """The pipes to redo, each after the one that it drains to."""
    marked: Bools


@inlined
def _narrow(limits: Floats, targets: Floats, pipe: int) -> None:
    for size, own in enumerate(limits):
        own[LEAST_SLOPE] = max(own[LEAST_SLOPE], min(targets[FLATTEST, pipe], own[MOST_SLOPE]))
        if not targets[SMALLEST, pipe] <= size <= targets[LARGEST, pipe]:
            own[MOST_SLOPE], own[PUMPABLE] = -1.0, 0.0


@inner_kernel
def _gather(
    graph: StreetGraph, tree: PricedTree, labels: list[Floats], steps: Floats, pipe: int
) -> Floats:
    """What arrives at the head of a pipe. Also brings its load, and the time there, up to date."""
    load, above, arrivals = tree.load[pipe], 0, labels[-1]
    node, cut = upstream_node(graph, pipe, tree.courses[pipe]), tree.courses[pipe] & CUT
    for sort in range(LOADS):
        load[sort] = graph.pipe_load[pipe, sort] + (0.0 if cut else graph.node_load[node, sort])
    load[TIME] = 0.0
    for place in range(graph.first[node], graph.first[node if cut else node + 1]):
        other = graph.touching[place]
        if downstream_node(graph, other, tree.courses[other]) == node:
            own = stepped(labels[other], steps) if steps[0, 0] else labels[other]
            arrivals, above = join(arrivals, own) if above else own, above + 1
            for sort in range(LOADS):
                load[sort] += tree.load[other, sort]
            load[TIME] = max(load[TIME], tree.load[other, TIME])
    return arrivals


@inner_kernel
def relabel(
    pricer: Pricer,
    tree: PricedTree,
    labels: list[Floats],
    pipe: int,
    targets: Floats,
    merging: Merging,
) -> Floats:
    """A stale pipe's labels, given those of the pipes above it."""
    site, course, tree.marked[pipe] = pricer.site, tree.courses[pipe], False
    trench, load = site.trenches[course & REVERSED, pipe], tree.load[pipe]
    arrivals = _gather(pricer.graph, tree, labels, site.steps, pipe)
    time = targets[KNOWN_TIME, pipe] or max(trench[ENTRY_TIME], load[TIME] // _TICK * _TICK)
    steady, dry = dry_flows(pricer.peaking, load)
    flow = with_rain(site.rain, steady, load[CATCHMENT], time)
    limits = np.empty((len(site.sizes), COLUMNS))
    fill_limits(site, pricer.memo, trench, flow, dry, limits)
    if trench[EXISTING]:
        arrivals = afresh(arrivals)
        arrivals[0, COST] += pricer.penalty * (flow > trench[CAPACITY])
    else:
        _narrow(limits, targets, pipe)
    last = downstream_node(pricer.graph, pipe, course) == 0
    step = merging.step * max(len(arrivals) / merging.crowd, 1.0) ** 1.5
    prices, found = pricer.prices, arrivals
    for penalty in (0.0, pricer.penalty):
        if site.pumps and not trench[EXISTING]:
            own = arrivals, limits, trench, last, prices
            found = extend_with_pumps(*own, pricer.pumping, flow, step, math.inf)
        else:
            found = extend(arrivals, limits, trench, last, prices, step, math.inf, np.bool_(False))
        for row in range(len(found)):
            found[row, COST] += penalty
        if len(found):
            break
        _relax_rules(limits)
    if not len(found):  # The cost formulas have no value here, or a crossing bars the way.
        found = afresh(arrivals)
        put(found, 0, len(limits) - 1, 0.0, found[0, COST] + 2 * pricer.penalty, 0.0, math.inf)
    if load[CATCHMENT]:
        load[TIME] = max(load[TIME], time) + _travel(site, trench, found, flow)
    return found


@inlined
def _relax_rules(limits: Floats) -> None:
    for own in limits:
        relax(own)
        own[BOTTOM_UP], own[BOTTOM_DOWN], own[BOTTOM] = math.inf, math.inf, FAR


@inlined
def _travel(site: SewerSite, trench: Floats, labels: Floats, flow: float) -> float:
    """The time along a pipe, by its cheapest label."""
    label = labels[cheapest(labels, math.inf, math.inf, site.offset[:0])]
    fall = 0.0 if label[FORCED] else label[END] - label[START] + trench[GROUND_FALL]
    shape = site.sizes[int(label[SIZE])], fall / trench[LENGTH], trench[LENGTH]
    return travel_time(flow, *shape, trench[ROUGHNESS], trench[VISCOSITY])


@inlined
def _mark(graph: StreetGraph, tree: PricedTree, pipe: int, count: int) -> int:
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
def mark_change(graph: StreetGraph, tree: PricedTree, pipe: int, old: int, count: int) -> int:
    """Mark a changed pipe, and the way that it drained on its `old` course."""
    count = _mark(graph, tree, pipe, count)
    return _mark(graph, tree, tree.exits[downstream_node(graph, pipe, old)], count)


@inner_kernel
def least_cost(graph: StreetGraph, tree: PricedTree, labels: list[Floats]) -> float:
    """The whole sewer's least cost."""
    total = 0.0
    for place in range(graph.first[1]):
        pipe = graph.touching[place]
        twice = place and graph.touching[place - 1] == pipe  # It joins two outlets.
        if downstream_node(graph, pipe, tree.courses[pipe]) == 0 and not twice:
            total += afresh(labels[pipe])[0, COST]
    return total


@inner_kernel
def unpriced_tree(graph: StreetGraph, layout: Ints) -> tuple[PricedTree, list[Floats]]:
    """A tree whose pipes are all stale. The labels end with those of a head."""
    pipes, exits = len(layout), np.empty_like(graph.first[1:])
    find_exits(graph, layout, exits)
    load = np.zeros((pipes, LOADS + 1))
    tree = PricedTree(layout.copy(), exits, load, layout.copy(), np.zeros(pipes, np.bool_))
    count = 0
    for pipe in range(pipes):
        count = _mark(graph, tree, pipe, count)
    return tree, [source()] * (pipes + 1)


@inner_kernel
def _trace_back(pricer: Pricer, tree: PricedTree, labels: list[Floats], design: Floats) -> None:
    """Choose each pipe's label from the outlets up, and enter it in the design."""
    graph, site, count = pricer.graph, pricer.site, 0
    allowed = np.full((len(labels), 2), math.inf)  # Size and depth; the last row is an outlet's.
    for pipe in range(len(tree.courses)):
        count = _mark(graph, tree, pipe, count)
    for pipe in tree.stale:
        course, tree.marked[pipe] = tree.courses[pipe], False
        below = tree.exits[downstream_node(graph, pipe, course)]
        trench, largest = site.trenches[course & REVERSED, pipe], allowed[below, 0]
        steps = site.steps[int(min(largest, len(site.sizes) - 1))]
        label = labels[pipe][cheapest(labels[pipe], largest, allowed[below, 1], steps)]
        if not trench[EXISTING]:
            allowed[pipe, 0], allowed[pipe, 1] = label[SIZE], label[INLET]
        size, lifted = int(label[SIZE]), label[START] + LEVEL_TOLERANCE < label[INLET] < math.inf
        up, down = label[START] + site.offset[size], label[END] + site.offset[size]
        start = FORCE_MAIN if label[FORCED] else int(lifted)
        enter(design, trench, pipe, site.sizes[size], up, down, start)


@kernel
def size_layouts(pricer: Pricer, layouts: Ints, targets: Floats, merging: Merging) -> Floats:
    """The cheapest design for each layout and its targets, as `enter` writes them. Similar layouts
    should be adjacent."""
    graph, pipes = pricer.graph, layouts.shape[1]
    designs = np.empty((len(layouts), 4, pipes))
    (tree, labels), count = unpriced_tree(graph, layouts[0]), pipes
    for row in range(len(layouts)):
        if row:
            count = _mark_differences(graph, tree, layouts[row - 1 : row + 1], targets[row - 1 :])
        for pipe in tree.stale[:count][::-1]:
            labels[pipe] = relabel(pricer, tree, labels, pipe, targets[row], merging)
        _trace_back(pricer, tree, labels, designs[row])
    return designs


@inlined
def _mark_differences(graph: StreetGraph, tree: PricedTree, layouts: Ints, targets: Floats) -> int:
    """Go from the first of two layouts to the second, and count the pipes that are then stale."""
    for pipe, course in enumerate(layouts[1]):
        tree.courses[pipe] = course
    find_exits(graph, tree.courses, tree.exits)
    count = 0
    for pipe, old in enumerate(layouts[0]):
        changed = old != tree.courses[pipe]
        for kind in range(TARGETS):
            changed |= targets[0, kind, pipe] != targets[1, kind, pipe]
        if changed:
            count = mark_change(graph, tree, pipe, old, count)
    return count


@inlined
def _trunk(graph: StreetGraph, tree: PricedTree, move: Ints, count: int) -> int:
    """How many stale pipes, counted from the outlet, carry all that a move has changed."""
    trunk = count
    for place in range(1, count):
        pipe = tree.stale[place]
        below = tree.exits[downstream_node(graph, pipe, tree.courses[pipe])]
        if below != tree.stale[place - 1]:
            trunk = min(trunk, _place_of(below, tree.stale[:place]) + 1)
    for change in move:
        left_outlet = downstream_node(graph, change[0], change[1]) == 0
        trunk = 0 if left_outlet else min(trunk, _place_of(change[0], tree.stale[:count]))
    return trunk


@inlined
def _place_of(pipe: int, pipes: Ints) -> int:
    place = len(pipes) - 1
    while place >= 0 and pipes[place] != pipe:
        place -= 1
    return place


@inlined
def _beaten(new: Floats, old: Floats, margin: float) -> bool:
    """Whether each new label has an old one that serves as well, and is cheaper by the margin."""
    for row in range(len(new)):
        rival = cheapest(old, new[row, SIZE], new[row, END], old[0, :0])
        if rival < 0 or old[rival, COST] + margin >= new[row, COST]:
            return False
    return True


@kernel
def anneal(
    pricer: Pricer, layout: Ints, targets: Floats, draws: Floats, merging: Merging
) -> tuple[Ints, float, Ints, float]:
    """Anneal from a layout: where the chain ends and the best that it met, each with its cost.

    A row of `draws` decides a move, and ends with the rise in cost that the move may bring. Once
    the old labels of a trunk pipe beat the new by that much, nothing below can save the move.
    """
    graph, (tree, labels) = pricer.graph, unpriced_tree(pricer.graph, layout)
    for pipe in tree.stale[::-1]:
        labels[pipe] = relabel(pricer, tree, labels, pipe, targets, merging)
    least = cost = least_cost(graph, tree, labels)
    best, kept_labels, kept_load = layout.copy(), labels.copy(), tree.load.copy()
    changes = np.empty((len(tree.exits) + 1, 2), np.int64)
    for row in draws:
        move, count = changes[: propose(graph, tree.courses, tree.exits, row, changes)], 0
        exchange(graph, tree.courses, tree.exits, move)
        for change in move:
            count = mark_change(graph, tree, change[0], change[1], count)
        trunk, tried = _trunk(graph, tree, move, count), math.inf
        for place in range(count - 1, -1, -1):
            pipe = tree.stale[place]
            labels[pipe] = relabel(pricer, tree, labels, pipe, targets, merging)
            if place < trunk and _beaten(labels[pipe], kept_labels[pipe], row[DRAWS]):
                break
        else:
            tried = least_cost(graph, tree, labels)
        if tried <= cost + row[DRAWS]:
            cost = tried
            for pipe in tree.stale[:count]:
                kept_labels[pipe] = labels[pipe]
                copy(tree.load[pipe], kept_load[pipe])
            if cost < least:
                best, least = tree.courses.copy(), cost
        else:
            exchange(graph, tree.courses, tree.exits, move)
            for pipe in tree.stale[:count]:
                labels[pipe] = kept_labels[pipe]
                copy(kept_load[pipe], tree.load[pipe])
                tree.marked[pipe] = False
    return tree.courses, cost, best, least
