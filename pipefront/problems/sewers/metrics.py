"""The metrics of a gravity sewer."""

import numpy as np

from pipefront.arrays import Floats
from pipefront.problems.metrics import Metrics
from pipefront.problems.sewers.batch import SewerBatch
from pipefront.problems.sewers.costs import LEVEL_TOLERANCE
from pipefront.problems.sewers.indices import network_index, pipe_index
from pipefront.problems.sewers.quality import QUALITY_METRICS

METRICS = Metrics()
_MOST_USED = 100.0
"""A pipe that does not fall has no capacity. This keeps its violation in proportion."""


@METRICS.add()
def cost(batch: SewerBatch) -> Floats:
    """The price of all pipes, manholes, drops and pump stations."""
    return batch["pipe_cost"].sum(axis=-1)


@METRICS.add("", "pipe")
def pipe_cost(batch: SewerBatch) -> Floats:
    """The pipe, the manhole and any pump at its upper end, and any drop or outlet at its lower."""
    costs, sewer, size = batch.basis.costs, batch.sewer, batch.diameter
    up, down = (np.maximum(batch[end], 0) for end in ("depth_up", "depth_down"))
    total = sewer.length * costs.pipe(size, (up + down) / 2) + costs.manhole(size, up)
    if costs.outlet_manhole:
        last = np.broadcast_to(sewer.drains_to < 0, total.shape)
        total[last] += costs.manhole(size[last], down[last])
    if costs.drop_term:
        total += costs.drop(batch["drop"])
    if costs.pump_term:
        total += costs.pump(batch.flow, batch["lift"])
    return total


@METRICS.add("mm", "pipe", needs_unit=True)
def diameter(batch: SewerBatch) -> Floats:
    """Bore."""
    return batch.diameter


@METRICS.add("m", "pipe")
def length(batch: SewerBatch) -> Floats:
    """Length."""
    return batch.sewer.length


@METRICS.add("m3", "pipe")
def volume(batch: SewerBatch) -> Floats:
    """What the pipe holds when full."""
    return np.pi / 4 * batch.diameter**2 * batch.sewer.length


@METRICS.add("m", "pipe")
def invert_up(batch: SewerBatch) -> Floats:
    """Level of the invert at the upper end."""
    return batch.invert_up


@METRICS.add("m", "pipe")
def invert_down(batch: SewerBatch) -> Floats:
    """Level of the invert at the lower end."""
    return batch.invert_down


@METRICS.add("m", "pipe")
def fall(batch: SewerBatch) -> Floats:
    """Upper invert less lower invert."""
    return batch.invert_up - batch.invert_down


@METRICS.add("", "pipe")
def slope(batch: SewerBatch) -> Floats:
    """Fall over length."""
    return batch["fall"] / batch.sewer.length


@METRICS.add("m", "pipe")
def depth_up(batch: SewerBatch) -> Floats:
    """From the ground to the invert, at the upper end."""
    return batch.sewer.ground_up - batch.invert_up


@METRICS.add("m", "pipe")
def depth_down(batch: SewerBatch) -> Floats:
    """From the ground to the invert, at the lower end."""
    return batch.sewer.ground_down - batch.invert_down


@METRICS.add("m", "pipe")
def depth(batch: SewerBatch) -> Floats:
    """From the ground to the invert. The worse end counts, unless it is an outfall."""
    up, down, buried = batch["depth_up"], batch["depth_down"], batch.sewer.buried
    return np.stack([up, down if buried.all() else np.where(buried, down, up)])


@METRICS.add("m", "pipe")
def cover(batch: SewerBatch) -> Floats:
    """From the ground to the crown. The worse end counts, unless it is an outfall."""
    return batch["depth"] - batch.diameter


@METRICS.add("m", "pipe")
def lift(batch: SewerBatch) -> Floats:
    """How far the pipe starts above the lowest one that drains to it, by crowns or inverts."""
    return batch.steps[0]


@METRICS.add("m", "pipe")
def drop(batch: SewerBatch) -> Floats:
    """How far the pipe ends above the next one, by crowns or inverts. 0 into a pump's sump."""
    if not batch.basis.costs.pump_term:
        return batch.steps[1]
    below = np.broadcast_to(batch.sewer.drains_to, batch.diameter.shape)
    pumped = np.take_along_axis(batch["lift"], below, axis=-1) > LEVEL_TOLERANCE
    return np.where(pumped, 0.0, batch.steps[1])


@METRICS.add("mm", "pipe", needs_unit=True)
def narrowing(batch: SewerBatch) -> Floats:
    """How much smaller the pipe is than the largest one that drains to it."""
    return batch.steps[2]


@METRICS.add("L/s", "pipe")
def flow(batch: SewerBatch) -> Floats:
    """The design flow, or the routed peak."""
    return batch.flow


@METRICS.add("", "pipe")
def filling(batch: SewerBatch) -> Floats:
    """Depth of flow over diameter."""
    return batch.doubted(batch.hydraulics()[0])


@METRICS.add("m/s", "pipe")
def velocity(batch: SewerBatch) -> Floats:
    """Mean speed."""
    return batch.doubted(batch.hydraulics()[1])


@METRICS.add("", "pipe")
def capacity_used(batch: SewerBatch) -> Floats:
    """Flow over the most that the pipe carries with a free surface."""
    return batch.doubted(np.minimum(batch.flow / batch.capacity, _MOST_USED))


@METRICS.add("m3", "pipe")
def flooding(batch: SewerBatch) -> Floats:
    """What spills from the manhole at the upper end, where SWMM routes the flows."""
    return batch.flooding


@METRICS.add("", "pipe")
def pipe_filling_index(batch: SewerBatch) -> Floats:
    """How good the filling is, from 0 to 1."""
    return pipe_index("filling_index", batch.basis.indices, batch.hydraulics)


@METRICS.add("", "pipe")
def pipe_velocity_index(batch: SewerBatch) -> Floats:
    """How good the velocity is, from 0 to 1."""
    return pipe_index("velocity_index", batch.basis.indices, batch.hydraulics)


@METRICS.add("", "pipe")
def pipe_reliability(batch: SewerBatch) -> Floats:
    """The filling index, weighted over the design flow and larger ones."""
    return pipe_index("reliability", batch.basis.indices, batch.hydraulics)


@METRICS.add()
def filling_index(batch: SewerBatch) -> Floats:
    """The mean of the pipes' filling indices, by volume."""
    return network_index(batch["pipe_filling_index"], batch["volume"])


@METRICS.add()
def velocity_index(batch: SewerBatch) -> Floats:
    """The mean of the pipes' velocity indices, by volume."""
    return network_index(batch["pipe_velocity_index"], batch["volume"])


@METRICS.add()
def reliability(batch: SewerBatch) -> Floats:
    """The mean of the pipes' reliabilities, by volume."""
    return network_index(batch["pipe_reliability"], batch["volume"])


METRICS.update(QUALITY_METRICS)
