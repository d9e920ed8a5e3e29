"""The few limits that bind a design, among all the junctions, pipes, times and load cases."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.evaluators.water.hydraulics import mean_velocity
from pipefront.evaluators.water.slopes.district import District
from pipefront.problems.water.mains.arrays import Mains
from pipefront.problems.water.mains.survey import Solved, Survey

LINK_WEIGHT = 10.0
"""The metres of head that rank with twice the speed or the loss allowed in a link."""
_SURVEYED = 1_200_000  # Flows that one look takes in, besides those of the watched members.
_FEWEST, _MOST, _MOST_VALUES = 32, 512, 2_000_000
_FRESH = 12  # New limits at one look, besides one for each member that fails.
_EAGER = 0.5  # Or this share of the broken ones, if that is more.
_ALIKE = 2  # Members in which one junction may be taken up at one look.
_PATIENCE = 25  # Looks for which a limit that holds is still watched.


class Kind(IntEnum):
    LOW_HEAD = 0
    HIGH_HEAD = 1
    HIGH_SPEED = 2
    HIGH_LOSS = 3


class Limit(NamedTuple):
    case: int
    member: int
    state: int
    kind: int
    element: int


@dataclass
class Account:
    price: float = 0.0
    """Of each metre of excess; 0 until it has been estimated."""
    idle: int = 0
    """The looks since it was last broken."""


class Watch:
    """Takes up the limits that a design breaks or nears, and drops those that have long held.

    Outside a `district` that alone is designed, it takes up only those that are broken.
    """

    def __init__(self, mains: Mains, district: District | None) -> None:
        nodes, links = np.zeros(len(mains.nodes), bool), np.zeros(len(mains.links), bool)
        if district:
            nodes, links = district.node < 0, district.link < 0
        self._outside = nodes, nodes, links, links
        """By kind, per element."""
        self.mains, self.accounts = mains, dict[Limit, Account]()
        self.surveys = [survey for survey in mains.surveys if survey.members]
        first = {loading.case: loading for loading in reversed(mains.loadings)}
        loadings = [first[survey.name] for survey in self.surveys]
        self.bounds = [
            (one.min_head, one.max_head, one.max_velocity, one.max_headloss) for one in loadings
        ]
        """Per case, and then by kind."""
        self.suspicion = [np.full(survey.members, np.inf) for survey in self.surveys]
        """Per case and member, how soon to look at it again."""
        self.most = int(np.clip(_MOST_VALUES // len(mains.links), _FEWEST, _MOST))
        self.calm = True
        """Whether the last look found few broken limits that were not watched."""
        self._told: dict[str, set[int]] = defaultdict(set)
        self._seen: list[tuple[Ints, Solved]] = []

    @property
    def focused(self) -> bool:
        """Whether no watched limit lies outside the district."""
        return not any(self._outside[limit.kind][limit.element] for limit in self.accounts)

    def look(self, design: Ints) -> float:
        """Solve a design, and renew the limits. Return its worst excess; ∞ if a solution failed."""
        self._seen, found, worst = [], [], -np.inf
        for case, survey in enumerate(self.surveys):
            members = self._due(case, survey)
            solved = survey.solve(design, members)
            self._seen.append((members, solved))
            if not solved.converged.all():
                return np.inf
            excess = self._excess(case, solved, design)
            by_member = np.max([each.max(axis=(0, 2)) for each in excess.values()], axis=0)
            if forgiven := survey.forgiven * len(members) // survey.members:
                by_member[self._forgive(case, members, by_member, forgiven, excess)] = -np.inf
            self.suspicion[case] += 1.0
            self.suspicion[case][members] = np.maximum(by_member, -10.0)
            worst = max(worst, by_member.max())
            for kind, each in excess.items():
                found += self._peaks(case, members, kind, each)
        self._renew(sorted(found, reverse=True))
        return worst

    def suspect(self, binding: Mapping[str, Ints]) -> None:
        """Look soon at the members, by load case, that others have newly seen to fail."""
        for survey, suspicion in zip(self.surveys, self.suspicion):
            members = set(binding.get(survey.name, ()))
            suspicion[list(members - self._told[survey.name])] = np.inf
            self._told[survey.name] = members

    def row(self, limit: Limit) -> tuple[Floats, Floats, Floats]:
        """The heads, flows and open links of a watched limit's state, at the last look."""
        members, solved = self._seen[limit.case]
        at = min(limit.state, len(solved.head) - 1), members.searchsorted(limit.member)
        return solved.head[at], solved.flow[at], solved.is_open[at]

    def _due(self, case: int, survey: Survey) -> Ints:
        count = max(_SURVEYED // (survey.states * len(self.mains.links)), 16)
        if count >= survey.members:
            return np.arange(survey.members)
        watched = [limit.member for limit in self.accounts if limit.case == case]
        if survey.forgiven:  # Draws are a fair sample only if they are not picked.
            return np.union1d(np.arange(count), watched).astype(int)
        due = np.argsort(-self.suspicion[case], kind="stable")[:count]
        return np.union1d(due, watched).astype(int)

    def _excess(self, case: int, solved: Solved, design: Ints) -> dict[int, Floats]:
        """By kind, (states, members, elements) in metres."""
        mains, (low, high, fastest, steepest) = self.mains, self.bounds[case]
        head = solved.head[..., : mains.junctions]
        excess = {Kind.LOW_HEAD.value: low - head}
        if np.isfinite(high).any():
            excess[Kind.HIGH_HEAD.value] = head - high
        if solved.served is not None:
            excess = {kind: np.where(solved.served, each, -np.inf) for kind, each in excess.items()}
        if np.isfinite(fastest).any():
            diameter = mains.options.pick(mains.options.diameter, design[None])
            flow = np.ascontiguousarray(solved.flow)
            speed = mean_velocity(flow, diameter.repeat(flow.shape[1], axis=0))
            excess[Kind.HIGH_SPEED.value] = _over(speed, fastest)
        if np.isfinite(steepest).any():
            loss = np.abs(solved.head[..., mains.start] - solved.head[..., mains.end])
            excess[Kind.HIGH_LOSS.value] = _over(loss * (solved.flow != 0), steepest)
        return excess

    def _forgive(
        self, case: int, members: Ints, by_member: Floats, count: int, excess: dict[int, Floats]
    ) -> Ints:
        """Leave out the worst members, and return their places."""
        places = np.argpartition(-by_member, count - 1)[:count]
        for each in excess.values():
            each[:, places] = -np.inf
        gone = set(members[places].tolist())
        for limit in [k for k in self.accounts if k.case == case and k.member in gone]:
            del self.accounts[limit]
        return places

    def _peaks(
        self, case: int, members: Ints, kind: int, excess: Floats
    ) -> list[tuple[float, Limit]]:
        """Each element where it fares worst and its neighbours no worse, and each failing row."""
        mains, table = self.mains, excess.reshape(-1, excess.shape[2])
        row, element = table.argmax(axis=0), np.arange(table.shape[1])
        worst = table[row, element]
        peak = np.isfinite(worst) & ((worst > 0) | ~self._outside[kind][element])
        if kind < Kind.HIGH_SPEED:
            inner = np.maximum(mains.start, mains.end) < mains.junctions
            ends = mains.start[inner], mains.end[inner]
            for own, other in (ends, ends[::-1]):
                beside, here = table[row[own], other], table[row[own], own]
                peak[own[(beside > here) | ((beside == here) & (other < own))]] = False
        row, element = row[peak], element[peak]
        failing = np.flatnonzero(table.max(axis=1) > 0)
        row, element = np.r_[row, failing], np.r_[element, table[failing].argmax(axis=1)]
        chosen = np.argsort(-table[row, element], kind="stable")[: 2 * self.most]
        row, element = row[chosen], element[chosen]
        state, place = np.divmod(row, len(members))
        columns = table[row, element], members[place], state, element
        return [
            (value, Limit(case, member, state, kind, element))
            for value, member, state, element in zip(*(column.tolist() for column in columns))
        ]

    def _renew(self, found: list[tuple[float, Limit]]) -> None:
        """`found` runs from the worst excess down."""
        accounts, places, rows = self.accounts, Counter[tuple[int, int]](), set()
        for account in accounts.values():
            account.idle += 1
        for limit in [limit for limit, account in accounts.items() if account.idle > _PATIENCE]:
            del accounts[limit]
        broken = sum(excess > 0 and limit not in accounts for excess, limit in found)
        surprises, fresh = 0, max(_FRESH, int(_EAGER * broken))
        for excess, limit in found:
            if limit in accounts:
                continue
            if excess <= 0 and len(accounts) >= _FEWEST:
                break
            if places[limit.kind, limit.element] >= _ALIKE:
                continue
            if excess > 0 and limit[:2] in rows:
                if not fresh:
                    continue
                fresh -= 1
            accounts[limit] = Account(idle=0 if excess > 0 else _PATIENCE - 3)
            places[limit.kind, limit.element] += 1
            rows.add(limit[:2])
            surprises += excess > 0
        for limit in sorted(accounts, key=lambda limit: accounts[limit].idle)[self.most :]:
            del accounts[limit]
        self.calm = surprises < 4 + len(accounts) // 10


def _over(reading: Floats, most: Floats) -> Floats:
    return np.where(np.isfinite(most), LINK_WEIGHT * (reading / most.clip(1e-9) - 1), -np.inf)
