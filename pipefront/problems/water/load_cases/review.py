"""What the largest pipes fail, found before the search.

A miss by the largest pipes proves little. Between two sources a wider pipe may drain the higher,
and a narrower one keeps up the pressure before it. So a limit is called out of reach only once a
climb on that one limit, at its one element, has ended short of it.
"""

from collections.abc import Callable

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.errors import InputError, at, listing, warn
from pipefront.problems.assessment import TOLERANCE, Margin
from pipefront.problems.problem import Problem
from pipefront.problems.water.load_cases.families import ListedFamily
from pipefront.problems.water.load_cases.study import FAILS_LARGEST, LoadCases

_EASED_BY_SIZE = {("pressure", -1), ("head", -1), ("velocity", 1), ("headloss", 1)}
_MOST_WORK = 10_000_000  # Designs times links, in one round of a climb.
_ROUNDS = 8
_NO_GAIN = 0.02  # The share of a miss that all the changes that help may add up to.


def prepare(problem: Problem, cases: LoadCases, largest: Ints | None) -> None:
    """Settle what the families ask, once a problem has its objectives and constraints.

    `largest` is the design with the largest pipes, where pipes are all that is designed.
    """
    cases.settle_confidence([*problem.objectives, *problem.constraints])
    for number, entry in enumerate(cases.settings.load_cases):
        family = cases.families.get(entry.name)
        if FAILS_LARGEST not in entry.excepted or not isinstance(family, ListedFamily):
            continue
        if largest is None:
            with at("problem", "load_cases", number, "except"):
                raise InputError(f"'{FAILS_LARGEST}' suits a study of pipes alone. List the ids.")
        confidence, family.confidence = family.confidence, 1.0
        if ids := _failing(family, _misses(problem, cases, largest)):
            sentence = f"Load case '{entry.name}' excepts {len(ids):,} of its {family.what}"
            family.leave_out(ids, f"{sentence}, which the largest pipes fail: {listing(ids, 20)}.")
            problem.remarks.append(family.left_out[-1])
        family.confidence = confidence


def review(problem: Problem, cases: LoadCases, largest: Ints) -> None:
    """Warn of a limit that no design can meet, and name the cases that the largest pipes fail."""
    misses = _misses(problem, cases, largest)
    plain = next((miss for miss in misses if miss.case not in cases.families), None)
    if plain and _out_of_reach(problem, cases, largest, plain):
        warn(f"{_even(plain)} Check the limit, the demands and the catalogue.")
        return
    for name, family in cases.families.items():
        if not (worst := next((miss for miss in misses if miss.case == name), None)):
            continue
        if not isinstance(family, ListedFamily):
            warn(
                f"with the largest pipes everywhere, load case '{name}' fails in too many of its "
                f"draws: {_found(worst)}. Check its `confidence`, its limits and the catalogue."
            )
            continue
        ids = _failing(family, misses)
        count = f"{len(ids):,} of the {len(family):,} {family.what} of '{name}'"
        remedy = f"To leave them out, list them under `except`, or add `except: {FAILS_LARGEST}`."
        if not family.forgiven and _out_of_reach(problem, cases, largest, worst):
            warn(f"{_even(worst)} They fail {count}: {listing(ids, 20)}. {remedy}")
        else:
            warn(
                f"with the largest pipes everywhere, {count} fail: {listing(ids, 20)}. At worst, "
                f"{_found(worst)}. Other sizes may do better. {remedy}"
            )


def _found(miss: Margin) -> str:
    return f"{miss.place or 'it'} has {miss.shown(miss.value)}"


def _even(miss: Margin) -> str:
    return f"even the largest pipes miss '{miss.constraint}': {_found(miss)}."


def _misses(problem: Problem, cases: LoadCases, largest: Ints) -> list[Margin]:
    """Of the limits that larger pipes usually ease, worst first."""
    network, by_size = cases.network, _EASED_BY_SIZE
    if len(network.nodes) - len(network.junctions) > 1:
        by_size = by_size - {("velocity", 1)}  # Wider pipes run faster from source to source.
    eased = {
        (limit.text, limit.case, limit.sign)
        for limit in problem.constraints
        if any((name, limit.sign) in by_size for name in limit.value.names)
    }
    misses = problem.assess(largest).violations if eased else []
    return [miss for miss in misses if (miss.constraint, miss.case, _side(miss)) in eased]


def _side(miss: Margin) -> int:
    """The sign of the limit that is broken, since one text may set both an upper and a lower."""
    return 1 if miss.value > miss.limit else -1


def _failing(family: ListedFamily, misses: list[Margin]) -> list[str]:
    """Worst first."""
    ids = {family.label(member): name for member, name in enumerate(family.ids)}
    return list(dict.fromkeys(ids[miss.member] for miss in misses if miss.case == family.name))


def _out_of_reach(problem: Problem, cases: LoadCases, largest: Ints, miss: Margin) -> bool:
    key, family = (miss.constraint, miss.case, _side(miss)), cases.families.get(miss.case)
    limit = next(c for c in problem.constraints if (c.text, c.case, c.sign) == key)
    element = problem.elements[miss.per].index(miss.element) if miss.per else 0
    member = np.flatnonzero(
        [family.label(k) == miss.member for k in family.everyone] if family else []
    )
    load, network = cases[miss.case].load, cases.network
    steps = 1 + (network.duration if load.duration is None else load.duration) / network.step
    if len(largest) * len(network.links) * steps > _MOST_WORK:
        return False

    def excess(designs: Ints) -> Floats:
        found = []
        for first in range(0, len(designs), problem.capacity):
            batch = problem.batch(designs[first : first + problem.capacity])
            batch = family.solve(batch, member) if family else batch.case(miss.case)
            with np.errstate(all="ignore"):
                own = limit.excess(batch)[..., element].max(axis=0) / limit.scale
            found.append(np.where(batch.failed() | np.isnan(own), np.inf, own))
        return np.concatenate(found)

    return _climb_ends_short(excess, largest, miss.share)


def _climb_ends_short(excess: Callable[[Ints], Floats], largest: Ints, miss: float) -> bool:
    """A head moves one way with any one pipe's size, so only the two ends of each are tried."""
    design, variables = largest, np.arange(len(largest))
    for _ in range(_ROUNDS):
        other = np.where(design == largest, 0, largest)
        gains = miss - excess(np.where(variables[:, None] == variables, other, design))
        helpful = np.argsort(-gains, kind="stable")[: np.count_nonzero(gains > 0)]
        if gains[helpful].sum() <= _NO_GAIN * miss:
            return True
        counts = 2 ** np.arange(len(helpful).bit_length() + 1)
        trials = np.where([np.isin(variables, helpful[:count]) for count in counts], other, design)
        found = excess(trials)
        design, miss = trials[found.argmin()], found.min()
        if miss <= TOLERANCE:
            break
    return False
