"""The full account of one design: its metrics, and how it stands to each limit."""

from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from pipefront.networks import units
from pipefront.problems.audit import Audit
from pipefront.problems.goals import Constraint
from pipefront.problems.metrics import Batch

if TYPE_CHECKING:
    from pipefront.problems.problem import Problem

TOLERANCE = 2e-6
"""The share of a limit by which a reference engine's value may pass it: 0.06 mm in 30 m."""
_NO_SUPPLY = -1e4  # m. EPANET shows a demand that nothing can meet as a vast suction.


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

    @property
    def broken(self) -> bool:
        return not self.share <= TOLERANCE

    @property
    def place(self) -> str:
        parts = [
            self.element is not None and f"{self.per} {self.element}",
            self.time is not None and f"at {self.time // 3600:.0f}:{self.time % 3600 // 60:02.0f}",
            self.case and f"in '{self.case}'",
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
        return account | ({"failure": self.failure} if self.failure else {})


def _finite(value: float) -> float | None:
    """JSON has no infinity."""
    return value if np.isfinite(value) else None


def assess(problem: "Problem", batch: Batch, engine: str) -> Assessment:
    """The account of a batch's only design."""
    with np.errstate(all="ignore"):
        objectives = {o.name: float(o.sign * o.minimised(batch)[0]) for o in problem.objectives}
        margins = [
            _margins(problem, limit, batch.case(limit.case)) for limit in problem.constraints
        ]
        # A metric with several states is reported at its lowest, as suits an index.
        metrics = {
            name: float(np.min(batch[name]))
            for name, metric in problem.metrics.items()
            if not metric.per and (name in problem.used or not metric.costly)
        }
    if batch.failed()[0]:
        cost = {"cost": metrics["cost"]} if "cost" in metrics else {}
        return Assessment(engine, cost, {}, [], [], batch.failure(), batch.audit())
    closest = [
        found[0]
        for limit, found in zip(problem.constraints, margins)
        if found and (found[0].broken or not limit.standing)
    ]
    undefined = [name for name, value in objectives.items() if not np.isfinite(value)]
    return Assessment(
        engine,
        {name: value for name, value in metrics.items() if np.isfinite(value)},
        objectives,
        sorted(closest, key=lambda m: -m.share),
        sorted((m for found in margins for m in found if m.broken), key=lambda m: -m.share),
        f"'{undefined[0]}' has no finite value" if undefined else "",
        batch.audit(),
    )


def _margins(problem: "Problem", constraint: Constraint, batch: Batch) -> list[Margin]:
    """The elements that break a constraint, or else the closest one; worst first."""
    excess = constraint.excess(batch)[:, 0]
    excess = np.where(np.isnan(excess), np.inf, excess)
    value, limit = (
        np.broadcast_to(constraint.cube(side, batch)[:, 0], excess.shape)
        for side in (constraint.value, constraint.limit)
    )
    worst, state = excess.max(axis=0), excess.argmax(axis=0)
    count = max(1, np.count_nonzero(worst / constraint.scale > TOLERANCE))
    times, per = batch.times() if len(excess) > 1 else None, constraint.gap.per
    return [
        Margin(
            constraint.text,
            constraint.case,
            per,
            problem.elements[per][e] if per else None,
            None if times is None else float(times[state[e], 0]),
            float(value[state[e], e]),
            float(limit[state[e], e]),
            float(worst[e]),
            float(worst[e] / constraint.scale),
            constraint.limit.unit or constraint.value.unit,
        )
        for e in np.argsort(-worst, kind="stable")[:count]
        if worst[e] > -np.inf
    ]
