"""What tells links how to run: patterns, schedules and simple controls."""

from pipefront.evaluators.compiled.compiling import inlined
from pipefront.evaluators.compiled.lanes import (
    Lanes,
    any_lane,
    floor,
    full,
    gather,
    load,
    magnitude,
    minimum,
    update,
    where,
)
from pipefront.evaluators.water.kernel.nodal.demand import remainder
from pipefront.evaluators.water.kernel.nodal.model import (
    ACTIVE,
    CLOSED,
    DAY,
    FREE,
    HEAD_MARGIN,
    HELD,
    OPEN,
    SCHEDULED,
    STILL,
    Model,
    Record,
    Rows,
    Work,
)
from pipefront.evaluators.water.kernel.nodal.statuses import set_status
from pipefront.evaluators.water.kernel.nodal.storage import volume_to
from pipefront.networks.water.controls import Trigger
from pipefront.networks.water.network import LinkType

_DROP = 1e-6  # m³. More than rounding leaves between two levels that the file gives as equal.


@inlined
def command(
    device: Record, work: Work, k: int, lanes: Lanes, status: Lanes, setting: Lanes
) -> None:
    update(work.setting, k, lanes, setting)
    set_status(device, work, k, lanes, status)


@inlined
def adjust(device: Record, work: Work, k: int, lanes: Lanes, setting: Lanes) -> None:
    """Give a pump a speed, or a valve a setting, where that is a change."""
    status = full(ACTIVE)
    if device.kind == LinkType.PUMP.value:
        status = where(setting > 0.0, OPEN, CLOSED)
    changes = (setting != load(work.setting, k)) | (
        (status == CLOSED) ^ (load(work.status, k) < HELD)
    )
    command(device, work, k, lanes & changes, status, setting)


@inlined
def _scheduled(rows: Rows, work: Work, schedule: int, step: Lanes) -> Lanes:
    first = load(work.row, 0) * rows.schedules.shape[1] + rows.schedule_layout[schedule].first
    return gather(rows.schedules, first + remainder(step, rows.schedule_layout[schedule].steps))


@inlined
def _acts(model: Model, work: Work, k: int) -> Lanes:
    """Whether the condition of a control on time or on a tank holds."""
    control, time, value = model.logic.controls[k], load(work.time, 0), load(work.threshold, k)
    if control.trigger == Trigger.TIME.value:
        return time == value
    if control.trigger == Trigger.CLOCK.value:
        return remainder(time + model.times.clock_start, DAY) == value
    if control.source < 0:
        return full(False)
    # Time steps are whole seconds, so a level counts as reached within one second's flow.
    short = volume_to(model, work, control.source, value)
    short = short if control.trigger == Trigger.ABOVE.value else -short
    return short <= magnitude(load(work.inflow, control.source)) + _DROP


@inlined
def operate(model: Model, rows: Rows, work: Work, live: Lanes) -> None:
    """Do what is due at the start of a time step."""
    for k in range(model.machines):
        if model.devices[k].pattern:
            speed = load(work.multiplier, model.devices[k].pattern)
            adjust(model.devices[k], work, k, live & (load(work.obeys, k) == FREE), speed)
    for number in range(len(rows.schedule_layout)):
        schedule = rows.schedule_layout[number]
        value = _scheduled(rows, work, number, floor(load(work.time, 0) / schedule.step))
        lanes = live & (load(work.obeys, schedule.device) == SCHEDULED)
        adjust(model.devices[schedule.device], work, schedule.device, lanes, value)
    for number in range(len(model.logic.controls)):
        control = model.logic.controls[number]
        k = control.device
        lanes = live & _acts(model, work, number) & (load(work.obeys, k) == FREE)
        lanes &= (load(work.setting, k) != control.setting) | (
            (load(work.status, k) < OPEN) ^ (control.status < OPEN)
        )
        command(model.devices[k], work, k, lanes, full(control.status), control.setting)


@inlined
def switch_by_pressure(model: Model, work: Work, lanes: Lanes) -> Lanes:
    """Obey the controls on junctions, which act within a time step. Returns where any did."""
    changed = full(False)
    for number in range(len(model.logic.controls)):
        control = model.logic.controls[number]
        if control.junction >= 0:
            k, short = (
                control.device,
                load(work.threshold, number) - load(work.head, control.junction),
            )
            short = short if control.trigger == Trigger.ABOVE.value else -short
            acts = lanes & (short <= HEAD_MARGIN) & (load(work.obeys, k) == FREE)
            acts &= (load(work.setting, k) != control.setting) | (
                (load(work.status, k) == CLOSED) ^ (control.status == CLOSED)
            )
            command(model.devices[k], work, k, acts, full(control.status), control.setting)
            changed |= acts
    return changed


@inlined
def until_a_control_acts(model: Model, work: Work, step: Lanes) -> Lanes:
    """A time step, cut short to the second at which a control would change its link."""
    time = load(work.time, 0)
    for number in range(len(model.logic.controls)):
        control, value = model.logic.controls[number], load(work.threshold, number)
        if control.trigger == Trigger.TIME.value:
            seconds = value - time
        elif control.trigger == Trigger.CLOCK.value:
            seconds = remainder(value - time - model.times.clock_start, DAY)
        elif control.source >= 0:
            inflow = load(work.inflow, control.source)
            toward = inflow > STILL if control.trigger == Trigger.ABOVE.value else inflow < -STILL
            volume = volume_to(model, work, control.source, value)
            seconds = where(toward, floor(volume / inflow + 0.5), 0.0)
        else:
            continue
        k = control.device
        changes = (load(work.setting, k) != control.setting) | (
            load(work.status, k) != control.status
        )
        changes &= (load(work.obeys, k) == FREE) & (seconds > 0.0)
        step = where(changes, minimum(seconds, step), step)
    return step


@inlined
def until_a_schedule_changes(rows: Rows, work: Work, step: Lanes) -> Lanes:
    time = load(work.time, 0)
    for number in range(len(rows.schedule_layout)):
        k, length = rows.schedule_layout[number].device, rows.schedule_layout[number].step
        later, follows = floor(time / length) + 1.0, load(work.obeys, k) == SCHEDULED
        while any_lane(follows & (later * length - time < step)):
            changes = follows & (_scheduled(rows, work, number, later) != load(work.setting, k))
            step, later = where(changes, minimum(later * length - time, step), step), later + 1.0
    return step
