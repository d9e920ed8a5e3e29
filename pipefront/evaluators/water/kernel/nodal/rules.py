"""Rules, which are looked at several times within a time step, as the tanks move."""

from pipefront.evaluators.compiled.compiling import inlined
from pipefront.evaluators.compiled.lanes import Lanes, full, load, magnitude, store, update, where
from pipefront.evaluators.water.kernel.nodal.demand import remainder
from pipefront.evaluators.water.kernel.nodal.model import (
    ACTIVE,
    CLOSED,
    DAY,
    FREE,
    OPEN,
    STILL,
    Gauge,
    Model,
    Record,
    Work,
)
from pipefront.evaluators.water.kernel.nodal.operation import adjust, command
from pipefront.evaluators.water.kernel.nodal.storage import volume_to
from pipefront.networks.water.devices import NO_SETTING


@inlined
def _reading(model: Model, work: Work, gauge: int, k: int) -> tuple[Lanes, Lanes]:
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
def _premise_holds(model: Model, work: Work, number: int, seconds: Lanes) -> Lanes:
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
def _take(action: Record, device: Record, work: Work, lanes: Lanes) -> Lanes:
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
def obey_rules(model: Model, work: Work, lanes: Lanes, seconds: Lanes) -> Lanes:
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
