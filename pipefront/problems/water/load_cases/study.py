"""From a study's entries to its base case, load cases and families."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from pipefront.arrays import Bools
from pipefront.errors import InputError, at, listing, unknown
from pipefront.networks.units import seconds
from pipefront.networks.water.loads import Load
from pipefront.networks.water.network import LinkType, WaterNetwork
from pipefront.networks.water.tanks import tank_ids
from pipefront.problems.expressions.scope import Scope, spread
from pipefront.problems.expressions.terms import Term
from pipefront.problems.goals import CASES_HELD, Constraint, Objective
from pipefront.problems.water.load_cases.case import Case
from pipefront.problems.water.load_cases.events import Outset, read_levels, switched_links
from pipefront.problems.water.load_cases.families import (
    Fires,
    WaterFamily,
)
from pipefront.problems.water.load_cases.family_reading import read_family, read_flow
from pipefront.problems.water.load_cases.settings import CaseSettings, LoadCase
from pipefront.problems.water.selection import (
    select_junctions,
    select_links,
    select_pumps,
)

__all__ = ["Case", "LoadCases"]

_LONGEST = 366 * 86_400
_NO_LIMIT = "this says where `min_pressure` holds. Add `min_pressure`."


class LoadCases(Mapping[str, Case]):
    """By name; the base case's is "".

    `network` has all that a design may build. `beside` gives the link that may be laid beside
    another, `reserves` the lowest normal levels that are not the file's minimum ones,
    `duration` the base run's where that is not the file's, and `resized` the tanks whose size is
    designed.
    """

    def __init__(
        self,
        settings: CaseSettings,
        min_pressure: str | None,
        network: WaterNetwork,
        scope: Scope,
        beside: Mapping[str, str] | None = None,
        reserves: Mapping[str, float] | None = None,
        duration: float | None = None,
        resized: Collection[str] = (),
    ) -> None:
        self.settings, self.network, self._scope = settings, network, scope
        self._beside, self._reserves, self._resized = beside or {}, reserves or {}, resized
        self._span = network.duration if duration is None else duration
        self.constraints: list[Constraint] = []
        """Each case's least pressure, and the constraints that it states itself."""
        self.families: dict[str, WaterFamily] = {}
        self.remarks: list[str] = []
        with at("times"):
            base = Load(times=self._times(settings.times), duration=duration)
        with at("pressure_at"):
            self._bound = self._junctions(settings.pressure_at)
        least = self._least_pressure("", min_pressure, self._bound)
        self._cases = {"": Case("", base, least, base.shut(network))}
        for number, entry in enumerate(settings.load_cases):
            with at("load_cases", number):
                self._add(entry, entry.min_pressure or min_pressure)
        limited = min_pressure or any(entry.min_pressure for entry in settings.load_cases)
        if self._bound is not None and not limited:
            with at("pressure_at"):
                raise InputError(_NO_LIMIT)

    def __getitem__(self, name: str) -> Case:
        return self._cases[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._cases)

    def __len__(self) -> int:
        return len(self._cases)

    def inherited(self, limits: Iterable[Constraint]) -> list[Constraint]:
        """A load case without constraints of its own takes the study's limits on hydraulics."""
        heirs = [entry.name for entry in self.settings.load_cases if entry.constraints is None]
        passed_on = [limit for limit in limits if CASES_HELD not in limit.gap.names]
        return [replace(limit, case=name) for name in heirs for limit in passed_on]

    def settle_confidence(self, goals: Iterable[Objective | Constraint]) -> None:
        """A family whose share of cases is a goal need not hold in all, unless it says so."""
        counted = set()
        for goal in goals:
            term = goal.term if isinstance(goal, Objective) else goal.gap
            if CASES_HELD not in term.names:
                continue
            if goal.case not in self.families and (goal.case or not self.families):
                raise InputError(
                    f"'{CASES_HELD}' needs a load case with at_each, close_each or demand_spread."
                )
            counted |= {goal.case} if goal.case else set(self.families)
        for number, entry in enumerate(self.settings.load_cases):
            if entry.confidence is None and entry.name in counted:
                self.families[entry.name].confidence = 0.0
            elif entry.confidence is None and entry.demand_spread:
                with at("problem", "load_cases", number):
                    raise InputError("'confidence' is missing. Add one, such as 0.9.")

    def _add(self, entry: LoadCase, min_pressure: str | None) -> None:
        if entry.name in self._cases:
            raise InputError(f"two load cases are named '{entry.name}'. Rename one.")
        load = self._load(entry)
        with at("pressure_at"):
            if entry.pressure_at is not None and not min_pressure:
                raise InputError(_NO_LIMIT)
            bound = self._bound if entry.pressure_at is None else self._junctions(entry.pressure_at)
        least = self._least_pressure(entry.name, min_pressure, bound)
        case = self._as_event(Case(entry.name, load, least, load.shut(self.network)), entry)
        self._cases[entry.name] = case
        for place, text in enumerate(entry.constraints or []):
            with at("constraints", place):
                limits = Constraint.parse(self._scope, text, entry.name)
                if any(CASES_HELD in limit.gap.names for limit in limits):
                    raise InputError("state the share of cases that must hold as `confidence`.")
                self.constraints += limits
        if (family := read_family(entry, case, self.network, self._beside)) is not None:
            self.families[entry.name] = family
            self.remarks += family.left_out
        if isinstance(family, Fires) and bound is not None:
            free = {*np.compress(~bound, self.network.junctions)}
            if spared := [junction for junction in family.ids if junction in free]:
                self.remarks.append(
                    f"Load case '{entry.name}': `pressure_at` spares hydrant {listing(spared)}, "
                    "so its own pressure is not limited during its fire."
                )
        hours = max(load.times, default=self._span) / 3600
        if entry.fire_flow and hours and not entry.is_timed and tank_ids(self.network):
            self.remarks.append(
                f"Load case '{entry.name}': the fire burns from the start of the run, for "
                f"{hours:g} h. For a shorter one, give `start` and `duration`."
            )

    def _load(self, entry: LoadCase) -> Load:
        network, base, fires = self.network, self[""].load, {}
        for junction, flow in entry.fire_flow.items() if isinstance(entry.fire_flow, dict) else ():
            with at("fire_flow", junction):
                if junction not in network.junctions:
                    raise InputError(unknown("junction", junction, network.junctions))
                fires[junction] = read_flow(flow, network)
        with at("closed"):
            closed = select_links(entry.closed, network)
        with at("running"):
            running = select_pumps(entry.running or [], network)
            if both := [pump for pump in running if pump in closed]:
                raise InputError(f"pump '{both[0]}' is also closed. Keep it in one list.")
        if entry.running is not None and entry.other_pumps == "stopped":
            pumps = (network.links[k] for k in np.flatnonzero(network.link_type == LinkType.PUMP))
            closed += [pump for pump in pumps if pump not in (*running, *closed)]
        load = replace(
            base,
            demand_multiplier=entry.demand_multiplier,
            flat_demand=entry.flat_demand,
            fire_flow=fires,
            closed=tuple(closed),
            running=tuple(running),
        )
        if entry.is_timed:
            return replace(
                load, times=(), start=_span(entry, "start"), duration=_span(entry, "duration")
            )
        with at("times"):
            return load if entry.times is None else replace(load, times=self._times(entry.times))

    def _as_event(self, case: Case, entry: LoadCase) -> Case:
        network, load = self.network, case.load
        with at("tank_levels"):
            levels = read_levels(entry.tank_levels, network, entry.use_reserve, self._resized)
        if not (load.start or levels or entry.use_reserve):
            return case
        fixed = {*load.closed, *load.running}
        acted_on = switched_links(network) if load.start else {}
        switched = {link: sets for link, sets in acted_on.items() if link not in fixed}
        outset = Outset(levels, entry.use_reserve, self._reserves, switched)
        self.remarks += [
            f"Load case '{case.name}': {text}" for text in outset.remarks(network, load.start)
        ]
        if not (load.start and (switched or set(tank_ids(network)) - levels.keys())):
            return replace(case, outset=outset)
        run = replace(self[""].load, times=(), duration=load.start + network.step)
        lead_in = replace(self[""], name=f"the run up to {case.name}", load=run)
        return replace(case, outset=outset, lead_in=lead_in)

    def _junctions(self, selectors: list[str] | None) -> Bools | None:
        if selectors is None:
            return None
        if not selectors:
            raise InputError("name at least one junction.")
        return np.isin(self.network.junctions, select_junctions(selectors, self.network))

    def _least_pressure(self, case: str, text: str | None, bound: Bools | None) -> Term:
        """Enter a case's limit on pressure. The term that is returned spares no junction."""
        pressure = self._scope.names["pressure"]
        with at("min_pressure"):
            least = spread(self._scope.term(text or "0 m", pressure), "junction")
            if text:
                limit = least if bound is None else _only_at(least, bound)
                rule = Constraint.between(f"pressure >= {text}", pressure, -1, limit, case)
                self.constraints.append(rule)
        return least

    def _times(self, texts: list[str]) -> tuple[float, ...]:
        times = {seconds(text) for text in texts}
        if not all(0 <= time <= self._span for time in times):
            raise InputError(f"pick times within the network's {self._span / 3600:g} h.")
        return tuple(sorted(times))


def _span(entry: LoadCase, key: str) -> float:
    with at(key):
        span = seconds(getattr(entry, key) or "0 h")
        if not 0 <= span <= _LONGEST:
            raise InputError("give a time from 0 to a year, such as '2 h' or '20:00'.")
    return float(round(span))


def _only_at(term: Term, bound: Bools) -> Term:
    """A term per junction that has no value at the others."""
    defined = bound if term.defined is None else bound & term.defined
    value = np.where(defined, term.value, np.nan) if term.constant else term.value
    return replace(term, value=value, per="junction", defined=defined)
