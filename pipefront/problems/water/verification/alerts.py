"""What EPANET warns of in its report, with the elements that it is about."""

from collections.abc import Iterator

import numpy as np

from pipefront.arrays import Bools
from pipefront.evaluators.water.epanet.corrections import STALLED
from pipefront.evaluators.water.epanet.states import EpanetStates
from pipefront.networks.water.toolkit import LinkState
from pipefront.problems.assessment import TOLERANCE
from pipefront.problems.water.verification.findings import Finding, named
from pipefront.problems.water.verification.limits import unserved

_SHORT = 1e-3  # Of its demand.


def cut_off(states: EpanetStates, among: Bools) -> Finding:
    junctions = named("junction", states.network.junctions)
    return Finding("a customer is cut off", junctions, unserved(states) & among)


def runout(states: EpanetStates) -> Finding:
    pumps = named("pump", states.network.links, states.network.pumps.tolist())
    past = np.where(states.past_curve > TOLERANCE, states.past_curve, 0)
    return Finding("a pump runs past the end of its curve", pumps, past, "%")


def unsettled(states: EpanetStates) -> Finding:
    cause = "links still opened and closed when the trials ran out"
    return Finding("the solution may be unstable", [cause], states.unsettled[..., None])


def warnings(states: EpanetStates) -> Iterator[Finding]:
    """All but `cut_off` and `runout`, which make a design infeasible."""
    network, state = states.network, states.link_state
    junctions, valves = named("junction", network.junctions), named("valve", network.links)
    supplied = (states.required > 0) & ~unserved(states)
    suction = -states.pressure.clip(None, 0) * network.specific_gravity * supplied
    unit = "psi" if network.units.us else "m"
    yield Finding("a customer's pressure is below zero", junctions, suction, unit)
    if states.delivered is not states.required:
        short = 1 - np.divide(
            states.delivered, states.required, out=np.ones_like(suction), where=supplied
        )
        what = "a customer gets less than its demand"
        yield Finding(what, junctions, short * (short > _SHORT), "%")
    pumps = named("pump", network.links, network.pumps.tolist())
    stalled = state[..., network.pumps] == LinkState.NO_HEAD
    yield Finding("a pump cannot deliver the head", pumps, stalled)
    idle = (states.speed > 0) & (states.flow[..., network.pumps] < STALLED)
    idle &= np.isin(network.pumps, list(network.stated_powers))
    yield Finding("a pump of stated power is on, but moves no water", pumps, idle)
    yield Finding("a valve cannot deliver its flow", valves, state == LinkState.NO_FLOW)
    yield Finding("a valve cannot deliver its pressure", valves, state == LinkState.NO_PRESSURE)
    yield unsettled(states)
