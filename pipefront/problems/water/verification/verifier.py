"""Verification: a file's rows in EPANET 2.3 and 2.2, each held to physics."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from pipefront.arrays import Bools, Floats
from pipefront.errors import InputError, listing
from pipefront.evaluators.water.epanet.corrections import may_differ
from pipefront.evaluators.water.epanet.engine import EpanetEngine
from pipefront.evaluators.water.epanet.states import EpanetStates
from pipefront.evaluators.water.hydraulics import LinkOptions, States
from pipefront.evaluators.water.variants import Variants
from pipefront.lazy import lazy
from pipefront.networks.water.libraries import LIBRARY, older_library, version
from pipefront.networks.water.loads import Load
from pipefront.networks.water.network import WaterNetwork
from pipefront.networks.water.older import as_older, beyond_older
from pipefront.networks.water.remarks import used_too_early
from pipefront.networks.water.toolkit import Option
from pipefront.problems.audit import Audit
from pipefront.problems.margins import clock
from pipefront.problems.water.verification import alerts
from pipefront.problems.water.verification.findings import Finding, Place, named
from pipefront.problems.water.verification.laws import breaches, laws_of
from pipefront.problems.water.verification.limits import Allowances, unserved

SINGLE_ENGINE = "Water age and the reliability of supply in EPANET 2.2; they come from 2.3 alone."
_AGREEMENT = 0.01  # m
_USUAL_ACCURACY = 0.001
MANY_LINKS = 10_000  # Beyond this, EPANET takes seconds just to open its solver.
_MARGINAL = 1e-3  # A run-out this small in one engine alone is noise.

Judge = Callable[[States], Iterable[Finding]]
"""The study's limits that another engine's states break, though the first engine's meet them."""


@dataclass(frozen=True)
class Terms:
    """What a run is held to, besides physics."""

    place: Place = field(default_factory=Place)
    judge: Judge = lambda states: ()
    allowed: Allowances = field(default_factory=Allowances)
    binding: bool = True
    """Whether the standing limits bind this run. They don't one that only yields a metric."""


class Verifier:
    """A file under one load.

    The states are those of EPANET 2.3 with its known faults corrected, as in the search. EPANET
    2.2, and 2.3 uncorrected where that may differ, are the runs that users make. Each of those is
    set aside where it breaks a law of physics, and must meet the study's limits elsewhere.
    """

    def __init__(self, file: WaterNetwork, load: Load) -> None:
        self.file, self.load, options = file, load, LinkOptions.fixed(file)
        self.engine = EpanetEngine(file, options, load)
        self.plain = EpanetEngine(file, options, load, plain=True)
        self.loose = EpanetEngine(file, options, load, tighten=False)
        """With the file's own trials and accuracy, where the others have tighter ones."""
        self.older, self.unchecked = None, []
        if (library := older_library()) is None:
            self.unchecked.append("EPANET 2.2, which WNTR does not have for this computer.")
        elif lacking := beyond_older(file):
            self.unchecked.append(f"EPANET 2.2, which has no {' and no '.join(lacking)}.")
        else:
            self.older = EpanetEngine(as_older(file), options, load, plain=True, library=library)

    def solve(self, variants: Variants | None = None, rows: int = 1) -> EpanetStates:
        return self.engine.solve(np.zeros((rows, 1), int), variants)

    def open_older(self) -> None:
        """Get EPANET 2.2 ready for its run. A fault is left for the audit to report."""
        if self.older:
            with suppress(InputError):
                self.older.solve(np.zeros((1, 1), int), None)

    @np.errstate(all="ignore")  # A row that failed may hold any values.
    def audit(self, states: EpanetStates, variants: Variants | None, terms: Terms) -> Audit:
        """The account of what `solve` gave for these variants."""
        audit = Audit([version(LIBRARY)], unchecked=self.unchecked)
        if not states.converged.any():
            return audit
        closed, place = self._closed(variants, len(states.converged)), terms.place
        steps = states.every_step
        broken = _sentences(breaches(steps, closed), steps, place)
        audit += Audit(
            checked=[f"By physics: {laws_of(self.file)}."],
            faults=[f"In {place.name} EPANET's result is not physical, as {s}." for s in broken],
        )
        audit += _alerts(states, terms)
        burning = self.load.fire_flow or (variants and variants.fire_node is not None)
        if burning and not (broken or unserved(states).any()):
            audit += Audit(checked=["Each fire flow is delivered in full."])
        if self.older:
            audit += self._second_opinion(self.older, states, variants, terms)
        if states.restarted or may_differ(self.file, self.engine.duration):
            audit += self._second_opinion(self.plain, states, variants, terms)
        return audit + Audit(warnings=self._with_own_accuracy(states, variants, place))

    def scope(self, place: Place) -> Audit:
        """What this run covers, and what it leaves out of the file's own."""
        load, duration, file = self.load, self.engine.duration, self.file
        span = f"at every step of {duration / 3600:g} h" if duration else "at one instant"
        if load.times:
            span = f"at {listing(map(clock, load.times))}"
        begins = f", from {clock(load.start)}" if load.start else ""
        audit = Audit(checked=[f"{place.name[0].upper()}{place.name[1:]}, {span}{begins}."])
        if place.case or place.period:
            return audit
        if early := used_too_early(file):
            text = (
                f"EPANET itself refuses this file, as [{early.section}] names an element on line "
                f"{early.index + 1} above its definition. Put nodes first, then links."
            )
            audit += Audit(warnings=[text])
        if file.duration and (load.times or duration < file.duration):
            return audit + Audit(unchecked=[f"The rest of the file's {file.duration / 3600:g} h."])
        if not duration and _varies(file):
            text = "Other times of day: the file has patterns, but lasts an instant."
            return audit + Audit(unchecked=[f"{text} Give the study a `duration`."])
        return audit

    @lazy
    def _own_limits(self) -> tuple[float, float]:
        project = self.file.open()
        return project.get("getoption", Option.TRIALS), project.get("getoption", Option.ACCURACY)

    def _closed(self, variants: Variants | None, rows: int) -> Bools:
        closed = np.tile(np.isin(self.file.links, self.load.closed), (rows, 1))
        if variants and variants.closed_link is not None:
            closed |= variants.closed_link[:, None] == np.arange(closed.shape[1])
        return closed

    def _second_opinion(
        self, engine: EpanetEngine, first: EpanetStates, variants: Variants | None, terms: Terms
    ) -> Audit:
        name, place, rows = version(engine.library), terms.place, len(first.converged)
        try:
            states = engine.solve(np.zeros((rows, 1), int), variants)
        except InputError as error:
            return Audit(unchecked=[f"{name}, which cannot run this file ({error.message})"])
        who = f"In {place.name} {name}" + " on its own" * (engine.library is LIBRARY)
        steps, solved = states.every_step, states.converged & first.converged
        notes, sound = [], solved.copy()
        if len(stuck := np.flatnonzero(first.converged & ~solved)):
            when = place.when(steps, -1, stuck[0])
            notes.append(f"{who} does not converge{when}, so that run is set aside.")
        for finding in breaches(steps, self._closed(variants, rows)):
            if text := place.describe(finding, steps, solved):
                notes.append(f"{who} errs, as {text}. Physics decides, so that run is set aside.")
                sound &= ~finding.size.any(axis=(0, 2))
        misses = [*terms.judge(states)]
        if terms.binding:
            misses += _newly_fatal(first, states, terms)
        aside = _sentences(misses, states, place, solved & ~sound)
        notes += [f"{who} shows, in a run that is set aside, that {text}." for text in aside]
        if not sound.any():
            unchecked = [f"{name} in {place.name}, as its run was set aside."]
            return Audit(warnings=notes, unchecked=unchecked * (engine.library is not LIBRARY))
        if apart := place.describe(self._differences(first, states), first, sound):
            notes.append(f"{who} passes the audit too, but {apart}. The limits must hold in both.")
        if unsettled := place.describe(alerts.unsettled(states), states, sound):
            notes.append(f"{who} warns that {unsettled}.")
        faults = [f"{who} finds that {text}." for text in _sentences(misses, states, place, sound)]
        return Audit([name], warnings=notes, faults=faults)

    def _with_own_accuracy(
        self, first: EpanetStates, variants: Variants | None, place: Place
    ) -> list[str]:
        trials, accuracy = self._own_limits
        usual = accuracy <= _USUAL_ACCURACY and first.trials.max() <= trials
        dear = len(first.converged) > 1 or len(self.file.links) > MANY_LINKS
        if not self.engine.tight or (usual and dear):
            return []
        states = self.loose.solve(np.zeros((len(first.converged), 1), int), variants)
        opening = f"With the file's own Trials and Accuracy, in {place.name} EPANET"
        if len(stuck := np.flatnonzero(first.converged & ~states.converged)):
            when = place.when(states.every_step, -1, stuck[0])
            return [f"{opening} does not converge{when}. Raise Trials to 100 for your own run."]
        apart = place.describe(self._differences(first, states), first)
        remedy = "Set Accuracy to 0.00001 to see the verified ones."
        return [f"{opening} stops early, and {apart}. {remedy}"] if apart else []

    def _differences(self, first: EpanetStates, second: EpanetStates) -> Finding:
        """In the customers' pressures, at the times that both have."""
        gap: Floats = np.zeros_like(first.pressure)
        for row in np.flatnonzero(first.converged & second.converged):
            times = first.time[:, row], second.time[:, row]
            _, own, other = np.intersect1d(*times, return_indices=True)
            gap[own, row] = np.abs(first.pressure[own, row] - second.pressure[other, row])
        anyone_dry = unserved(first).any(axis=-1, keepdims=True)
        gap[(gap < _AGREEMENT) | (first.required == 0) | anyone_dry] = 0
        unit = "psi" if self.file.units.us else "m"
        return Finding("its pressures differ", named("junction", self.file.junctions), gap, unit)


def failure(states: EpanetStates, place: Place) -> str:
    """Why the first row did not converge."""
    if not states.found.log.steps[0]:
        return f"EPANET refuses the values of {place.name}"
    steps = states.every_step
    text = f"the simulation did not converge in {place.name}{place.when(steps, -1, 0)}"
    customers_first = np.argsort(steps.required[-1, 0] == 0, kind="stable")
    names = [steps.network.junctions[k] for k in customers_first if steps.cut_off[-1, 0, k]]
    subject = f"junction {names[0]} is" if len(names) == 1 else f"junctions {listing(names)} are"
    return text + f", where {subject} cut off from every source" * bool(names)


def _varies(network: WaterNetwork) -> bool:
    """Whether any pattern has two different values."""
    values: dict[str, set[float]] = {}
    for name, *numbers in (row.fields for row in network.rows if row.section == "PATTERNS"):
        values.setdefault(name, set()).update(map(float, numbers))
    return any(len(found) > 1 for found in values.values())


def _sentences(
    findings: Iterable[Finding], states: EpanetStates, place: Place, rows: Bools | None = None
) -> list[str]:
    return list(filter(None, (place.describe(finding, states, rows) for finding in findings)))


def _fatal(states: EpanetStates, terms: Terms) -> list[Finding]:
    """What no design may have."""
    dry = alerts.cut_off(states, ~terms.allowed.may_be_dry(states.network))
    return [dry] if terms.allowed.allow_runout else [dry, alerts.runout(states)]


def _newly_fatal(first: EpanetStates, second: EpanetStates, terms: Terms) -> Iterator[Finding]:
    """What the second engine alone finds."""
    for known, found in zip(_fatal(first, terms), _fatal(second, terms)):
        new = (known.size.max(axis=(0, 2), initial=0)[:, None] == 0) & (found.size > _MARGINAL)
        yield replace(found, size=found.size * new)


def _alerts(states: EpanetStates, terms: Terms) -> Audit:
    place, allowed = terms.place, terms.allowed
    mild = [*alerts.warnings(states), alerts.cut_off(states, allowed.may_be_dry(states.network))]
    if allowed.allow_runout:
        mild.append(alerts.runout(states))
    warnings, faults = (
        [f"In {place.name} {text}." for text in _sentences(findings, states, place)]
        for findings in (mild, _fatal(states, terms))
    )
    if not terms.binding:
        return Audit(warnings=faults + warnings)
    return Audit(warnings=warnings, faults=faults)
