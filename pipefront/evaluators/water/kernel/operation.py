"""What tells links how to run: patterns, schedules, simple controls and rules.

Rules are tested several times within a time step, as the tanks move.
"""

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
    store,
    update,
    where,
)
from pipefront.evaluators.water.kernel.demand import remainder
from pipefront.evaluators.water.kernel.model import (
    ACTIVE,
    CLOSED,
    DAY,
    FREE,
    HEAD_MARGIN,
    HELD,
    OPEN,
    SCHEDULED,
    STILL,
    Gauge,
    NodalModel,
    Record,
    RowValues,
    Workspace,
)
from pipefront.evaluators.water.kernel.statuses import set_status
from pipefront.evaluators.water.kernel.storage import volume_to
from pipefront.networks.water.controls import Trigger
from pipefront.networks.water.devices import NO_SETTING
from pipefront.networks.water.network import LinkType

_DROP = 1e-6  # m³. More than rounding leaves between two levels that the file gives as equal.


@inlined
def command(
    device: Record, work: Workspace, k: int, lanes: Lanes, status: Lanes, setting: Lanes
) -> None:
    update(work.setting, k, lanes, setting)
    set_status(device, work, k, lanes, status)


@inlined
def adjust(device: Record, work: Workspace, k: int, lanes: Lanes, setting: Lanes) -> None:
    """Give a pump a speed, or a valve a setting, where that is a change."""
    status = full(ACTIVE)
    if device.kind == LinkType.PUMP.value:
        status = where(setting > 0.0, OPEN, CLOSED)
    changes = (setting != load(work.setting, k)) | (
        (status == CLOSED) ^ (load(work.status, k) < HELD)
    )
    command(device, work, k, lanes & changes, status, setting)


@inlined
def _scheduled(rows: RowValues, work: Workspace, schedule: int, step: Lanes) -> Lanes:
    first = load(work.row, 0) * rows.schedules.shape[1] + rows.schedule_layout[schedule].first
    return gather(rows.schedules, first + remainder(step, rows.schedule_layout[schedule].steps))


@inlined
def _acts(model: NodalModel, work: Workspace, k: int) -> Lanes:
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
def operate(model: NodalModel, rows: RowValues, work: Workspace, live: Lanes) -> None:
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
def switch_by_pressure(model: NodalModel, work: Workspace, lanes: Lanes) -> Lanes:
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
def until_a_control_acts(model: NodalModel, work: Workspace, step: Lanes) -> Lanes:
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
def until_a_schedule_changes(rows: RowValues, work: Workspace, step: Lanes) -> Lanes:
    time = load(work.time, 0)
    for number in range(len(rows.schedule_layout)):
        k, length = rows.schedule_layout[number].device, rows.schedule_layout[number].step
        later, follows = floor(time / length) + 1.0, load(work.obeys, k) == SCHEDULED
        while any_lane(follows & (later * length - time < step)):
            changes = follows & (_scheduled(rows, work, number, later) != load(work.setting, k))
            step, later = where(changes, minimum(later * length - time, step), step), later + 1.0
    return step


@inlined
def _reading(model: NodalModel, work: Workspace, gauge: int, k: int) -> tuple[Lanes, Lanes]:
    """What a gauge shows at element `k`, and where it shows anything."""
    shows = full(True)
    if gauge == Gauge.LEVEL.value:
        return load(work.level, k), shows
    if gauge == Gauge.SOURCE_HEAD.value:
        factor = load(work.multiplier, model.sources[k].pattern)
        return load(work.floor, k) * factor + load(work.level, k), shows
    if gauge == Gauge.TIME.value:
        return load(work.time, 0), shows
    if gauge == Gauge.CLOCK.value:
        return remainder(load(work.time, 0) + model.times.clock_start, DAY), shows
    if gauge == Gauge.STATUS.value:
        return load(work.status, k), shows
    if gauge == Gauge.SETTING.value:
        return load(work.setting, k), load(work.setting, k) != NO_SETTING
    if gauge == Gauge.FLOW.value:
        return magnitude(load(work.flow, k)), shows
    if gauge == Gauge.HEAD.value:
        return load(work.head, k), shows
    if gauge == Gauge.INFLOW.value:
        return load(work.inflow, k), shows
    if gauge == Gauge.TOTAL_DEMAND.value:
        return load(work.demand, len(model.outlets)), shows
    inflow, fills = load(work.inflow, k), gauge == Gauge.FILL_TIME.value
    volume = volume_to(model, work, k, load(work.high if fills else work.low, k))
    return volume / inflow, inflow > STILL if fills else inflow < -STILL


@inlined
def _premise_holds(model: NodalModel, work: Workspace, number: int, seconds: Lanes) -> Lanes:
    """A time is *equalled* if it came in the last `seconds`."""
    premise = model.logic.premises[number]
    value, shows = _reading(model, work, premise.gauge, premise.element)
    above = value - load(work.threshold, len(model.logic.controls) + number)
    holds = (above >= premise.low) & (above <= premise.high)
    if premise.strikes:
        above = remainder(above, DAY) if premise.gauge == Gauge.CLOCK.value else above
        holds = (above >= 0.0) & (above < seconds)
    return shows & (holds ^ (premise.negated != 0))


@inlined
def _take(action: Record, device: Record, work: Workspace, lanes: Lanes) -> Lanes:
    """Returns where the action changed its link."""
    k = action.device
    if action.status == ACTIVE:
        lanes &= magnitude(load(work.setting, k) - action.setting) > device.nudge
        adjust(device, work, k, lanes, full(action.setting))
    else:
        lanes &= (load(work.status, k) < OPEN) ^ (action.status == CLOSED)
        command(device, work, k, lanes, full(action.status), action.setting)
    return lanes


@inlined
def obey_rules(model: NodalModel, work: Workspace, lanes: Lanes, seconds: Lanes) -> Lanes:
    """The first rule to name a link has it. Returns where any link changed."""
    rules, changed = model.logic.rules, full(False)
    for number in range(len(rules)):
        # OR binds more tightly than AND.
        earlier, latest = full(True), full(True)
        for k in range(rules[number].first_premise, rules[number].stop_premise):
            holds = _premise_holds(model, work, k, seconds)
            if model.logic.premises[k].alternative:
                latest |= holds
            else:
                earlier, latest = earlier & latest, holds
        store(work.holds, number, where(earlier & latest, 1.0, 0.0))
    for action in model.logic.actions:
        store(work.holds, len(rules) + action.device, load(work.obeys, action.device))
    for action in model.logic.actions:
        claim = len(rules) + action.device
        named = (load(work.holds, action.rule) != action.otherwise) & (
            load(work.holds, claim) == FREE
        )
        update(work.holds, claim, named, 0.0)
        changed |= _take(action, model.devices[action.device], work, lanes & named)
    return changed
