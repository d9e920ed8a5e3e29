"""The full account of one design: its metrics, and how it stands to each limit."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from pipefront.arrays import Ints
from pipefront.networks import units
from pipefront.problems.audit import Audit
from pipefront.problems.families import Family, misses, share_interval
from pipefront.problems.goals import CASES_HELD, Constraint, Objective
from pipefront.problems.metrics import Batch, Metrics

TOLERANCE = 2e-6
"""The share of a limit by which a reference engine's value may pass it: 0.06 mm in 30 m."""
_NO_SUPPLY = -1e4  # m. EPANET shows a demand that nothing can meet as a vast suction.
_MOST_SENTENCES = 8  # Of each sort, from one family.


class Formulation(Protocol):
    """What an account needs of a problem."""

    objectives: list[Objective]
    constraints: list[Constraint]
    elements: Mapping[str, Sequence[str]]
    families: Mapping[str, Family]

    @property
    def metrics(self) -> Metrics: ...

    @property
    def used(self) -> set[str]: ...


@dataclass(frozen=True)
class Margin:
    """How one element stands to one limit, in its worst state. Values are SI."""

    constraint: str
    case: str
    per: str | None
    element: str | None
    time: float | None
    value: float
    limit: float
    excess: float
    """How far past the limit; negative inside it."""
    share: float
    """The excess, scaled as a violation is."""
    unit: str
    """The unit in which the study gave the limit."""
    member: str = ""
    """Which case of a family it is, such as `fire at J-12`."""

    @property
    def broken(self) -> bool:
        return not self.share <= TOLERANCE

    @property
    def place(self) -> str:
        parts = [
            self.element is not None and f"{self.per} {self.element}",
            self.time is not None and f"at {self.time // 3600:.0f}:{self.time % 3600 // 60:02.0f}",
            self.case and f"in '{self.case}'",
            self.member and f"({self.member})",
        ]
        return " ".join(part for part in parts if part)

    def shown(self, value: float) -> str:
        """A value in the study's own unit."""
        if self.per == "junction" and self.value < _NO_SUPPLY:
            return show(value, self.unit) if value == self.limit else "no supply"
        return show(round(value, 12), self.unit)

    def to_json(self) -> dict[str, Any]:
        return {
            "constraint": self.constraint,
            "case": self.case or None,
            **({"member": self.member} if self.member else {}),
            "element": self.element,
            "time": self.time,
            **{name: _finite(getattr(self, name)) for name in ("value", "limit", "excess")},
        }


def show(value: float, unit: str = "") -> str:
    """An SI value in a unit, to five figures or the nearest whole number."""
    number = value / units.unit(unit).factor
    return f"{number:{',.0f' if 1e4 <= abs(number) < 1e15 else '.5g'}} {unit}".strip()


def in_full(value: float) -> str:
    """To seven figures or the nearest whole number, which tells close designs apart."""
    return f"{value:{',.0f' if abs(value) >= 1e6 else ',.7g'}}"


@dataclass(frozen=True)
class Record:
    """How a design fared in a family of load cases."""

    name: str
    cases: int
    held: int
    confidence: float
    """The share that must hold."""
    interval: tuple[float, float] | None = None
    """Where the cases are random draws, the 95% interval of the share that holds."""

    @property
    def share(self) -> float:
        return self.held / self.cases if self.cases else 1.0

    def sentence(self, what: str) -> str:
        count = (
            f"all {self.cases:,}" if self.held == self.cases else f"{self.held:,} of {self.cases:,}"
        )
        text = f"Load case '{self.name}': the limits hold in {count} {what}"
        if self.interval:
            low, high = self.interval
            text += f", or {self.share:.2%} (95% interval {low:.2%} to {high:.2%})"
        return text + (
            f"; {100 * self.confidence:g}% is asked." if 0 < self.confidence < 1 else "."
        )


@dataclass(frozen=True)
class Assessment:
    engine: str
    metrics: dict[str, float]
    """Those of the whole network, in SI."""
    objectives: dict[str, float]
    """In their natural sign."""
    tightest: list[Margin]
    """Each limit's closest element, tightest first."""
    violations: list[Margin]
    """Every element that breaks a limit, worst first."""
    failure: str = ""
    """Why the design could not be simulated, if so."""
    audit: Audit = field(default_factory=Audit)
    families: list[Record] = field(default_factory=list)

    @property
    def feasible(self) -> bool:
        return not (self.violations or self.failure or self.audit.faults)

    def to_json(self) -> dict[str, Any]:
        account = {
            "feasible": self.feasible,
            "metrics": self.metrics,
            "objectives": {name: _finite(value) for name, value in self.objectives.items()},
            "violations": [margin.to_json() for margin in self.violations],
            "tightest": [margin.to_json() for margin in self.tightest],
            "verification": asdict(self.audit),
        }
        if self.families:
            account["families"] = [asdict(one) | {"share": one.share} for one in self.families]
        return account | ({"failure": self.failure} if self.failure else {})


def _finite(value: float) -> float | None:
    """JSON has no infinity."""
    return value if np.isfinite(value) else None


def assess(problem: Formulation, batch: Batch, engine: str) -> Assessment:
    """The account of a batch's only design."""
    limits = [limit for limit in problem.constraints if limit.case not in problem.families]
    with np.errstate(all="ignore"):
        accounts = {name: _Account(problem, one, batch) for name, one in problem.families.items()}
        records = [account.record for account in accounts.values()]

        def under(case: str) -> Any:
            counted = [record for record in records if case in ("", record.name)]
            return _Counted(batch.case(case), counted) if counted else batch.case(case)

        objectives = {
            goal.name: goal.sign * accounts[goal.case].worst[goal.name]
            if goal.family in accounts
            else goal.sign * float(goal.minimised(under(goal.case))[0])
            for goal in problem.objectives
        }
        margins = [(limit, _margins(problem, limit, under(limit.case))) for limit in limits]
        # A metric with several states is reported at its lowest, as suits an index.
        metrics = {
            name: float(np.min(under("")[name]))
            for name, metric in problem.metrics.items()
            if not metric.per and (name in problem.used or not metric.costly)
        }
    margins += [pair for account in accounts.values() for pair in account.margins()]
    audit = sum((account.audit for account in accounts.values()), batch.audit())
    if batch.failed()[0]:
        cost = {"cost": metrics["cost"]} if "cost" in metrics else {}
        return Assessment(engine, cost, {}, [], [], batch.failure(), audit)
    closest = [
        found[0] for limit, found in margins if found and (found[0].broken or not limit.standing)
    ]
    failures = [account.failure for account in accounts.values() if account.failure]
    failures += [f"'{n}' has no finite value" for n, v in objectives.items() if not np.isfinite(v)]
    return Assessment(
        engine,
        {name: value for name, value in metrics.items() if np.isfinite(value)},
        objectives,
        sorted(closest, key=lambda m: -m.share),
        sorted((m for _, found in margins for m in found if m.broken), key=lambda m: -m.share),
        failures[0] if failures else "",
        audit,
        records,
    )


class _Account:
    """One design under every member of a family."""

    def __init__(self, problem: Formulation, family: Family, batch: Batch) -> None:
        self.family = family = family.for_proof()
        self.limits = [limit for limit in problem.constraints if limit.case == family.name]
        self.worst = {
            goal.name: -np.inf for goal in problem.objectives if goal.family == family.name
        }
        """The objectives that it has, as they are minimised."""
        self._problem, self._batch = problem, batch
        self._found: list[list[Margin]] = [[] for _ in self.limits]
        self._excess = np.empty(len(family))
        audit = self._take_in()
        ranked = np.argsort(-self._excess, kind="stable")
        self._counted = ranked[family.forgiven :]
        """The members that are not forgiven, worst first."""
        if family.forgiven:
            audit = self._look_closer(audit)
        failed = self._counted[self._excess[self._counted] == np.inf]
        self.failure = self._why(failed) if len(failed) else ""
        held = int(np.count_nonzero(self._excess <= TOLERANCE))
        interval = share_interval(held, len(family)) if family.drawn else None
        self.record = Record(family.name, len(family), held, family.confidence, interval)
        checked = [self.record.sentence(family.what)] if len(family) else []
        self.audit = _shortened(audit, family.name) + Audit([], checked, list(family.left_out))

    def margins(self) -> list[tuple[Constraint, list[Margin]]]:
        """For each limit, the members that break it, or else the closest one; worst first."""
        found = []
        for limit, noted in zip(self.limits, self._found):
            margins = sorted(noted, key=lambda m: -m.share)
            found.append((limit, [m for m in margins if m.broken] or margins[:1]))
        return found

    def _take_in(self) -> Audit:
        audit, family = Audit(), self.family
        goals = [goal for goal in self._problem.objectives if goal.name in self.worst]
        for chunk in family.chunks(family.everyone):
            rows = family.solve(self._batch, chunk, True)
            for goal in goals:
                values = goal.minimised(rows)
                worst = np.where(rows.failed(), np.inf, values).max()
                self.worst[goal.name] = float(np.maximum(self.worst[goal.name], worst))
            self._excess[chunk] = misses(self.limits, rows)[1]
            if not family.forgiven:
                self._note_margins(rows, chunk)
            audit += rows.audit()
        return audit

    def _look_closer(self, audit: Audit) -> Audit:
        """Only now is it known which members are forgiven, with their faults."""
        family, counted = self.family, self._counted
        broken = np.count_nonzero(self._excess[counted] > TOLERANCE)
        for chunk in family.chunks(counted[: 1 if family.drawn else max(broken, 1)]):
            self._note_margins(family.solve(self._batch, chunk, True), chunk)
        if not audit.faults:
            return audit
        parts = (family.solve(self._batch, chunk, True) for chunk in family.chunks(counted))
        return replace(audit, faults=[fault for rows in parts for fault in rows.audit().faults])

    def _note_margins(self, rows: Batch, members: Ints) -> None:
        sound = ~rows.failed()
        for limit, found in zip(self.limits, self._found):
            excess = np.where(sound, np.nan_to_num(limit.misses(rows)[1], nan=np.inf), -np.inf)
            order = np.argsort(-excess, kind="stable")
            shown = order[: max(np.count_nonzero(excess > TOLERANCE), min(sound.sum(), 1))]
            for row, margin in _row_margins(self._problem, limit, rows, shown, every=False):
                found.append(replace(margin, member=self.family.label(members[row])))

    def _why(self, failed: Ints) -> str:
        rows = self.family.solve(self._batch, failed[:1], True)
        misses(self.limits, rows)
        why = rows.failure() if rows.failed()[0] else "a limit has no finite value"
        more = f", and {len(failed) - 1:,} more" if len(failed) > 1 else ""
        return f"{why} ({self.family.label(failed[0])}{more})"


class _Counted:
    """A batch of one whose share of cases is the one that was verified, on fresh draws."""

    def __init__(self, batch: Batch, records: list[Record]) -> None:
        cases = sum(record.cases for record in records)
        self._batch, self._share = batch, sum(r.held for r in records) / cases if cases else 1.0

    def __len__(self) -> int:
        return 1

    def __getitem__(self, name: str) -> Any:
        return np.array([self._share]) if name == CASES_HELD else self._batch[name]

    def __getattr__(self, name: str) -> Any:
        return getattr(self._batch, name)


def _shortened(audit: Audit, name: str) -> Audit:
    """A family is audited in parts, each of which may have much the same to say."""

    def few(sentences: list[str], what: str) -> list[str]:
        rest = len(sentences) - _MOST_SENTENCES
        more = [f"Load case '{name}' has {rest:,} more {what} like these."] if rest > 0 else []
        return sentences[:_MOST_SENTENCES] + more

    return replace(
        audit, warnings=few(audit.warnings, "warnings"), faults=few(audit.faults, "faults")
    )


def _margins(problem: Formulation, constraint: Constraint, batch: Batch) -> list[Margin]:
    """The elements that break a constraint, or else the closest one; worst first."""
    return [margin for _, margin in _row_margins(problem, constraint, batch, [0], every=True)]


def _row_margins(
    problem: Formulation, constraint: Constraint, batch: Batch, rows: Any, every: bool
) -> list[tuple[int, Margin]]:
    """Of each row its worst element, and with `every` all others that break the limit too."""
    excess = constraint.excess(batch)
    value, limit = (
        np.broadcast_to(constraint.cube(side, batch), excess.shape)
        for side in (constraint.value, constraint.limit)
    )
    times, per = batch.times() if len(excess) > 1 else None, constraint.gap.per
    found = []
    for row in rows:
        own = np.where(np.isnan(excess[:, row]), np.inf, excess[:, row])
        worst, state = own.max(axis=0), own.argmax(axis=0)
        count = max(1, every * np.count_nonzero(worst / constraint.scale > TOLERANCE))
        for e in np.argsort(-worst, kind="stable")[:count]:
            margin = Margin(
                constraint.text,
                constraint.case,
                per,
                problem.elements[per][e] if per else None,
                None if times is None else float(times[state[e], row]),
                float(value[state[e], row, e]),
                float(limit[state[e], row, e]),
                float(worst[e]),
                float(worst[e] / constraint.scale),
                constraint.limit.unit or constraint.value.unit,
            )
            if worst[e] > -np.inf:
                found.append((row, margin))
    return found
