"""Rank tests between solvers. Scores are ranked with the least as the best."""

from collections.abc import Mapping
from functools import cache, lru_cache
from itertools import combinations, count
from math import comb
from typing import Any

import numpy as np

from pipefront.arrays import Floats

SIGNIFICANCE = 0.05
TOO_FEW = "too few seeds to tell"
_MOST_ORDERS = 13_000
_MOST_EXACT = 100
_COLUMNS = ("solver", "against", "p", "p_holm", "a12", "effect", "verdict")


def rank_tests(scores: Mapping[str, Floats]) -> dict[str, list[Any]]:
    """A row for each pair of solvers, with the one that tends to win named first."""
    pairs = [
        (a, b) if superiority(scores[a], scores[b]) >= 0.5 else (b, a)
        for a, b in combinations(scores, 2)
    ]
    raw = np.array([mann_whitney(scores[a], scores[b]) for a, b in pairs])
    rows = []
    for (a, b), p, corrected in zip(pairs, raw.tolist(), holm(raw).tolist()):
        if corrected < SIGNIFICANCE:
            verdict = "better"
        elif _can_tell(len(scores[a]), len(scores[b]), len(pairs)):
            verdict = "no clear difference"
        else:
            verdict = TOO_FEW
        a12 = superiority(scores[a], scores[b])
        rows.append((a, b, p, corrected, a12, _effect(a12), verdict))
    return {name: [row[k] for row in rows] for k, name in enumerate(_COLUMNS)}


def mann_whitney(first: Floats, second: Floats) -> float:
    """The two-sided p-value. Small samples get the exact one, ties and all."""
    from scipy.stats import rankdata  # It takes a second to import.

    ranks = rankdata(np.concatenate([first, second])).tolist()
    return _p_value(tuple(sorted(ranks[: len(first)])), tuple(sorted(ranks[len(first) :])))


@lru_cache(maxsize=10_000)
def _p_value(first: tuple[float, ...], second: tuple[float, ...]) -> float:
    """The many pairs of a sweep share few orders of their runs."""
    from scipy.stats import PermutationMethod, mannwhitneyu

    count, distinct = len(first + second), len(set(first + second))
    if distinct == 1:
        return 1.0
    method = "exact" if distinct == count <= _MOST_EXACT else "asymptotic"
    if distinct < count and comb(count, len(first)) <= _MOST_ORDERS:
        if min(len(first), len(second)) == 1:  # SciPy permutes only samples of two or more.
            (one,), both = min(first, second, key=len), np.array(first + second)
            return float(min(1, 2 * np.mean(both <= one), 2 * np.mean(both >= one)))
        # The exact method ignores ties, and solvers that reach one optimum tie all the time.
        method = PermutationMethod(n_resamples=_MOST_ORDERS)
    return float(mannwhitneyu(first, second, method=method).pvalue)


def holm(p: Floats) -> Floats:
    """P-values corrected for their number by Holm's (1979) step-down method."""
    order = np.argsort(p)
    stepped = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return np.minimum(stepped, 1)[np.argsort(order)]


def superiority(first: Floats, second: Floats) -> float:
    """Vargha and Delaney's (2000) A: the chance that a run of `first` wins, ties counting half."""
    return float(np.mean(first[:, None] < second) + np.mean(first[:, None] == second) / 2)


def seeds_needed(solvers: int) -> int:
    """The fewest seeds with which a solver that wins every time is sure to be found better."""
    pairs = comb(solvers, 2)
    return next(seeds for seeds in count(2) if _can_tell(seeds, seeds, pairs))


@cache
def _can_tell(first: int, second: int, pairs: int) -> bool:
    scores = np.arange(first + second, dtype=float)
    clean_win = mann_whitney(scores[:first], scores[first:])
    return clean_win * pairs < SIGNIFICANCE


def _effect(a12: float) -> str:
    steps = {"large": 0.71, "medium": 0.64, "small": 0.56}
    return next((name for name, least in steps.items() if a12 >= least), "negligible")
