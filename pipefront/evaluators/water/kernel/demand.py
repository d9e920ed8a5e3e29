"""Patterns, and the flows that demands alone decide."""

from pipefront.evaluators.compiled.compiling import inlined
from pipefront.evaluators.compiled.lanes import (
    LANES,
    Lanes,
    add,
    floor,
    full,
    gather,
    load,
    maximum,
    minimum,
    store,
)
from pipefront.evaluators.compiled.sparse import row_sum
from pipefront.evaluators.water.kernel.model import NodalModel, RowValues, Times, Workspace


@inlined
def remainder(value: Lanes, period: float) -> Lanes:
    return value - floor(value / period) * period


@inlined
def pattern_period(times: Times, time: Lanes) -> Lanes:
    return floor((time + times.pattern_start) / times.pattern_step)


@inlined
def set_demands(model: NodalModel, rows: RowValues, work: Workspace) -> None:
    """Put each junction's fixed demand in `carried`, and what depends on pressure in `demand`."""
    use, period = model.consumption, pattern_period(model.times, load(work.time, 0))
    for pattern in range(len(work.multiplier)):
        first, stop = use.first_multiplier[pattern], use.first_multiplier[pattern + 1]
        place = first + remainder(period, float(stop - first))
        store(work.multiplier, pattern, gather(use.multipliers, place))
    for source in range(len(model.mesh.first) - 1, len(work.excess)):
        store(work.carried, source, 0.0)
    total = full(0.0)
    for junction in range(len(use.node)):
        demand = row_sum(use.demand, junction, work.multiplier)
        if rows.factors.shape[1]:
            demand *= gather(rows.factors, load(work.row, 0) * rows.factors.shape[1] + junction)
        total += maximum(demand, 0.0) + use.fire[junction]
        if len(use.inflow.weight):
            demand += row_sum(use.inflow, junction, work.multiplier)
        if use.outlet[junction] >= 0:
            store(work.demand, use.outlet[junction], maximum(demand, 0.0))
            demand = minimum(demand, 0.0)
        store(work.carried, use.node[junction], demand + use.fire[junction])
    store(work.demand, len(model.outlets), total)
    for lane in range(LANES if len(rows.fire_junction) else 0):
        row = int(work.row[0, lane])
        if rows.fire_junction[row] >= 0:
            work.carried[use.node[rows.fire_junction[row]], lane] += rows.fire_flow[row]
            work.demand[len(model.outlets), lane] += rows.fire_flow[row]


@inlined
def carry_demands(model: NodalModel, work: Workspace) -> None:
    """Add to each node's demand those of the junctions that hang from it."""
    for k in range(len(model.hanging) - 1, -1, -1):
        add(work.carried, model.hanging[k].parent, load(work.carried, len(work.excess) + k))
