"""Verification: a file's rows in EPANET 2.3 and 2.2, each held to physics."""

import ctypes
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from pipefront.arrays import Bools, Floats
from pipefront.errors import InputError, listing
from pipefront.evaluators.water.epanet.engine import EpanetEngine, EpanetStates
from pipefront.evaluators.water.epanet.steps import may_differ
from pipefront.evaluators.water.hydraulics import LinkOptions, States
from pipefront.evaluators.water.overrides import Overrides
from pipefront.lazy import lazy
from pipefront.networks.water.demands import read_patterns
from pipefront.networks.water.epanet22 import as_epanet22, beyond_epanet22, misread_by_epanet22
from pipefront.networks.water.loads import Load
from pipefront.networks.water.network import WaterNetwork
from pipefront.networks.water.portable import FINEST_ACCURACY, TIGHTENED, refusal
from pipefront.networks.water.remarks import absurdities
from pipefront.networks.water.toolkit import LIBRARY, epanet22_library, version
from pipefront.problems.audit import Audit
from pipefront.problems.margins import clock
from pipefront.problems.water.verification.case_file import CaseFile
from pipefront.problems.water.verification.findings import (
    Finding,
    Place,
    breaches,
    cut_off,
    epanet_warnings,
    laws_of,
    named,
    runout,
    unsettled,
)
from pipefront.problems.water.verification.limits import Allowances, unserved

SINGLE_ENGINE = (
    "Water age, the reliability of supply and the tanks' endurance in EPANET 2.2; they come from "
    "2.3 alone."
)
_AS_FILES = "Each load case, and the tightest members of each family, as a plain file."
_AGREEMENT = 0.01  # m
_MARGINAL = 1e-3  # A run-out this small in one engine alone is noise.

Run = tuple[ctypes.CDLL, str, Callable[[], EpanetStates]]
"""A library, the words for the manner of the run, and what makes it."""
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

    The states are those of EPANET 2.3 with its known faults corrected, as in the search. They are
    confirmed by the runs that users make: EPANET 2.2, and 2.3 uncorrected where that may differ.
    Each of those is set aside where it breaks a law of physics, and must meet the study's limits
    elsewhere.
    """

    def __init__(self, file: WaterNetwork, load: Load) -> None:
        self.file, self.load = file, load
        self.engine = EpanetEngine(file, LinkOptions.fixed(file), load)
        self._plain: dict[tuple[ctypes.CDLL, bool], EpanetEngine] = {}

    def open_epanet22(self) -> None:
        """Get EPANET 2.2 ready for the base case. A fault is left for the audit to report."""
        if (library := epanet22_library()) and not beyond_epanet22(self.file):
            with suppress(InputError):
                self._run_plain(library, True, Overrides())

    @np.errstate(all="ignore")  # A row that failed may hold any values.
    def audit(
        self,
        states: EpanetStates,
        overrides: Overrides,
        terms: Terms,
        case_file: CaseFile | None = None,
    ) -> Audit:
        """The account of what `engine` gave for these overrides. One row may have a `case_file`."""
        audit = self._naming(LIBRARY)
        if not states.converged.any():
            return audit
        place, steps = terms.place, states.every_step
        closed = np.tile(np.isin(self.file.links, self.load.closed), (len(overrides.choices), 1))
        if overrides.closed_link is not None:
            closed |= overrides.closed_link[:, None] == np.arange(closed.shape[1])
        broken = _sentences(breaches(steps, closed), steps, place)
        audit += Audit(
            checked=[f"By physics: {laws_of(self.file)}."],
            faults=[f"In {place.name} EPANET's result is not physical, as {s}." for s in broken],
        )
        audit += _alerts(states, terms)
        burning = self.load.fire_flow or overrides.fire_node is not None
        if burning and not (broken or unserved(states).any()):
            audit += Audit(checked=["Each fire flow is delivered in full."])
        runs, unchecked = self._further_runs(states, overrides, place, case_file)
        confirmations = [self._confirmation(run, states, closed, terms) for run in runs]
        audit = sum((found for found, _ in confirmations), audit + Audit(unchecked=unchecked))
        if case_file and not any(sound for _, sound in confirmations):
            return audit + Audit(faults=[f"No run of the file of {place.name} is sound."])
        return audit + Audit(checked=[_AS_FILES]) if case_file else audit

    def scope(self, place: Place) -> Audit:
        """What this run covers, and what it leaves out of the file's own."""
        load, duration, file = self.load, self.engine.duration, self.file
        span = f"at every step of {duration / 3600:g} h" if duration else "at one instant"
        if load.times:
            span = f"at {listing(map(clock, load.times))}"
        begins = f", from {clock(load.start)}" if load.start else ""
        audit = Audit(checked=[f"{place.name[0].upper()}{place.name[1:]}, {span}{begins}."])
        if min(load.fire_flow.values(), default=0) < 0:
            audit += Audit(faults=[f"In {place.name} a fire flow is negative."])
        if place.case or place.period:
            return audit
        audit += Audit(faults=[f"In the file {fault.message}" for fault in absurdities(file)])
        if any(TIGHTENED in line for line in file.inp.lines):
            audit += Audit(checked=[f"The file's {TIGHTENED}"])
        if file.duration and (load.times or duration < file.duration):
            return audit + Audit(unchecked=[f"The rest of the file's {file.duration / 3600:g} h."])
        if not duration and any(map(np.ptp, read_patterns(file.open()))):
            text = "Other times of day: the file has patterns, but lasts an instant."
            return audit + Audit(unchecked=[f"{text} Give the study a `duration`."])
        return audit

    @lazy
    def _refusals(self) -> dict[ctypes.CDLL, str]:
        """By library, why the file as it is would not give the run that is made of it here."""
        refusals = {LIBRARY: refusal(self.file.inp, LIBRARY)}
        if library := epanet22_library():
            refusals[library] = refusal(self.file.inp, library) or misread_by_epanet22(self.file)
        return refusals

    def _naming(self, library: ctypes.CDLL) -> Audit:
        """An engine is named only if it takes the file as it is."""
        name, reason = version(library), self._refusals[library]
        if not reason:
            return Audit([name])
        text = f"{name} on the file as it is, since {reason}. It ran a corrected copy."
        return Audit(["a corrected copy in EPANET"] * (library is LIBRARY), unchecked=[text])

    def _run_plain(
        self, library: ctypes.CDLL, own_accuracy: bool, overrides: Overrides
    ) -> EpanetStates:
        if (key := (library, own_accuracy)) not in self._plain:
            file = self.file if library is LIBRARY else as_epanet22(self.file)
            given = file, self.engine.options, self.load
            self._plain[key] = EpanetEngine(*given, True, library, tighten=not own_accuracy)
        return self._plain[key].solve(overrides)

    def _further_runs(
        self, first: EpanetStates, overrides: Overrides, place: Place, file: CaseFile | None
    ) -> tuple[list[Run], list[str]]:
        """The runs that must confirm the first, and sentences on those that cannot be made.

        The base case and a case's file are run at their own accuracy, as a user would.
        """
        runs: list[Run] = []
        libraries, unchecked, is_base = [], [], not place.case
        if not (epanet22 := epanet22_library()):
            unchecked.append("EPANET 2.2, which WNTR does not have for this computer.")
        elif reason := beyond_epanet22(self.file):
            unchecked.append(f"EPANET 2.2, which {reason}.")
        elif file and (reason := beyond_epanet22(file.network)):
            unchecked.append(f"The file of {place.name} in EPANET 2.2, which {reason}.")
        else:
            libraries.append((epanet22, ""))
        coarser = is_base and self.engine.tight and self.file.accuracy > FINEST_ACCURACY
        if coarser or first.restarted or may_differ(self.file, self.engine.duration):
            libraries.append((LIBRARY, " on its own"))
        if file:
            runs.append((LIBRARY, ", on the case's own file,", partial(file.run, LIBRARY, False)))
        for library, manner in libraries:
            run = partial(self._run_plain, library, is_base, overrides)
            runs.append((library, manner, partial(file.run, library, True) if file else run))
        return runs, unchecked

    def _confirmation(
        self, run: Run, first: EpanetStates, closed: Bools, terms: Terms
    ) -> tuple[Audit, bool]:
        """The account of a further run, and whether any of its rows is sound."""
        library, manner, solve = run
        name, place = version(library), terms.place
        try:
            states = solve()
        except InputError as error:
            return Audit(unchecked=[f"{name}, which cannot run this file ({error.message})"]), False
        who = f"In {place.name} {name}{manner}"
        steps, solved = states.every_step, states.converged & first.converged
        notes, sound = [], solved.copy()
        if len(stuck := np.flatnonzero(first.converged & ~solved)):
            when = place.when(steps, -1, stuck[0])
            remedy = " Raise Trials to 100 for your own run." * self.engine.tight
            notes.append(f"{who} does not converge{when}, so that run is set aside.{remedy}")
        closed = closed & (steps.time >= 0)[..., None]
        for finding in breaches(steps, closed):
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
            return Audit(warnings=notes, unchecked=unchecked * (library is not LIBRARY)), False
        if apart := place.describe(self._differences(first, states), first, sound):
            notes.append(f"{who} passes the audit too, but {apart}. The limits must hold in both.")
            if self.engine.tight and self.file.accuracy > FINEST_ACCURACY and not place.case:
                notes[-1] += " Set Accuracy to 0.00001 to see the verified ones."
        if unstable := place.describe(unsettled(states), states, sound):
            notes.append(f"{who} warns that {unstable}.")
        faults = [f"{who} finds that {text}." for text in _sentences(misses, states, place, sound)]
        return self._naming(library) + Audit(warnings=notes, faults=faults), True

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
    if not states.log.steps[0]:
        return f"EPANET refuses the values of {place.name}"
    steps = states.every_step
    text = f"the simulation did not converge in {place.name}{place.when(steps, -1, 0)}"
    customers_first = np.argsort(steps.required[-1, 0] == 0, kind="stable")
    names = [steps.network.junctions[k] for k in customers_first if steps.cut_off[-1, 0, k]]
    subject = f"junction {names[0]} is" if len(names) == 1 else f"junctions {listing(names)} are"
    return text + f", where {subject} cut off from every source" * bool(names)


def _sentences(
    findings: Iterable[Finding], states: EpanetStates, place: Place, rows: Bools | None = None
) -> list[str]:
    return list(filter(None, (place.describe(finding, states, rows) for finding in findings)))


def _fatal(states: EpanetStates, terms: Terms) -> list[Finding]:
    """What no design may have."""
    dry = cut_off(states, ~terms.allowed.may_be_dry(states.network))
    return [dry] if terms.allowed.allow_runout else [dry, runout(states)]


def _newly_fatal(first: EpanetStates, second: EpanetStates, terms: Terms) -> Iterator[Finding]:
    """What the second engine alone finds."""
    for known, found in zip(_fatal(first, terms), _fatal(second, terms)):
        new = (known.size.max(axis=(0, 2), initial=0)[:, None] == 0) & (found.size > _MARGINAL)
        yield replace(found, size=found.size * new)


def _alerts(states: EpanetStates, terms: Terms) -> Audit:
    place, allowed = terms.place, terms.allowed
    mild = [*epanet_warnings(states), cut_off(states, allowed.may_be_dry(states.network))]
    if allowed.allow_runout:
        mild.append(runout(states))
    warnings, faults = (
        [f"In {place.name} {text}." for text in _sentences(findings, states, place)]
        for findings in (mild, _fatal(states, terms))
    )
    if not terms.binding:
        return Audit(warnings=faults + warnings)
    return Audit(warnings=warnings, faults=faults)
