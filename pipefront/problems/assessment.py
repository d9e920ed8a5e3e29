"""The full account of one design: its metrics, and how it stands to each limit."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Protocol

import numpy as np

from pipefront.problems.audit import Audit
from pipefront.problems.families import Family
from pipefront.problems.families.account import Account, Counted, Record
from pipefront.problems.goals import Constraint, Objective
from pipefront.problems.margins import TOLERANCE, Margin, finite, in_full, margins_of, show
from pipefront.problems.metrics import OWN, Batch, Metrics, reported

__all__ = ["TOLERANCE", "Assessment", "Margin", "assess", "in_full", "show"]


class Formulation(Protocol):
    """What an account needs of a problem."""

    objectives: list[Objective]
    constraints: list[Constraint]
    elements: Mapping[str, Sequence[str]]
    families: Mapping[str, Family]

    @property
    def metrics(self) -> Metrics: ...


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
            "objectives": {name: finite(value) for name, value in self.objectives.items()},
            "violations": [margin.to_json() for margin in self.violations],
            "tightest": [margin.to_json() for margin in self.tightest],
            "verification": asdict(self.audit),
        }
        if self.families:
            account["families"] = [asdict(one) | {"share": one.share} for one in self.families]
        return account | ({"failure": self.failure} if self.failure else {})


def assess(problem: Formulation, batch: Batch, engine: str) -> Assessment:
    """The account of a batch's only design."""
    limits = [limit for limit in problem.constraints if limit.case not in problem.families]
    terms = [goal.term for goal in problem.objectives]
    terms += [limit.gap for limit in problem.constraints if not limit.standing]
    asked = {name for term in terms for name in term.names}
    asked.update(reported(problem))
    with np.errstate(all="ignore"):
        accounts = {
            name: Account(one, batch, problem.objectives, problem.constraints, problem.elements)
            for name, one in problem.families.items()
        }
        records = [account.record for account in accounts.values()]

        def under(case: str) -> Any:
            counted = [record for record in records if case in ("", record.name)]
            return Counted(batch.case(case), counted) if counted else batch.case(case)

        objectives = {
            goal.name: goal.sign * accounts[goal.case].worst[goal.name]
            if goal.family in accounts
            else goal.sign * float(goal.minimised(under(goal.case))[0])
            for goal in problem.objectives
        }
        margins = [(limit, _margins(problem, limit, under(limit.case))) for limit in limits]
        # A metric with several states is reported at its lowest, as suits an index.
        metrics = {
            name.removesuffix(OWN): float(np.min(under("")[name]))
            for name, metric in problem.metrics.items()
            if not metric.per and name in asked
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


def _margins(problem: Formulation, constraint: Constraint, batch: Batch) -> list[Margin]:
    """The elements that break a constraint, or else the closest one; worst first."""
    return [
        margin for _, margin in margins_of(constraint, batch, problem.elements, [0], every=True)
    ]
