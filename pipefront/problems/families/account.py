"""The account of one design under every member of a family."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pipefront.arrays import Ints
from pipefront.evaluators.compiled.threads import map_threads
from pipefront.problems.audit import Audit
from pipefront.problems.families.family import Family, misses, share_interval
from pipefront.problems.goals import CASES_HELD, Constraint, Objective
from pipefront.problems.margins import TOLERANCE, Elements, Margin, margins_of
from pipefront.problems.metrics import Batch
from pipefront.progress import stage

_PROVED = 4
"""How many of the tightest members are proved alone, besides the closest to each limit."""


@dataclass(frozen=True)
class Record:
    """How a design fared in a family of load cases."""

    name: str
    cases: int
    held: int
    confidence: float
    """The share that must hold."""
    interval: tuple[float, float] | None
    """Where the cases are random draws, the 95% interval of the share that holds."""
    left_out: list[str]
    """The junctions or links whose cases are excepted or set aside."""

    @property
    def share(self) -> float:
        return self.held / self.cases if self.cases else 1.0

    def sentence(self, family: Family) -> str:
        count = (
            f"all {self.cases:,}" if self.held == self.cases else f"{self.held:,} of {self.cases:,}"
        )
        text = f"Load case '{self.name}', {family.conditions}: "
        text += f"the limits hold in {count} {family.what}"
        if self.interval:
            low, high = self.interval
            text += f", or {self.share:.2%} (95% interval {low:.2%} to {high:.2%})"
        return text + (
            f"; {100 * self.confidence:g}% is asked." if 0 < self.confidence < 1 else "."
        )


class Account:
    """One design under every member of a family."""

    def __init__(
        self,
        family: Family,
        batch: Batch,
        objectives: Sequence[Objective],
        constraints: Sequence[Constraint],
        elements: Elements,
    ) -> None:
        self.family = family = family.for_proof()
        self.limits = [limit for limit in constraints if limit.case == family.name]
        self._goals = [goal for goal in objectives if goal.family == family.name]
        self.worst = {goal.name: -np.inf for goal in self._goals}
        """The objectives that it has, as they are minimised."""
        self._batch, self._elements = batch, elements
        self._found: list[list[Margin]] = [[] for _ in self.limits]
        self._excess = np.empty(len(family))
        audit = self._take_in()
        ranked = np.argsort(-self._excess, kind="stable")
        self._counted = ranked[family.allowed_failures :]
        """The members that must hold, worst first."""
        if family.allowed_failures:
            audit = self._look_closer(audit)
        if (self._excess[self._counted] <= TOLERANCE).all() and not audit.faults:
            audit = self._prove_tightest(audit)
        failed = self._counted[self._excess[self._counted] == np.inf]
        self.failure = self._why(failed) if len(failed) else ""
        held = int(np.count_nonzero(self._excess <= TOLERANCE))
        interval = share_interval(held, len(family)) if family.drawn else None
        self.record = Record(
            family.name, len(family), held, family.confidence, interval, [*family.omitted]
        )
        checked = [self.record.sentence(family)] if len(family) else []
        audit = replace(audit, warnings=_shortened(audit.warnings), faults=_shortened(audit.faults))
        self.audit = audit + Audit([], checked, list(family.left_out))

    def margins(self) -> list[tuple[Constraint, list[Margin]]]:
        """For each limit, the members that break it, or else the closest one; worst first."""
        found = []
        for limit, noted in zip(self.limits, self._found):
            margins = sorted(noted, key=lambda m: -m.share)
            found.append((limit, [m for m in margins if m.broken] or margins[:1]))
        return found

    def _take_in(self) -> Audit:
        family, chunks = self.family, self.family.chunks(self.family.everyone)

        def check(chunk: Ints) -> tuple[list[float], list[list[Margin]], Audit]:
            with np.errstate(all="ignore"):
                rows = family.solve(self._batch, chunk, True)
                values = [goal.minimised(rows) for goal in self._goals]
                worst = [np.where(rows.failed(), np.inf, each).max() for each in values]
                self._excess[chunk] = misses(self.limits, rows)[1]
                margins = [] if family.allowed_failures else self._margins(rows, chunk)
                audit = rows.audit()
            advance(len(chunk))
            return worst, margins, audit

        with stage(f"Verifying the {family.what} of '{family.name}'", len(family)) as advance:
            # The first part sets up what the threads then share.
            parts = [*map(check, chunks[:1]), *map_threads(check, chunks[1:])]
        for worst, margins, _ in parts:
            self._note(margins)
            for goal, value in zip(self._goals, worst):
                self.worst[goal.name] = float(np.maximum(self.worst[goal.name], value))
        return sum((audit for _, _, audit in parts), Audit())

    def _prove_tightest(self, audit: Audit) -> Audit:
        """A member that is solved alone is audited by a file of its own, which takes longer."""
        family, counted = self.family, self._counted
        closest = {margins[0].member for _, margins in self.margins() if margins}
        members = [k for k in counted[_PROVED:] if family.label(k) in closest]

        def prove(member: int) -> Audit:
            with np.errstate(all="ignore"):
                rows = family.solve(self._batch, np.array([member]), True)
                misses(self.limits, rows)
                return rows.audit()

        with stage(f"Running the tightest {family.what} of '{family.name}' as files"):
            proofs = sum(map_threads(prove, [*counted[:_PROVED], *members]), Audit())
        told = {_opening(sentence) for sentence in audit.warnings}
        news = [sentence for sentence in proofs.warnings if _opening(sentence) not in told]
        return audit + replace(proofs, warnings=news)

    def _look_closer(self, audit: Audit) -> Audit:
        """Only now is it known which members may fail. Their faults become warnings."""
        family, counted = self.family, self._counted
        broken = np.count_nonzero(self._excess[counted] > TOLERANCE)
        for chunk in family.chunks(counted[: 1 if family.drawn else max(broken, 1)]):
            self._note(self._margins(family.solve(self._batch, chunk, True), chunk))
        if not audit.faults:
            return audit
        parts = (family.solve(self._batch, chunk, True) for chunk in family.chunks(counted))
        faults = [fault for rows in parts for fault in rows.audit().faults]
        return replace(audit, faults=faults, warnings=audit.warnings + audit.faults * (not faults))

    def _note(self, margins: list[list[Margin]]) -> None:
        for noted, found in zip(self._found, margins):
            noted += found

    def _margins(self, rows: Batch, members: Ints) -> list[list[Margin]]:
        """For each limit, the rows that break it, or else the closest."""
        sound, margins = ~rows.failed(), [list[Margin]() for _ in self.limits]
        for limit, found in zip(self.limits, margins):
            excess = np.where(sound, np.nan_to_num(limit.misses(rows)[1], nan=np.inf), -np.inf)
            order = np.argsort(-excess, kind="stable")
            shown = order[: max(np.count_nonzero(excess > TOLERANCE), min(sound.sum(), 1))]
            for row, margin in margins_of(limit, rows, self._elements, shown, every=False):
                found.append(replace(margin, member=self.family.label(members[row])))
        return margins

    def _why(self, failed: Ints) -> str:
        rows = self.family.solve(self._batch, failed[:1], True)
        misses(self.limits, rows)
        why = rows.failure() if rows.failed()[0] else "a limit has no finite value"
        more = f", and {len(failed) - 1:,} more" if len(failed) > 1 else ""
        return f"{why} ({self.family.label(failed[0])}{more})"


class Counted:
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


def _opening(sentence: str) -> str:
    return sentence.partition(": ")[0]


def _shortened(sentences: list[str]) -> list[str]:
    """A family is audited in parts. Of sentences that open alike, the first stands for all."""
    alike: dict[str, list[str]] = {}
    for sentence in sentences:
        alike.setdefault(_opening(sentence), []).append(sentence)
    return [
        first + " The same is found in further cases." * bool(rest)
        for first, *rest in alike.values()
    ]
