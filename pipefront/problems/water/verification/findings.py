"""Something amiss at some elements, times and rows, such as what EPANET warns of."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pipefront.arrays import Array, Bools
from pipefront.evaluators.water.epanet.corrections import STALLED
from pipefront.evaluators.water.epanet.states import EpanetStates
from pipefront.networks.units import unit
from pipefront.networks.water.toolkit import LinkState
from pipefront.problems.assessment import TOLERANCE
from pipefront.problems.margins import clock
from pipefront.problems.water.verification.limits import unserved

_MOST_NAMED = 4
_SHORT = 1e-3  # Of its demand.


@dataclass(frozen=True)
class Finding:
    what: str
    """Such as `a pump runs past the end of its curve`."""
    ids: Sequence[str]
    """Each with its kind, such as `pump P1`."""
    size: Array
    """(states, rows, elements): how bad it is, in SI, or only whether; 0 where all is well."""
    unit: str | None = None
    """In which to show the size, if that tells anything."""


def named(kind: str, ids: Sequence[str], places: Sequence[int] | None = None) -> list[str]:
    return [f"{kind} {ids[k]}" for k in (range(len(ids)) if places is None else places)]


@dataclass(frozen=True)
class Place:
    """Names the load case of some states, and each of their rows."""

    case: str = ""
    label: Callable[[int], str] = lambda row: ""
    """Such as `fire at J-12`."""
    period: bool = False
    """Whether this is the run behind the case's metrics of tanks and energy."""

    @property
    def name(self) -> str:
        case = f"load case '{self.case}'" if self.case else "the base case"
        return f"the period of {case}" if self.period else case

    def when(self, states: EpanetStates, state: int | None, row: int) -> str:
        """Such as ` at 3:00 (fire at J-12)`. An instant has no time."""
        times, label = states.details.start + states.time[:, row], self.label(row)
        at = f" at {clock(times[state])}" if state is not None and times[-1] else ""
        return at + f" ({label})" * bool(label)

    def describe(self, finding: Finding, states: EpanetStates, rows: Bools | None = None) -> str:
        """The worst elements, each where it is worst. Nothing if all is well in these rows."""
        size = np.where((states.converged if rows is None else rows)[:, None], finding.size, 0)
        if not size.any():
            return ""
        worst, entries, timed = size.max(axis=(0, 1)), [], len(size) == len(states.time)
        elements = np.argsort(-worst, kind="stable")[: np.count_nonzero(worst)]
        for element in elements[:_MOST_NAMED]:
            state, row = np.unravel_index(size[..., element].argmax(), size.shape[:2])
            amount = "" if finding.unit is None else f" by {_amount(worst[element], finding.unit)}"
            when = self.when(states, int(state) if timed else None, int(row))
            entries.append(finding.ids[element] + amount + when)
        more = f" and {len(elements) - _MOST_NAMED:,} more" if len(elements) > _MOST_NAMED else ""
        return f"{finding.what}: {', '.join(entries)}{more}"


def _amount(value: float, symbol: str) -> str:
    number = value * 100 if symbol == "%" else value / unit(symbol).factor
    return f"{number:{'.3g' if number < 999 else ',.0f'}}{' ' * (symbol != '%')}{symbol}".strip()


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


def epanet_warnings(states: EpanetStates) -> Iterator[Finding]:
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
