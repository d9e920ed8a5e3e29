"""Tanks and reservoirs. A reservoir is a tank with no area, whose floor is its head."""

from pipefront.evaluators.compiled.compiling import inlined
from pipefront.evaluators.compiled.lanes import (
    Lanes,
    add,
    floor,
    full,
    load,
    magnitude,
    maximum,
    minimum,
    store,
    update,
    where,
)
from pipefront.evaluators.water.kernel.model import OPEN, STILL, NodalModel, Workspace


@inlined
def _interpolate(model: NodalModel, source: int, given: int, value: Lanes) -> Lanes:
    """Along a volume curve, from the column of its points that is `given` to the other."""
    tank, points = model.sources[source], model.volume_points
    found = full(points[tank.first_point, 1 - given])
    for k in range(tank.first_point + 1, tank.stop_point):
        run = points[k, given] - points[k - 1, given]
        if run > 0:
            slope = (points[k, 1 - given] - points[k - 1, 1 - given]) / run
            found += slope * minimum(maximum(value - points[k - 1, given], 0.0), run)
    return found


@inlined
def volume_to(model: NodalModel, work: Workspace, source: int, level: Lanes) -> Lanes:
    """The water that would bring a tank from where it stands to a level."""
    now = load(work.level, source)
    if model.sources[source].stop_point:
        return _interpolate(model, source, 0, level) - _interpolate(model, source, 0, now)
    return (level - now) * load(work.area, source)


@inlined
def set_source_heads(model: NodalModel, work: Workspace) -> None:
    for k in range(len(model.sources)):
        head = load(work.floor, k) * load(work.multiplier, model.sources[k].pattern)
        store(work.source_head, k, head + load(work.level, k))
        store(work.head, len(model.mesh.first) - 1 + k, load(work.source_head, k))


@inlined
def find_inflows(model: NodalModel, work: Workspace) -> None:
    core = len(model.mesh.first) - 1
    for k in range(len(model.sources)):
        store(work.inflow, k, -load(work.carried, core + k))
    for k in model.feeds:
        edge, flow = model.edges[k], load(work.flow, k)
        if k < len(model.devices):
            flow = where(load(work.status, k) < OPEN, 0.0, flow)
        if edge.start >= core:
            add(work.inflow, edge.start - core, -flow)
        if edge.end >= core:
            add(work.inflow, edge.end - core, flow)


@inlined
def until_full_or_empty(model: NodalModel, work: Workspace, step: Lanes) -> Lanes:
    """A time step, cut short to the second at which any tank reaches a limit."""
    for k in range(len(model.sources)):
        if model.sources[k].is_tank:
            inflow = load(work.inflow, k)
            limit = where(inflow > 0.0, load(work.high, k), load(work.low, k))
            seconds = volume_to(model, work, k, limit) / inflow
            nears = (magnitude(inflow) > STILL) & (seconds > 0.0)
            step = where(nears, minimum(maximum(floor(seconds + 0.5), 1.0), step), step)
    return step


@inlined
def fill(model: NodalModel, work: Workspace, lanes: Lanes, seconds: Lanes) -> None:
    """Let the inflows run for a while. A tank within a second of a limit is put at it."""
    for k in range(len(model.sources)):
        if model.sources[k].is_tank:
            inflow, level = load(work.inflow, k), load(work.level, k)
            limit = where(inflow > 0.0, load(work.high, k), load(work.low, k))
            reached = magnitude(inflow) * (seconds + 1.0) >= magnitude(
                volume_to(model, work, k, limit)
            )
            if model.sources[k].stop_point:
                volume = _interpolate(model, k, 0, level) + inflow * seconds
                level = _interpolate(model, k, 1, volume)
            else:
                level += inflow * seconds / load(work.area, k)
            update(work.level, k, lanes & (magnitude(inflow) > STILL), where(reached, limit, level))
