"""How solvers compare, in a study and across its scenarios: indicators, ranks and tests.

Tables are plain columns, with NaN for no value. Scores are ranked with the least as the best.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property, lru_cache, partial
from itertools import combinations, count
from math import comb
from typing import Any, Literal

import moocore
import numpy as np

from pipefront.arrays import Floats
from pipefront.errors import listing
from pipefront.problems.assessment import in_full, show
from pipefront.solvers.archive import front, spread_out
from pipefront.studies.formulation import INDICATORS
from pipefront.studies.plan import Plan
from pipefront.studies.runs import Run

_CORNER = 1.1
_MOST_EXACT_OBJECTIVES = 4
_MOST_REFERENCE_POINTS = 1000
Columns = dict[str, Any]
Effort = Literal["evaluations", "seconds"]
TARGET_TOLERANCE = 1e-6
"""The share by which a run may miss the target and still have reached it."""
_CURVE_POINTS = 120
_NONE_YET = 1e300
_FAR = 30
"""Values so many times apart differ in their unit, as a percentage does from a share."""
TARGET_GAPS = (0.0, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5)
"""A scenario's targets lie these shares short of its best score."""
SIGNIFICANCE = 0.05
TOO_FEW = "too few seeds to tell"
_MOST_ORDERS = 13_000
_MOST_EXACT = 100
_COLUMNS = ("solver", "against", "p", "p_holm", "a12", "effect", "verdict")


class Indicators:
    """Measures fronts of minimised objectives, each scaled to [0, 1] over a reference front."""

    def __init__(self, reference: Floats) -> None:
        reference = reference[front(reference)]
        self._ideal, span = reference.min(axis=0), np.ptp(reference, axis=0)
        self._span = np.where(span > 0, span, np.where(self._ideal, np.abs(self._ideal), 1.0))
        self._whole = self._volume(reference)
        self._points = self._scaled(reference[spread_out(reference, _MOST_REFERENCE_POINTS)])

    def hypervolume(self, values: Floats) -> float:
        """The volume that `values` dominate, as a share of the reference front's."""
        return self._volume(values) / self._whole

    def measure(self, values: Floats) -> list[float]:
        """The `INDICATORS`. An empty front has no volume, and no distance."""
        if not len(values):
            return [0.0, np.nan, np.nan]
        scaled = self._scaled(values)
        return [
            self.hypervolume(values),
            float(moocore.igd_plus(scaled, self._points)),
            float(moocore.epsilon_additive(scaled, self._points)),
        ]

    def _scaled(self, values: Floats) -> Floats:
        return (values - self._ideal) / self._span

    def _volume(self, values: Floats) -> float:
        scaled = self._scaled(values)
        inside, corner = scaled[(scaled < _CORNER).all(axis=1)], np.full(values.shape[1], _CORNER)
        if not len(inside):
            return 0.0
        if len(corner) > _MOST_EXACT_OBJECTIVES:  # The exact volume would take minutes a front.
            return float(moocore.hv_approx(inside, corner, nsamples=20_000))
        return float(moocore.hypervolume(inside, corner))


class Comparison:
    """Each run has one score: its best objective, or with several, its front's hypervolume.

    Interrupted runs are left out, as they had less than the budget. A run that failed counts as
    one that found nothing feasible.
    """

    def __init__(self, plan: Plan, runs: Sequence[Run], pooled: Floats) -> None:
        """`pooled` holds the minimised objectives of the best feasible designs of all runs."""
        self._plan, self._pooled = plan, pooled
        objectives = plan.problem.objectives
        self.single = len(objectives) == 1
        self.measure = objectives[0].name if self.single else "hypervolume"
        self.sign = objectives[0].sign if self.single else -1
        """1 if a lower score is better, and −1 if a higher one is."""
        self.runs: dict[str, list[Run]] = {}
        """By solver."""
        for run in runs:
            if run.status != "interrupted":
                self.runs.setdefault(run.solver, []).append(run)
        self._indicators: dict[tuple[str, int], list[float]] = {}
        self._timed: dict[float, Columns] = {}

    @property
    def target(self) -> float:
        """With one objective, what a run must reach to succeed: the study's, or the best found."""
        if self._plan.settings.target is not None:
            return self._plan.settings.target
        return self.sign * float(self._pooled.min()) if len(self._pooled) else np.nan

    @property
    def basis(self) -> str:
        """What the runs are measured against, in a sentence."""
        settings = self._plan.settings
        if self.single:
            source = "the best found" if settings.target is None else "the study's target"
            value = f", {self.measure} {in_full(self.target)}" if np.isfinite(self.target) else ""
            return f"A run succeeds if it reaches {source}{value}."
        named = settings.reference_front if self._named is not None else None
        source = named or "the pooled front of all runs"
        return f"Objectives are scaled to {source}, whose hypervolume counts as 1."

    @cached_property
    def misfit(self) -> str:
        """Why the study's reference front or target cannot be of its objectives, if so."""
        plan, target = self._plan, self._plan.settings.target
        given = plan.reference_front if target is None else np.array([[self.sign * target]])
        if given is None or not len(given) or not len(self._pooled):
            return ""
        for goal, theirs, ours in zip(plan.problem.objectives, given.T, self._pooled.T):
            if cause := _misfit(theirs, ours):
                theirs, ours = _range(goal.sign * theirs), _range(goal.sign * ours)
                text = f"gives '{goal.name}' as {theirs}, and the runs found {ours}."
                text += f" Check its {cause}."
                if target is not None:
                    return f"The study's `target` {text}"
                name = plan.settings.reference_front
                return f"The reference front {name} {text} The runs' pooled front is used instead."
        return ""

    @property
    def _named(self) -> Floats | None:
        return None if self.misfit else self._plan.reference_front

    def front(self, run: Run) -> Floats:
        """The minimised objectives of the feasible designs that a run is credited with."""
        return run.kept.objectives[run.kept.feasible & (run.status != "failed")]

    def indicators(self, run: Run) -> list[float]:
        """With several objectives: a run's hypervolume, IGD+ and additive ε."""
        if (key := (run.solver, run.seed)) not in self._indicators:
            quality = self._quality
            self._indicators[key] = (
                quality.measure(self.front(run)) if quality else [0, np.nan, np.nan]
            )
        return self._indicators[key]

    @cached_property
    def scores(self) -> dict[str, Floats]:
        """By solver, each run's score in its natural sign; NaN if it found nothing feasible."""
        return {s: np.array([self._score(run) for run in runs]) for s, runs in self.runs.items()}

    @cached_property
    def statistics(self) -> Columns:
        """A row per solver. `best` to `std` are of the scores of its feasible runs."""
        rows = [self._statistics(solver) for solver in self.runs]
        return {name: [row[name] for row in rows] for name in (rows[0] if rows else ["solver"])}

    @cached_property
    def tests(self) -> Columns:
        """A row per pair of solvers: Mann and Whitney's test, with an effect size."""
        tests = self._tested(self._standing)
        pairs = list(zip(tests["solver"], tests["against"]))
        if not any(map(self._is_uneven, pairs)):
            return tests
        rows = [self._by_seconds(pair) if self._is_uneven(pair) else ("", "") for pair in pairs]
        return tests | dict(zip(("verdict_by_seconds", "note"), map(list, zip(*rows))))

    @property
    def caveat(self) -> str:
        """Why the tests settle less than they might, if so."""
        sentences = [self.misfit] if self.misfit else []
        if TOO_FEW in self.tests["verdict"]:
            sentences.append(
                f"There are too few seeds to tell {len(self.runs)} solvers apart. "
                f"Use at least {seeds_needed(len(self.runs))}."
            )
        if self.modellers and len(self.runs) > 1:
            rests = "a verdict by evaluations" if self.flattered else "a count of evaluations"
            sentences.append(
                f"The work of {listing(self.modellers)} on models of its own counts no "
                f"evaluations, so {rests} flatters it. Go by seconds."
            )
        return " ".join(sentences)

    @property
    def modellers(self) -> list[str]:
        """The solvers whose evaluations understate their effort."""
        return [solver for solver, runs in self.runs.items() if any(r.own_models for r in runs)]

    @property
    def flattered(self) -> list[str]:
        """Those of them whose results gain by it, because evaluations end the runs."""
        budget = self._plan.budget
        return self.modellers if budget.evaluations or budget.open else []

    def convergence(self, against: Effort = "evaluations") -> Columns:
        """The quartiles of each solver's score so far: `solver`, `against`, `q1`, `median`, `q3`.

        A quartile is NaN while it falls among runs that have nothing feasible yet.
        """
        column = ("evaluations", "seconds").index(against)
        table: Columns = {name: [] for name in ("solver", against, "q1", "median", "q3")}
        for solver, runs in self.runs.items():
            steps = [self.steps(run, against) for run in runs]
            if not any(len(when) for when, _ in steps):
                continue
            first = min(run.trace[0, column] for run in runs if len(run.trace))
            last = max(getattr(run, against) for run in runs)
            grid = np.geomspace(max(first, 1e-6), max(last, 1e-6), _CURVE_POINTS)
            grid = np.unique(np.rint(grid).astype(int) if against == "evaluations" else grid)
            so_far = [
                np.append(_NONE_YET, value)[np.searchsorted(when, grid, "right")]
                for when, value in steps
            ]
            quartiles = np.quantile(so_far, [0.25, 0.5, 0.75], axis=0)
            quartiles = np.where(quartiles < _NONE_YET / 10, self.sign * quartiles, np.nan)
            ascending = quartiles if self.sign > 0 else quartiles[::-1]
            for name, values in zip(table, [np.full(len(grid), solver), grid, *ascending]):
                table[name] += values.tolist()
        return table

    def steps(self, run: Run, against: Effort) -> tuple[Floats, Floats]:
        """When a run's score changed, and to what, as a value to be minimised."""
        column = ("evaluations", "seconds").index(against)
        rows = run.trace[(run.trace[:, 2] == 0) & (run.status != "failed")]
        if self.single or not len(rows) or not self._quality:
            return rows[:, column], rows[:, 3]
        starts = np.unique(rows[:, 0], return_index=True)[1]
        volumes = [self._quality.hypervolume(part) for part in np.split(rows[:, 3:], starts[1:])]
        volumes[-1] = self.indicators(run)[0]  # The trace holds only thinned fronts.
        return rows[starts, column], -np.maximum.accumulate(volumes)

    def effort_to(self, score: float, run: Run, against: Effort) -> float:
        """When a run first reached a score; NaN if it never did."""
        when, value = self.steps(run, against)
        reached = when[value <= self.sign * score + TARGET_TOLERANCE * abs(score)]
        return float(reached[0]) if len(reached) else np.nan

    @cached_property
    def _quality(self) -> Indicators | None:
        reference = self._pooled if self._named is None else self._named
        return Indicators(reference) if len(reference) else None

    def _score(self, run: Run) -> float:
        values = self.front(run)
        if not len(values):
            return np.nan
        return self.sign * float(values.min()) if self.single else self.indicators(run)[0]

    def _standing(self, run: Run) -> tuple[float, float]:
        """What ranks a run: its violation, then its score, without the noise of rounding."""
        if len(self.front(run)):
            return 0.0, float(f"{self.sign * self._score(run):.10g}")
        nothing = run.status == "failed" or not len(run.kept)
        return np.inf if nothing else float(run.kept.violation.min()), 0.0

    def _standing_at(self, seconds: float, run: Run) -> tuple[float, float]:
        """The same, as it was after so many seconds."""
        if seconds >= run.seconds or run.status == "failed":
            return self._standing(run)
        when, value = self.steps(run, "seconds")
        if (when <= seconds).any():
            return 0.0, float(f"{value[when <= seconds][-1]:.10g}")
        return float(run.trace[run.trace[:, 1] <= seconds, 2].min(initial=np.inf)), 0.0

    def _tested(self, standing: Callable[[Run], tuple[float, float]]) -> Columns:
        runs = [run for own in self.runs.values() for run in own]
        standings = np.array([standing(run) for run in runs]).reshape(-1, 2)
        ranks = np.unique(standings, axis=0, return_inverse=True)[1].ravel().astype(float)
        return rank_tests({s: ranks[[run.solver == s for run in runs]] for s in self.runs})

    def _is_uneven(self, pair: tuple[str, str]) -> bool:
        return bool(set(pair) & set(self.flattered))

    def _by_seconds(self, pair: tuple[str, str]) -> tuple[str, str]:
        """The verdict on the first solver when both have had the time that the quicker took."""
        seconds = min(_median([run.seconds for run in self.runs[solver]]) for solver in pair)
        if seconds not in self._timed:
            self._timed[seconds] = self._tested(partial(self._standing_at, seconds))
        timed = self._timed[seconds]
        verdicts = dict(zip(zip(timed["solver"], timed["against"]), timed["verdict"]))
        verdict = verdicts.get(pair) or verdicts[pair[1], pair[0]].replace("better", "worse")
        who = " and ".join(solver for solver in pair if solver in self.modellers)
        return verdict, (
            f"The work of {who} on its own models counts no evaluations. "
            f"The verdict by seconds is after {seconds:.2g} s."
        )

    def _statistics(self, solver: str) -> dict[str, Any]:
        runs, scores = self.runs[solver], self.scores[solver]
        found = self.sign * np.sort(self.sign * scores[np.isfinite(scores)])
        values = found if len(found) else np.array([np.nan])
        q1, median, q3 = np.quantile(values, [0.25, 0.5, 0.75]).tolist()
        row = {
            "solver": solver,
            "runs": len(runs),
            "failed": sum(run.status == "failed" for run in runs),
            "feasible": len(found) / len(runs),
            "best": float(values[0]),
            "median": median,
            "worst": float(values[-1]),
            "iqr": q3 - q1,
            "mean": float(values.mean()),
            "std": float(values.std(ddof=1)) if len(values) > 1 else np.nan,
        }
        if self.single:
            reached = [self.effort_to(self.target, run, "evaluations") for run in runs]
            row["success"] = float(np.isfinite(reached).mean())
            row["evaluations_to_target"] = _median(reached)
            if self.modellers:
                times = [self.effort_to(self.target, run, "seconds") for run in runs]
                row["seconds_to_target"] = _median(times)
        else:
            distances = np.array([self.indicators(run) for run in runs]).T[1:]
            row |= {name: _median(each) for name, each in zip(INDICATORS[1:], distances)}
        return row | {
            "evaluations": _median([run.evaluations for run in runs]),
            "seconds": round(_median([run.seconds for run in runs]), 3),
        }


def _misfit(given: Floats, found: Floats) -> str:
    """What must be wrong with the given values of an objective, to lie so far from those found."""
    if (
        max(given.min(), found.min()) >= 0 >= min(given.max(), found.max())
        and given.any()
        and found.any()
    ):
        return "sign"
    small, large = sorted(np.abs(values).max() for values in (given, found))
    return "unit" if 0 < _FAR * small < large else ""


def _range(values: Floats) -> str:
    return " to ".join(dict.fromkeys(map(show, [values.min(), values.max()])))


def _median(values: Sequence[float] | Floats) -> float:
    known = np.asarray(values)[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan


class Suite:
    """Ranks the solvers that ran in every scenario, by the method of Demšar (2006)."""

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

        medians = np.array(
            [[_median_score(c, s) for s in self.solvers] for c in self.comparisons], float
        )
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


def _median_score(comparison: Comparison, solver: str) -> float:
    """To be minimised, and to the figures of `runs.csv`, so that rounding breaks no tie."""
    scores = np.nan_to_num(comparison.sign * comparison.scores[solver], nan=np.inf, posinf=np.inf)
    return float(np.median([float(f"{score:.12g}") for score in scores]))


def _targets(comparison: Comparison) -> Floats:
    best = comparison.target if comparison.single else np.fmax.reduce(comparison.statistics["best"])
    return best + comparison.sign * abs(best) * np.array(TARGET_GAPS)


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
