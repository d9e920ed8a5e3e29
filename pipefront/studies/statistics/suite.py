"""How solvers compare across a study's scenarios, by the method of Demšar (2006)."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from pipefront.arrays import Floats
from pipefront.errors import listing
from pipefront.studies.statistics.comparison import Columns, Comparison, Effort
from pipefront.studies.statistics.ranks import SIGNIFICANCE

TARGET_GAPS = (0.0, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5)
"""A scenario's targets lie these shares short of its best score."""


class Suite:
    """Only the solvers that ran in every scenario are ranked."""

    def __init__(self, comparisons: Mapping[str, Comparison]) -> None:
        self.comparisons = list(comparisons.values())
        first, *others = self.comparisons
        self.solvers = [s for s in first.runs if all(s in other.runs for other in others)]

    def __bool__(self) -> bool:
        """Whether there is anything to rank."""
        return min(len(self.solvers), len(self.comparisons)) > 1

    @cached_property
    def ranks(self) -> Floats:
        """(scenarios, solvers), from 1 for the best median. Equal medians share their ranks."""
        from scipy.stats import rankdata

        medians = np.array([[_median(c, s) for s in self.solvers] for c in self.comparisons], float)
        return rankdata(medians, axis=1)

    @property
    def table(self) -> Columns:
        """The columns of `ranks.csv`, best first."""
        mean = self.ranks.mean(axis=0)
        order = mean.argsort(kind="stable")
        return {"solver": [self.solvers[k] for k in order], "mean_rank": mean[order]}

    @cached_property
    def friedman(self) -> dict[str, Any]:
        """Friedman's statistic, corrected for ties, its p-value, and Nemenyi's difference."""
        from scipy.stats import chi2, studentized_range  # It takes a second to import.

        scenarios, solvers = self.ranks.shape
        gaps = self.ranks - (solvers + 1) / 2
        spread = (gaps**2).sum()
        statistic = (solvers - 1) * (gaps.sum(axis=0) ** 2).sum() / spread if spread else 0.0
        reach = studentized_range.ppf(1 - SIGNIFICANCE, solvers, np.inf)
        return {
            "statistic": float(statistic),
            "p": float(chi2.sf(statistic, solvers - 1)),
            "critical_difference": float(reach * np.sqrt(solvers * (solvers + 1) / 12 / scenarios)),
        }

    @property
    def verdict(self) -> str:
        test, count = self.friedman, len(self.comparisons)
        text = f"Friedman's test over {count} scenarios gives p = {test['p']:.2g}, so "
        if test["p"] < SIGNIFICANCE:
            text += (
                f"the solvers differ. Two differ clearly if their mean ranks lie more than "
                f"{test['critical_difference']:.2f} apart."
            )
        else:
            text += "these ranks may be chance."
        modellers = dict.fromkeys(s for each in self.comparisons for s in each.flattered)
        if modellers:
            text += (
                f" The work of {listing(modellers)} on models of its own counts no evaluations, "
                "which flatters its rank. Each scenario's tests give the verdict by seconds."
            )
        return text

    def targets_reached(self, solver: str, against: Effort) -> tuple[Floats, Floats]:
        """Efforts in order, and the share of all pairs of a run and a target that each reaches."""
        efforts = np.sort(
            [
                comparison.effort_to(target, run, against)
                for comparison in self.comparisons
                for target in _targets(comparison)
                for run in comparison.runs[solver]
            ]
        )
        reached = np.isfinite(efforts)
        return efforts[reached], (np.arange(1, len(efforts) + 1) / len(efforts))[reached]


def _median(comparison: Comparison, solver: str) -> float:
    """To be minimised, and to the figures of `runs.csv`, so that rounding breaks no tie."""
    scores = np.nan_to_num(comparison.sign * comparison.scores[solver], nan=np.inf, posinf=np.inf)
    return float(np.median([float(f"{score:.12g}") for score in scores]))


def _targets(comparison: Comparison) -> Floats:
    best = comparison.target if comparison.single else np.fmax.reduce(comparison.statistics["best"])
    return best + comparison.sign * abs(best) * np.array(TARGET_GAPS)
